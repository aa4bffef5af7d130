"""Add, rename, copy and remove a draft's tables and constants. Each is one step of its history, or an InputError."""

import copy
import itertools
import typing

from stromata.kernel.declarations import CellType
from stromata.kernel.parameters import CellTypeName
from stromata.scenario.keys import parameters_of
from stromata.scenario.toml_files import Toml
from stromata.studio.draft import Draft, Version, values_in
from stromata.studio.editing.names import check_label, check_name, followers, rename_everywhere, users_of
from stromata.studio.editing.outline import Outline
from stromata.support.errors import InputError

COLOURS = ("firebrick", "black", "gold", "royalblue", "seagreen", "darkorange", "orchid", "teal", "tan", "slategrey")
FIRST_CELLS = 100


def add(draft: Draft, table: str, use: str = "") -> None:
    """`table` is as in "rules.grow", "fibres" or "constants.hypoxia"."""
    group, _, label = table.partition(".")
    is_first_type = group == "cells" and _is_empty_dish(draft.outline)
    if not (is_first_type and label in draft.outline.cell_types and label not in draft.values(group)):
        _check_new_name(draft, table, is_a_name=False)  # The paper's names are free in a dish that shows none of them.
    with draft.editing() as version:
        if group == "constants":
            version.table.setdefault(group, {})[label] = 1
            return
        components = draft.components(group)
        use = use or next(iter(components))
        values: Toml = {"use": use}
        types = draft.outline.cell_types
        cells = parameters_of(components[use].cls).get("cells")
        if cells and cells.required and cells.kind == tuple[CellTypeName, ...] and len(types) == 1:
            values["cells"] = types
        if group == "cells":
            values["colour"] = _free_colour(version.table)
        for scenario in (version.table, version.first) if is_first_type else ():
            scenario["tumor"] |= {"type": label, "cells": FIRST_CELLS}
        (version.table.setdefault(group, {}) if label else version.table)[label or group] = values


def _free_colour(scenario: Toml) -> str:
    taken = [values.get("colour") for values in scenario.get("cells", {}).values()]
    return min(COLOURS, key=taken.count)


def _is_empty_dish(outline: Outline) -> bool:
    tumor, its_types = outline.tables["tumor"], {item.name for item in outline.parts["tumor"].provides}
    return tumor.get("cells") == 0 and "type" not in tumor and not users_of(outline, its_types)


def _check_new_name(draft: Draft, table: str, *, is_a_name: bool) -> None:
    """`is_a_name` if formulas will know the table by its label, as they do any cell type, substance or constant."""
    group, dot, label = table.partition(".")
    if is_a_name or group in ("cells", "substances", "constants"):
        check_name(label, draft.outline, of_constant=group == "constants")
    if dot:
        check_label(label, draft.values(group))


def free_label(draft: Draft, group: str, wanted: str) -> str:
    labels = itertools.chain([wanted], (f"{wanted}_{number}" for number in itertools.count(2)))
    return next(label for label in labels if label not in {*draft.values(group), *draft.outline.names})


def names_itself(draft: Draft, table: str) -> bool:
    """Whether it gives a cell type or a field its own name."""
    part = draft.outline.parts.get(table)
    return bool(part and table.partition(".")[2] in [item.name for item in part.provides])


def duplicate(draft: Draft, table: str, new: str) -> None:
    group, _, old = table.partition(".")
    _check_new_name(draft, f"{group}.{new}", is_a_name=names_itself(draft, table))
    with draft.editing() as version:
        colour = _free_colour(version.table)
        for values in _holders(version, group, old):
            values[new] = copy.deepcopy(values[old])
            if group == "cells":
                values[new]["colour"] = colour


def _holders(version: Version, group: str, label: str) -> list[Toml]:
    """Return the tables that have this one among their keys."""
    groups = (group, "sliders") if group == "constants" else (group,)
    found = [values_in(scenario, each) for scenario in (version.table, version.first) for each in groups]
    return [values for values in found if label in values]


