"""A study's random design is stored with its runs, since another version of a library may draw another."""

import csv

import numpy as np

from stromata.runs.folder import METRICS
from stromata.studies.designs import Design
from stromata.studies.folder import StudyFolder
from stromata.support.arrays import Array
from stromata.support.errors import InputError
from stromata.support.files import DamagedFile, read_arrays, write_arrays
from stromata.support.machine import machine_memory
from stromata.support.progress import log

DESIGN = "design.npz"


def stored_layout(design: Design[object], folder: StudyFolder, drawn: Array) -> Array:
    """Return the points in the unit cube that this folder's runs were made for. In a new folder they are `drawn`."""
    path, saved = folder.folder / DESIGN, list(folder.saved())
    if saved and path.exists():
        try:
            return read_arrays(path, machine_memory(), ["shares"])["shares"]
        except DamagedFile as error:
            log.warning(f"{error}; drawing it again")
    agrees = _agrees_with_table(design, folder, drawn) if saved else True
    if agrees is None:
        log.warning(f"{folder.folder} does not say at which points its runs were made; doing them again")
        for number in saved:
            folder.discard_unless(number, lambda _: False)
    elif not agrees:
        raise InputError(
            f"{folder.folder} has no {DESIGN}, and its runs are not those of the design that is drawn now. They are"
            " kept: go on with the versions of SALib, SciPy and stromata that began them, or use another --out"
        )
    write_arrays(path, {"shares": drawn})
    return drawn


def _agrees_with_table(design: Design[object], folder: StudyFolder, drawn: Array) -> bool | None:
    """A folder of format 1 has its points in its table alone, once it has finished. Return None without that."""
    points = [design.point(shares[: len(design.factors)]) for shares in drawn]
    try:
        with (folder.folder / METRICS).open(encoding="utf-8-sig", newline="") as file:
            pairs = [
                (float(row[key]), value)
                for row in csv.DictReader(file)
                for key, value in points[int(row["point"]) - 1].items()
            ]
        then, now = np.array(pairs, float).T
        return np.allclose(then, now, rtol=1e-9, atol=0)
    except (OSError, LookupError, TypeError, ValueError, csv.Error):
        return None
