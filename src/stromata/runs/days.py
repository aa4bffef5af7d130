"""A saved day. The first holds every array; each later one holds what differs from the first."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from stromata.kernel.arrays import Array
from stromata.runs.files import DamagedFile, read_arrays, write_arrays
from stromata.runs.folder import DAYS, NUMBERED

Contents = Mapping[str, Array]
# Room for the metrics, and for the arrays' headers.
SPARE_BYTES = 2**30


def day_path(folder: Path, day: int) -> Path:
    return folder / DAYS / f"{day:06d}.npz"


def saved_days(folder: Path) -> list[int]:
    return sorted(int(path.stem) for path in (folder / DAYS).glob(NUMBERED))


def write_day(folder: Path, day: int, contents: Contents, metrics: Contents, first: Contents | None) -> None:
    arrays = {
        "day": np.array(day),
        "columns": np.array(list(metrics)),
        "metrics": np.column_stack(list(metrics.values())),
    }
    for name, array in contents.items():
        if first is None or array.ndim == 0:
            arrays[f"all/{name}"] = array
        else:
            bits = f"u{array.itemsize}"  # So that 0.0 and -0.0 differ.
            changed = array.view(bits) != first[name].view(bits)
            arrays[f"where/{name}"], arrays[f"changed/{name}"] = np.packbits(changed), array[changed]
    write_arrays(day_path(folder, day), arrays)


def read_day(
    folder: Path, day: int, layout: Mapping[str, tuple[tuple[int, ...], str]], first: Contents | None
) -> dict[str, Array]:
    """Return the arrays named in `layout`, which gives the shape and dtype that each must have."""
    path = day_path(folder, day)
    arrays = read_arrays(path, SPARE_BYTES + sum(9 * int(np.prod(shape)) for shape, _ in layout.values()))
    contents = {}
    try:
        if arrays["day"] != day:
            raise ValueError(f"it holds day {arrays['day']}")
        for name, (shape, dtype) in layout.items():
            if first is None or f"all/{name}" in arrays:
                contents[name] = arrays[f"all/{name}"]
            else:
                changed = np.unpackbits(arrays[f"where/{name}"]).view(bool)
                if not 0 <= len(changed) - shape[0] < 8:
                    raise ValueError("it belongs to another lattice")
                contents[name] = first[name].copy()
                contents[name][changed[: shape[0]]] = arrays[f"changed/{name}"]
            if (contents[name].shape, contents[name].dtype) != (shape, np.dtype(dtype)):
                raise ValueError(f"'{name}' does not match this run's lattice and fields")
    except KeyError as error:
        raise DamagedFile(path, f"it lacks {error}") from None
    except ValueError as error:
        raise DamagedFile(path, error) from None
    return contents


def read_metrics(folder: Path, day: int) -> dict[str, Array]:
    """Return the rows measured up to a saved day."""
    arrays = read_arrays(day_path(folder, day), np.inf, only=("columns", "metrics"))
    return dict(zip(arrays["columns"].tolist(), arrays["metrics"].T, strict=True))
