"""Find and change the names of cell types, fields and constants, wherever a key's declaration says that they stand."""

import keyword
import re
import typing
from collections.abc import Iterable, Mapping
from typing import Any

from stromata.kernel.declarations import LINEAGE, PI
from stromata.kernel.expressions import Expression
from stromata.kernel.formulas.parsing import RESERVED
from stromata.kernel.parameters import CellTypeName, FieldName
from stromata.scenario.consistency import RESERVED_NAMES
from stromata.scenario.formulas import constant_fault
from stromata.scenario.toml_files import Toml
from stromata.studio.editing.outline import Outline, tables_of
from stromata.support.errors import InputError

LONGEST_NAME = 40
# A number, so that the e5 of 1e5 is no name; or a name that is not a function's. It reads an unfinished formula too.
TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|([A-Za-z_]\w*)\b(?!\s*\()|\w+")


def takes_a_formula(kind: Any) -> bool:
    return kind is Expression or (typing.get_origin(kind) is typing.Union and Expression in typing.get_args(kind))


def with_names(kind: Any, value: Any, names: Mapping[str, str]) -> Any:
    """Return a key's value with new names in place of the old."""
    kinds = typing.get_args(kind)
    if isinstance(value, str) and kind in (CellTypeName, FieldName):
        return names.get(value, value)
    if isinstance(value, str) and takes_a_formula(kind):
        is_a_choice = bool(kinds) and value in typing.get_args(kinds[1])
        return value if is_a_choice else TOKEN.sub(lambda token: names.get(token[1], token[0]), value)
    if isinstance(value, dict) and kinds and takes_a_formula(kind):
        return with_names(kinds[-1], value, names)
    if isinstance(value, dict) and typing.get_origin(kind) is dict:
        return {with_names(kinds[0], key, names): with_names(kinds[1], each, names) for key, each in value.items()}
    if isinstance(value, list) and typing.get_origin(kind) is tuple:
        return [with_names(kinds[0], each, names) for each in value]
    return value


def rename_everywhere(scenario: Toml, outline: Outline, names: Mapping[str, str]) -> None:
    for table, values in tables_of(scenario).items():
        for key, parameter in outline.parameters(table).items():
            if key in values:
                values[key] = with_names(parameter.kind, values[key], names)


def keys_that_use(outline: Outline, names: Iterable[str]) -> list[str]:
    blanks = dict.fromkeys(names, "")
    return [
        f"{table}.{key}"
        for table, values in outline.tables.items()
        for key, parameter in outline.parameters(table).items()
        if isinstance(values.get(key), str | list | dict)
        and with_names(parameter.kind, values[key], blanks) != values[key]
    ]


def users_of(outline: Outline, names: set[str]) -> list[str]:
    """Return the keys that name one of them, and the tables whose own code does."""
    keys = keys_that_use(outline, names)
    named = {key.rpartition(".")[0] for key in keys}
    return keys + [table for table, part in outline.parts.items() if names & set(part.needs) and table not in named]


def followers(before: Outline, after: Outline, old: str, new: str) -> dict[str, str]:
    """Return the names that changed when `old` became `new`, such as `mean_old` beside `old` itself."""
    gone, came = before.names - after.names, after.names - before.names
    return {was: now for was in gone for now in came if was.replace(old, new) == now or now.replace(new, old) == was}


def check_label(label: str, others: Iterable[str]) -> None:
    """It names a table, and no formula."""
    if not re.fullmatch(rf"[A-Za-z0-9_-]{{1,{LONGEST_NAME}}}", label):
        raise InputError(f"A name is 1 to {LONGEST_NAME} letters, digits, _ and -, with no space.")
    if label in others:
        raise InputError(f"'{label}' is already taken.")


def check_name(name: str, outline: Outline, *, of_constant: bool = False) -> None:
    """It can stand in a formula."""
    if of_constant and (fault := constant_fault(name, set())):
        raise InputError(f"'{name}' {fault}.")
    if not (of_constant or re.fullmatch(r"[a-z][a-z0-9_]*", name)):
        raise InputError("Use lower-case letters, digits and _, as in t_cell.")
    if keyword.iskeyword(name):
        raise InputError(f"'{name}' cannot stand in a formula.")
    check_label(name, {*outline.names, *RESERVED, *RESERVED_NAMES, PI.name, *(field.name for field in LINEAGE)})
