"""From what is typed in a box to a key's value, and back."""

import re
import typing
from contextlib import suppress
from typing import Any

from stromata.kernel.parameters import CellTypeName, FieldName
from stromata.scenario.descriptions import toml_value
from stromata.scenario.toml_files import parse_settings


def typed_value(kind: Any, words: str) -> Any:
    """Return None for an empty box. Whatever is wrong with the value is left for the scenario's check to say."""
    if kind in (str, CellTypeName, FieldName):
        return words or None
    if not (words := words.strip()):
        return None
    if typing.get_origin(kind) is tuple:
        return _typed_list(typing.get_args(kind)[0], words)
    value = _toml(words)
    if isinstance(value, str) and isinstance(table := _toml(f"{{{words}}}"), dict):
        return table
    if isinstance(value, str) and not re.fullmatch(r"0\d+|[A-Za-z]+", value):  # The 000 of "1,000" is no number.
        with suppress(ValueError):  # TOML has no ".5".
            return float(value)
    return value


def _toml(words: str) -> Any:
    value = parse_settings([f"value={words}"])["value"]
    return words if "datetime." in repr(value) else value  # 2001-10-10 is a sum.


def _typed_list(item: Any, words: str) -> Any:
    """Its brackets may be left out, and commas, semicolons or spaces may part it."""
    if typing.get_origin(item) is tuple:
        rows = re.findall(r"[\[(]([^][()]*)[])]", words) if re.search(r"[\[(]", words) else words.split(";")
        is_only_rows = not re.sub(r"[\[(][^][()]*[])]|[][,;\s]", "", words) or not re.search(r"[\[(]", words)
        return [_typed_list(typing.get_args(item)[0], row) for row in rows if row.strip()] if is_only_rows else words
    if isinstance(value := _toml(words if words.startswith("[") else f"[{words}]"), list) and (
        item is not str or all(isinstance(each, str) for each in value)
    ):
        return value
    inner = words[1:-1] if words[0] + words[-1] in ("[]", "()") else words
    # Beside semicolons a comma is a decimal one, which the check then refuses.
    parts = inner.split(";" if ";" in inner else "," if "," in inner or item not in (int, float) else None)
    return [typed_value(item, part.strip()) for part in parts if part.strip()]


def tidy(value: Any) -> Any:
    """A person writes 20, and not 20.0."""
    if isinstance(value, list | tuple):
        return [tidy(each) for each in value]
    if isinstance(value, dict):
        return {key: tidy(each) for key, each in value.items()}
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value


def box_text(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    words = toml_value(tidy(value))
    return words[1:-1] if isinstance(value, list | tuple) else words
