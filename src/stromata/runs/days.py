"""A saved day. The first holds every array; each later one holds what differs from the first.

Of the metrics and of a table, each holds the rows that are new since the saved day before it.
"""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from stromata.kernel.declarations import Table
from stromata.runs.folder import DAYS, NUMBERED
from stromata.runs.simulation import Checkpoint
from stromata.support.arrays import Array
from stromata.support.files import DamagedFile, read_arrays, write_arrays

Contents = Mapping[str, Array]
# Room for the metrics, and for the arrays' headers.
SPARE_BYTES = 2**30


def day_path(folder: Path, day: int) -> Path:
    return folder / DAYS / f"{day:06d}.npz"


def saved_days(folder: Path) -> list[int]:
    return sorted(int(path.stem) for path in (folder / DAYS).glob(NUMBERED))


def lasting_copy(array: Array) -> Array:
    """Many fields start with one value everywhere, and then take no memory."""
    bits = array.reshape(-1).view(f"u{array.itemsize}")
    return np.broadcast_to(array.flat[0], array.shape) if bits.min() == bits.max() else array.copy()


def write_day(folder: Path, saved: Checkpoint, first: Contents | None, last: Checkpoint | None, finished: bool) -> None:
    """`last` is the saved day before it. A finished run's last day has all of the metrics, so that it stands alone."""
    # The row of the day before is given again: a run that goes on past its end drops a row that was off schedule.
    first_metric = 0 if finished or last is None else np.searchsorted(saved.metrics["day"], last.day)
    rows_saved = {name: len(next(iter(columns.values()))) for name, columns in last.tables.items()} if last else {}
    arrays = {
        "day": np.array(saved.day),
        "columns": np.array(list(saved.metrics)),
        "metrics": np.column_stack([values[first_metric:] for values in saved.metrics.values()]),
        "first_metric": np.array(first_metric),
    }
    arrays["events/rules"] = np.array(list(saved.events), str)
    arrays["events/counts"] = np.array(list(saved.events.values()), np.int64)
    arrays["events/from_day"] = np.array(saved.counted_from_day)
    if saved.stop_reason:
        arrays["stop_reason"] = np.array(saved.stop_reason)
    for table, columns in saved.tables.items():
        arrays[f"first_row/{table}"] = start = np.array(rows_saved.get(table, 0))
        arrays |= {f"rows/{table}/{name}": column[start:] for name, column in columns.items()}
    for name, array in saved.contents.items():
        if first is None or array.ndim == 0:
            arrays[f"all/{name}"] = array
        else:
            bits = f"u{array.itemsize}"  # So that 0.0 and -0.0 differ.
            changed = array.view(bits) != first[name].view(bits)
            arrays[f"where/{name}"], arrays[f"changed/{name}"] = np.packbits(changed), array[changed]
    write_arrays(day_path(folder, saved.day), arrays)


def read_day(
    folder: Path,
    day: int,
    layout: Mapping[str, tuple[tuple[int, ...], str]],
    first: Contents | None,
    added: Mapping[str, float],
) -> dict[str, Array]:
    """Return the arrays named in `layout`, which gives the shape and dtype that each must have.

    `added` has the defaults of the fields that the run did not begin with, and that its earlier days lack.
    """
    path = day_path(folder, day)
    arrays = read_arrays(path, SPARE_BYTES + sum(9 * int(np.prod(shape)) for shape, _ in layout.values()))
    contents = {}
    try:
        if arrays["day"] != day:
            raise ValueError(f"it holds day {arrays['day']}")
        for name, (shape, dtype) in layout.items():
            if name in added and not {f"all/{name}", f"where/{name}"} & set(arrays):
                contents[name] = np.full(shape, added[name], dtype)
            elif first is None or f"all/{name}" in arrays:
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


def read_metrics(folder: Path, days: Sequence[int]) -> dict[str, Array]:
    """Return the rows measured up to the last of these saved days."""
    parts: list[dict[str, Array]] = []
    wanted, follower = sys.maxsize, days[-1]
    for day in reversed(days):
        first, columns = read_new_metrics(folder, day)
        if parts and first + len(columns["day"]) < wanted:
            break
        parts.append({name: values[: max(wanted - first, 0)] for name, values in columns.items()})
        if first == 0:
            return {
                name: np.concatenate([part.get(name, np.nan * part["day"]) for part in parts[::-1]])
                for name in parts[0]  # A mended plugin may have added columns.
            }
        wanted, follower = min(wanted, first), day
    raise DamagedFile(day_path(folder, follower), "its metrics follow a day that is missing")


def read_new_metrics(folder: Path, day: int) -> tuple[int, dict[str, Array]]:
    """Return the number of a saved day's first row, and its rows. In format 1, each day has them all."""
    arrays = read_arrays(day_path(folder, day), np.inf, only=("columns", "metrics"), optional=("first_metric",))
    return int(arrays.get("first_metric", 0)), dict(zip(arrays["columns"].tolist(), arrays["metrics"].T, strict=True))


def days_with_whole_metrics(folder: Path, days: Sequence[int]) -> Iterator[int]:
    """Yield the days in turn, until one's metrics cannot be read or follow a gap. That is a `DamagedFile`."""
    count = 0
    for day in days:
        first, columns = read_new_metrics(folder, day)
        if not 0 <= first <= count:
            raise DamagedFile(day_path(folder, day), "its metrics follow a day that is missing")
        count = first + len(columns["day"])
        yield day


def read_stop_reason(folder: Path, day: int) -> str | None:
    reason = read_arrays(day_path(folder, day), np.inf, only=(), optional=("stop_reason",)).get("stop_reason")
    return None if reason is None else str(reason)


def read_events(folder: Path, day: int) -> tuple[dict[str, int], int]:
    """Return each rule's count, and the day on which counting began. Before 0.3 there was none."""
    names = ("events/rules", "events/counts", "events/from_day")
    arrays = read_arrays(day_path(folder, day), np.inf, only=(), optional=names)
    if len(arrays) < len(names):
        return {}, day
    rules, counts, from_day = (arrays[name].tolist() for name in names)
    return dict(zip(rules, counts, strict=True)), from_day


def read_rows(folder: Path, days: Iterable[int], table: Table) -> Iterator[tuple[int, dict[str, Array]]]:
    """Yield the number of each day's first row, and its rows. They replace any that had those numbers."""
    count, start, prefix = 0, f"first_row/{table.name}", f"rows/{table.name}/"
    for day in days:
        arrays = read_arrays(day_path(folder, day), np.inf, only=[start, *(prefix + name for name in table.columns)])
        if not 0 <= (first := int(arrays.pop(start))) <= count:
            raise DamagedFile(day_path(folder, day), f"its rows of '{table.name}' follow a day that is missing")
        count = first + len(next(iter(arrays.values())))
        yield first, {name: arrays[prefix + name] for name in table.columns}
