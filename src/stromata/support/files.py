"""Files that are either whole or absent, and folders that one process writes at a time."""

import csv
import itertools
import json
import math
import os
import time
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from stromata.support.arrays import Array
from stromata.support.errors import InputError, StromataError
from stromata.support.progress import log
from stromata.support.stopping import unwinding_first

LOCK = ".lock"
PARTIAL = ".partial"
# Added to the name of a file that cannot take the place of the old one. It will not do for what stromata reads back.
STAND_IN, READ_BACK = ".stromata-new", (".npz", ".json")
PAUSES_SECONDS = (0.02, 0.1, 0.4)
# How coarse the times of files and processes may be.
CLOCK_SECONDS = 2
BYTES_AT_ONCE = 1 << 20
SAMPLES, SAMPLE_BYTES, NOISE_SHRINKS_TO = 32, 2048, 0.75
# A spreadsheet runs a cell that starts with one of these as a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Give a temporary path with the same ending, and rename it to `path` once the block has written it."""
    partial = path.with_name(f"{PARTIAL}-{os.getpid()}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with unwinding_first():
            try:
                yield partial
                with partial.open("rb+") as written:
                    os.fsync(written.fileno())
                _replace(partial, path)
            finally:
                partial.unlink(missing_ok=True)
    except OSError as error:
        raise StromataError(f"cannot write {path}: {error.strerror or error}") from error


def _replace(new: Path, path: Path) -> None:
    """Windows cannot replace a file that is open: in a virus scanner for a moment, or in Excel for hours."""
    beside = path.with_stem(path.stem + STAND_IN)
    for pause in (*(() if beside.exists() else PAUSES_SECONDS), None):
        try:
            new.replace(path)
            return beside.unlink(missing_ok=True)
        except OSError as error:
            if pause is None and (path.suffix in READ_BACK or not path.is_file()):
                raise
            cause = error.strerror or error
            time.sleep(pause or 0)
    new.replace(beside)
    log.warning(f"cannot replace {path} ({cause}); is it open in another program? The new one is {beside}")


def write_bytes(path: Path, data: bytes) -> None:
    with atomic(path) as partial:
        partial.write_bytes(data)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_json(path: Path, data: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(data, indent=2, ensure_ascii=False) + "\n")


def csv_cell(value: object) -> str:
    """NaN is an empty cell, a float loses no digit, and text stays text."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip(" ").startswith(FORMULA_STARTS) else value
    if isinstance(value, float | np.floating):
        return (
            ""
            if math.isnan(value)
            else str(int(value))
            if value.is_integer() and abs(float(value)) < 1e15
            else str(value)
        )
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    return "" if value is None else str(value)


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with atomic(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(map(csv_cell, row) for row in itertools.chain([header], rows))


def write_columns(path: Path, columns: Mapping[str, Iterable[object]]) -> None:
    write_rows(path, list(columns), zip(*columns.values(), strict=True))


class GrowingTable:
    """A CSV file that gets only its new rows, for as long as nothing else has changed it."""

    def __init__(self, path: Path) -> None:
        self._path, self._rows = path, 0
        self._left_as: tuple[int, int] | None = None

    def update(self, columns: Mapping[str, Array]) -> None:
        if not (self._rows and self._append(zip(*(each[self._rows :] for each in columns.values()), strict=True))):
            write_columns(self._path, columns)
        stood_in = self._path.with_stem(self._path.stem + STAND_IN).exists()
        self._rows, self._left_as = 0 if stood_in else len(next(iter(columns.values()))), self._state()

    def _append(self, rows: Iterable[Iterable[object]]) -> bool:
        if self._left_as is None or self._state() != self._left_as:
            return False
        try:
            with self._path.open("ab") as file:  # In one piece, so that a kill leaves no half row.
                file.write("".join(",".join(map(csv_cell, row)) + "\n" for row in rows).encode())
        except OSError:
            with suppress(OSError):
                os.truncate(self._path, self._left_as[0])
            return False
        return True

    def _state(self) -> tuple[int, int] | None:
        with suppress(OSError):
            return (status := self._path.stat()).st_size, status.st_mtime_ns
        return None


def write_arrays(path: Path, arrays: Mapping[str, Array], *, compress: bool = True) -> None:
    """Write an .npz. Unlike `np.savez_compressed` it compresses lightly, which is several times as fast."""
    with atomic(path) as partial, zipfile.ZipFile(partial, "w", compresslevel=1) as archive:
        for name, values in arrays.items():
            array = np.asarray(values, order="C")
            data = array.reshape(-1).view(np.uint8)
            archive.compression = zipfile.ZIP_DEFLATED if compress and not _is_noise(data) else zipfile.ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, np.lib.format.header_data_from_array_1_0(array))
                for first in range(0, len(data), BYTES_AT_ONCE):  # NumPy's own writer makes two copies of 16 MB.
                    member.write(data[first : first + BYTES_AT_ONCE].data)


def _is_noise(data: Array) -> bool:
    """Whether samples from all through a large array hardly shrink. Such bytes are also the slowest to compress."""
    if len(data) < BYTES_AT_ONCE:
        return False
    samples = data[: len(data) // SAMPLES * SAMPLES].reshape(SAMPLES, -1)[:, :SAMPLE_BYTES].tobytes()
    return len(zlib.compress(samples, 1)) > NOISE_SHRINKS_TO * len(samples)


class DamagedFile(InputError):
    """A file of a run folder that cannot be read back."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(f"{path} is damaged: {cause}")
        self.path = path


def read_arrays(
    path: Path, most_bytes: float, only: Sequence[str] | None = None, optional: Sequence[str] = ()
) -> dict[str, Array]:
    """Read an .npz, checking each array against its CRC."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > most_bytes:
                raise ValueError("it is larger than this run could have written")
            arrays, names = {}, [name.removesuffix(".npy") for name in archive.namelist()]
            for name in names if only is None else [*only, *(name for name in optional if name in names)]:
                with archive.open(f"{name}.npy") as member:
                    arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
                    if member.read(1):  # The CRC is checked only at the very end.
                        raise ValueError(f"'{name}' is longer than its header says")
            return arrays
    except FileNotFoundError:
        raise DamagedFile(path, "it is missing") from None
    except Exception as error:  # zipfile, zlib and NumPy each have their own.
        raise DamagedFile(path, error) from None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder for this process. The system lets go of the lock if the process dies."""
    import filelock

    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(folder / LOCK, timeout=0)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"{folder} is being written by another process") from None
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}") from None
    try:
        for partial in [path for depth in range(3) for path in folder.glob(f"{'*/' * depth}{PARTIAL}-*")]:
            # A folder with a lock of its own, such as an export, may be in use on another machine.
            if partial.parent == folder or not (partial.parent / LOCK).exists():
                with suppress(OSError):
                    _remove_if_abandoned(partial)
        yield
    finally:
        lock.release()


def _remove_if_abandoned(partial: Path) -> None:
    """A movie or an export may be on its way into a folder that it does not hold."""
    import psutil

    with suppress(psutil.Error, ValueError, OverflowError):
        writer = psutil.Process(int(partial.name.split("-")[1]))
        # A process that is younger than the file has only inherited the number.
        if writer.status() != psutil.STATUS_ZOMBIE and writer.create_time() < partial.stat().st_mtime + CLOCK_SECONDS:
            return
    partial.unlink()


def has_contents(folder: Path) -> bool:
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, not a folder")
        return folder.exists() and any(not entry.name.startswith((LOCK, PARTIAL)) for entry in folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot use {folder}: {error.strerror}") from None
