"""Numbers as people type them."""

import math
import re
import unicodedata
from collections.abc import Iterable

from stromata.lab.tables.sheets import Cell, Row

MISSING = {"", "nan", "na", "n/a", "n.a.", "nd", "n.d.", "null", "none", "-", "--", "—", "?", "."}
MISSING |= {"#n/a", "#nv", "#div/0!", "#num!", "#value!", "#ref!"}
_DIGITS = re.compile(r"[+-]?[\d.,]*\d[\d.,]*(e[+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).strip().lstrip("'=").strip('"').lower()
    text = re.sub(r"(?<=\d)[ '’](?=\d{3}(\D|$))", "", text)  # Groups of thousands.
    return re.sub(r"^\((.*\d)\)$", r"-\1", re.sub("[−–]", "-", text))


def _shown_mark(text: str) -> str | None:
    """Return the decimal mark that a number proves, if it proves one."""
    marks = re.findall("[.,]", text)
    if not marks or not _DIGITS.fullmatch(text):
        return None
    if _GROUPED[marks[-1]].fullmatch(text):
        return _OTHER[marks[-1]] if len(marks) > 1 else None
    return marks[-1] if marks.count(marks[-1]) == 1 else None


def decimal_mark(rows: Iterable[Row], wanted: Iterable[int], separator: str | None) -> str:
    """Return the mark that the wanted columns show, or else the other columns. Raise ValueError if it is in doubt."""
    wanted = set(wanted)
    proof: dict[bool, dict[str, str]] = {True: {}, False: {}}
    doubt = None
    for line, cells in rows:
        for column, cell in enumerate(cells):
            if isinstance(cell, str) and ("," in cell or "." in cell):
                text = _tidy(cell)
                if mark := _shown_mark(text):
                    proof[column in wanted].setdefault(mark, f"line {line} has {cell}")
                elif column in wanted and _DIGITS.fullmatch(text) and ("," in text or separator == ";"):
                    doubt = doubt or f"line {line}: {cell} could be a decimal or a number of thousands"
    if len(proof[True]) == 2:
        raise ValueError(f"it mixes decimal marks: {' and '.join(proof[True].values())}")
    marks = proof[True] or proof[False]
    if len(marks) != 1 and doubt:
        raise ValueError(f'{doubt}; set decimal = "," or "."')
    return next(iter(marks)) if len(marks) == 1 else "."


def number(cell: Cell, decimal: str) -> float:
    """Return NaN for a missing value. Raise ValueError for what is no number."""
    if not isinstance(cell, str):
        return cell
    text = _tidy(cell)
    if text in MISSING:
        return math.nan
    whole, mark, fraction = text.partition(decimal)
    if _GROUPED[_OTHER[decimal]].fullmatch(whole):
        whole = whole.replace(_OTHER[decimal], "")
    if _DIGITS.fullmatch(text) and not re.search("[.,]", whole + fraction):
        value = float(f"{whole}{'.' if mark else ''}{fraction}")
        if math.isfinite(value):
            return value
    raise ValueError(f"{cell[:60]!r} is not a number")
