"""The cells of a CSV, TSV or xlsx file, under each way that it might be laid out."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import attrs

from stromata.support.errors import InputError
from stromata.support.text import check_file, read_text

MOST_BYTES = 64 * 2**20
MOST_UNPACKED_BYTES = 8 * MOST_BYTES
MOST_ROWS, MOST_COLUMNS = 1_000_000, 1000
SEPARATORS = (",", ";", "\t", "|", " ")
OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"

Cell = str | float
Row = tuple[int, list[Cell]]


@attrs.frozen
class Sheet:
    """`rows()` yields (line number, cells) from the top. A sheet has a `name` or a `separator`.

    `merged()` yields (column, first line, last line) for merged cells, whose value stands in the first line alone.
    """

    rows: Callable[[], Iterator[Row]]
    name: str | None = None
    separator: str | None = None
    merged: Callable[[], Iterable[tuple[int, int, int]]] = tuple


def sheets_of(path: Path, encoding: str | None) -> list[Sheet]:
    check_file(path, MOST_BYTES)
    with path.open("rb") as file:
        start = file.read(4)
    if start == OLD_EXCEL_MARK:
        raise InputError(f"{path}: is an old or password-protected Excel file; save it as .xlsx or CSV")
    if start.startswith(b"PK"):
        return _workbook(path)
    text = read_text(path, MOST_BYTES, encoding)
    if not text.strip():
        raise InputError(f"{path}: is empty")
    if text.count("\n") > MOST_ROWS:
        raise InputError(f"{path}: has more than {MOST_ROWS:,} lines, which is the limit")
    return [Sheet(partial(_text_rows, path, text, separator), separator=separator) for separator in SEPARATORS]


def _text_rows(path: Path, text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    try:
        for cells in reader:
            if any("\n" in cell and cell.count(separator) > 1 for cell in cells):
                raise csv.Error("a quotation mark before it is never closed")
            yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}") from None


def _workbook(path: Path) -> list[Sheet]:
    import openpyxl

    def damaged(error: Exception) -> InputError:
        return InputError(f"{path}: is cut short, damaged, or no .xlsx workbook ({error})")

    def rows(sheet: Any) -> Iterator[Row]:
        try:
            sheet.reset_dimensions()  # Some programs write a wrong size.
            for number, cells in enumerate(itertools.islice(sheet.iter_rows(values_only=True), MOST_ROWS + 1), 1):
                if number > MOST_ROWS:
                    raise InputError(f"{path}: has more than {MOST_ROWS:,} rows, which is the limit")
                yield number, [_cell(value) for value in cells[:MOST_COLUMNS]]
        except InputError:
            raise
        except Exception as error:
            raise damaged(error) from None

    def merged(sheet: Any) -> Iterator[tuple[int, int, int]]:
        # openpyxl lists merged cells only if it holds the whole workbook in memory.
        with zipfile.ZipFile(path) as archive:
            text = archive.read(sheet._worksheet_path)
        for column, first, last in re.findall(rb"mergeCell\s+ref=.([A-Z]{1,3})(\d{1,7}):[A-Z]+(\d{1,7})", text):
            yield openpyxl.utils.column_index_from_string(column.decode()) - 1, int(first), int(last)

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
                raise InputError(f"{path}: unpacks to more than {MOST_UNPACKED_BYTES // 2**20} MiB, which is the limit")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:
        raise damaged(error) from None
    return [Sheet(partial(rows, sheet), name=sheet.title, merged=partial(merged, sheet)) for sheet in book.worksheets]


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()
