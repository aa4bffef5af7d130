"""Make a scenario's lattice."""

from pathlib import Path

import attrs
import numpy as np

from stromata.kernel.calls import errors_of
from stromata.kernel.components import Geometry
from stromata.kernel.model import Model
from stromata.kernel.streams import stream
from stromata.kernel.values import checked_numbers
from stromata.space.hilbert import in_hilbert_order
from stromata.space.lattice import Lattice
from stromata.support.errors import InputError
from stromata.support.machine import give_back_freed_memory
from stromata.support.progress import task

# Studies run many scenarios on one lattice. A larger one than this is not worth holding on to.
MOST_SITES_KEPT = 2_000_000
# A smaller packing frees too little to be worth asking the system for its pages again.
MOST_SITES_UNTRIMMED = 2_000_000
_last: dict[tuple[object, ...], Lattice] = {}


def build_lattice(model: Model, seed: int) -> Lattice:
    geometry = model.geometry
    files = [value.stat().st_mtime_ns for value in attrs.astuple(geometry) if isinstance(value, Path)]
    key = (type(geometry), repr(geometry), seed, *files)
    lattice = _last.get(key)
    if lattice is None:
        forget_lattice()
        with errors_of(model.parts[0], "Before day 0"):
            lattice = _new_lattice(geometry, seed)
        if len(lattice) <= MOST_SITES_KEPT:
            _last[key] = lattice
    return lattice


def forget_lattice() -> None:
    _last.clear()


def _new_lattice(geometry: Geometry, seed: int) -> Lattice:
    box, spacing = np.asarray(geometry.box(), float), geometry.spacing_um / 1000
    with task(f"Placing about {float(f'{geometry.site_count():.2g}'):,.0f} sites"):
        points = np.ascontiguousarray(geometry.sites(stream(seed, "geometry", "sites", 0)), float)
    if points.ndim != 2 or points.shape[1] != geometry.dimensions or not len(points):
        raise ValueError(f"sites() has shape {points.shape}; expected (sites, {geometry.dimensions})")
    for axis, column in enumerate(points.T):
        checked_numbers([column.min(), column.max()], (2,), f"axis {axis} of sites()", *box[:, axis])
    with task("Sorting the sites"):
        points = in_hilbert_order(points, box, spacing)
    inside = np.asarray(geometry.contains(points))
    if inside.shape != (len(points),) or inside.dtype != np.bool_:
        raise ValueError(f"contains() gave {inside.dtype} of shape {inside.shape}; expected a boolean for each point")
    if not inside.any():
        raise InputError("no site lies in the growth region; make it larger or spacing_um smaller")
    if len(points) > MOST_SITES_UNTRIMMED:
        give_back_freed_memory()
    return Lattice(points, inside, box, spacing, geometry.lattice_pattern)
