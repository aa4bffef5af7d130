"""A draft as the text of a scenario file."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from stromata.scenario.descriptions import toml_line
from stromata.scenario.keys import Parameter, plain_value
from stromata.scenario.layers import read_layers
from stromata.scenario.loading import CELL_TYPE, DEFAULT_TUMOR
from stromata.scenario.toml_files import Toml
from stromata.studio.draft import Draft
from stromata.studio.editing.boxes import tidy
from stromata.studio.editing.opening import bundled_path, from_gallery
from stromata.studio.editing.outline import Outline, tables_of
from stromata.support.errors import InputError

UNFINISHED = "# Unfinished: `stromata check` lists what is left to mend.\n\n"
IMPLIED_USES = {"cells": CELL_TYPE.value, "tumor": DEFAULT_TUMOR}
NUMBERS = ("constants", "sliders")


def short_text(draft: Draft, folder: Path | None = None) -> str:
    """Return the changes to a bundled scenario, if that is shorter, and else the whole. It is to lie in `folder`."""
    whole = whole_text(draft, folder)
    if draft.origin.base and draft.is_valid:
        with suppress(InputError):
            changes = _changes(draft.table, from_gallery(draft.origin.base).to_table(), draft.outline)
            if draft.load(_nested(changes), read_layers(bundled_path(draft.origin.base))) == draft.scenario:
                changes[""] = {"extends": draft.origin.base, **changes[""]}
                return min(whole, _text(changes, draft, folder), key=len)
    return whole


def whole_text(draft: Draft, folder: Path | None = None) -> str:
    """It stands alone, and leaves out the defaults."""
    return ("" if draft.is_valid else UNFINISHED) + _text(_changes(draft.table, {}, draft.outline), draft, folder)


def resolved_text(draft: Draft) -> str:
    return draft.scenario.to_toml() if draft.scenario and draft.is_valid else whole_text(draft)


TEXTS: dict[str, Callable[[Draft], str]] = {"Short": short_text, "Whole": whole_text, "Resolved": resolved_text}


def _changes(scenario: Toml, base: Toml, outline: Outline) -> dict[str, Toml]:
    """Return the keys to write, by table. Those above the first table are under ""."""
    then, now = tables_of(base), tables_of(scenario)
    unset = [table for table in then if table not in now]
    top = {key: scenario[key] for key in ("description", "plugins") if scenario.get(key, "") != base.get(key, "")}
    changes: dict[str, Toml] = {"": top, "run": {}}
    for group in NUMBERS:
        old, new = base.get(group, {}), scenario.get(group, {})
        changes[group] = {name: tidy(each) for name, each in new.items() if each != old.get(name)}
        unset += [f"{group}.{name}" for name in old if name not in new or _has_lost_entries(old[name], new[name])]
    for table, values in now.items():
        old, changes[table] = then.get(table, {}), {}
        if values.get("use") != old.get("use", IMPLIED_USES.get(table.partition(".")[0])):
            changes[table]["use"] = values["use"]
        for key, parameter in outline.parameters(table).items():
            if key in old and (key not in values or _has_lost_entries(old[key], values[key])):
                unset.append(f"{table}.{key}")
                old = {name: each for name, each in old.items() if name != key}
            if key in values and _is_worth_writing(parameter, values[key], old, is_new="use" in changes[table]):
                changes[table][key] = tidy(values[key])
    changes["run"] |= {"seed": scenario["run"].get("seed")} if "seed" in scenario["run"] else {}
    top |= {"unset": unset} if unset else {}
    is_bare = {table for table in now if table not in then and table != "tumor"}
    return {table: keys for table, keys in changes.items() if keys or not table or table in is_bare}


def _has_lost_entries(old: Any, new: Any) -> bool:
    """A table is added to the one that it inherits."""
    return isinstance(old, dict) and isinstance(new, dict) and bool(old.keys() - new.keys())


def _is_worth_writing(parameter: Parameter, value: Any, inherited: Toml, *, is_new: bool) -> bool:
    default = plain_value(parameter.default)
    return value != inherited.get(parameter.name, default) or (is_new and value != default)


def _nested(changes: dict[str, Toml]) -> Toml:
    scenario: Toml = {}
    for table, keys in changes.items():
        place = scenario
        for name in table.split(".") if table else ():
            place = place.setdefault(name, {})
        place.update(keys)
    return scenario


def _text(changes: dict[str, Toml], draft: Draft, folder: Path | None) -> str:
    near = {
        str(file): file.relative_to(folder).as_posix() for file in draft.files if folder and file.is_relative_to(folder)
    }

    def placed(value: Any) -> Any:
        return list(map(placed, value)) if isinstance(value, list) else near.get(str(value), value)

    def heading(table: str) -> list[str]:
        names = [toml_line(name, 0).removesuffix(" = 0") for name in table.split(".")]
        return [f"[{'.'.join(names)}]"] if table else []

    blocks = [
        "\n".join([*heading(table), *(toml_line(key, placed(value)) for key, value in keys.items())])
        for table, keys in changes.items()
    ]
    return "\n\n".join(filter(None, blocks)) + "\n"