def rename(draft: Draft, table: str, new: str) -> list[str]:
    """Return the tables that now act differently, since a cell type's old or new name means something to them."""
    group, _, old = table.partition(".")
    if new == old:
        return []
    _check_new_name(draft, f"{group}.{new}", is_a_name=names_itself(draft, table))
    with draft.editing() as version:
        for values in _holders(version, group, old):
            _rename_key(values, old, new)
        _follow(draft, version, old, new, is_a_type=group == "cells")
        if group == "cells" and "invasive" not in (values := version.table[group][new]):
            was, now = (CellType(name, "grey").invasive for name in (old, new))  # Unless it is set, the name says it.
            values |= {"invasive": was} if was != now else {}
    return [name for name, part in draft.outline.parts.items() if group == "cells" and {old, new} & {*part.wants}]


def rename_entry(draft: Draft, table: str, key: str, old: str, new: str) -> None:
    """An entry of a key's own table may declare a field, as a trait does."""
    if new == old:
        return
    check_entry(draft, table, key, new)
    parts = draft.outline.parts
    owners = [name for name, part in parts.items() if old in [item.name for item in part.provides]]
    keys = [(table, key)]
    if table in owners:
        check_name(new, draft.outline)
        keys = [
            (owner, name)
            for owner in owners
            for name, parameter in draft.outline.parameters(owner).items()
            if typing.get_origin(parameter.kind) is dict and typing.get_args(parameter.kind)[0] is str
        ]
    with draft.editing() as version:
        for scenario, (owner, name) in itertools.product((version.table, version.first), keys):
            _rename_key(values_in(scenario, owner).get(name, {}), old, new)
        _follow(draft, version, old, new)


def check_entry(draft: Draft, table: str, key: str, name: str) -> None:
    if not name or name in draft.values(table).get(key, ()):
        raise InputError(f"'{name}' is already taken." if name else "Give it a name.")


def _rename_key(values: Toml, old: str, new: str) -> None:
    """It keeps its place."""
    items = [(new if key == old else key, value) for key, value in values.items()]
    values.clear()
    values.update(items)


def _follow(draft: Draft, version: Version, old: str, new: str, *, is_a_type: bool = False) -> None:
    after = draft.outline_of(version.table)
    names = followers(draft.outline, after, old, new)
    names |= {old: new} if is_a_type else {}  # A tumor of one of the paper's types declares it too, until it follows.
    for scenario in (version.table, version.first):
        rename_everywhere(scenario, after, names)
    for table, part in draft.outline_of(version.table).parts.items():
        own = [item.name for item in part.provides] if is_a_type else part.wants
        for name in names.keys() & {*part.needs, *own}:
            raise InputError(f"[{table}] knows '{name}' by that very name, so it must keep it.")


def users(draft: Draft, table: str) -> list[str]:
    """Return the keys and tables that would miss it."""
    version = copy.deepcopy(draft.version)
    _take_out(version, table)
    after = draft.outline_of(version.table)
    return users_of(after, draft.outline.names - after.names)


def remove(draft: Draft, table: str) -> None:
    with draft.editing() as version:
        _take_out(version, table)


def _take_out(version: Version, table: str) -> None:
    group, _, label = table.rpartition(".")
    for values in _holders(version, group, label):
        del values[label]


def use(draft: Draft, table: str, name: str) -> None:
    """Keys that the new component shares with the old keep their values. The scenario's own gets its keys back."""
    parameters = parameters_of(draft.components(table.partition(".")[0])[name].cls)
    with draft.editing() as version:
        values, first = values_in(version.table, table), values_in(version.first, table)
        restored = {key: value for key, value in first.items() if key not in draft.outline.parameters(table)}
        kept = {key: value for key, value in values.items() if key in parameters}
        values.clear()
        values |= (copy.deepcopy(restored) if first.get("use") == name else {}) | kept | {"use": name}
