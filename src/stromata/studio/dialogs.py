"""What the page asks when a table or a constant is added, renamed, copied or removed."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from nicegui import ui

from stromata.scenario.keys import parameters_of
from stromata.scenario.registry import RegistryEntry
from stromata.scenario.scenario import Slider
from stromata.studio.asking import Question, answer_box
from stromata.studio.controls import Key
from stromata.studio.draft import Draft
from stromata.studio.editing import tables
from stromata.studio.editing.boxes import box_text, typed_value
from stromata.studio.editing.sentences import headline
from stromata.studio.widgets import box, lines_up_to, text
from stromata.support.errors import InputError

KINDS = {"cells": "Cell type", "rules": "Rule", "substances": "Substance", "constants": "Constant", "metrics": "Metric"}
SINGLE_KINDS = {"ecm": "ECM", "fibres": "Fibres", "nutrient": "Nutrient"}
MOST_USERS_SHOWN = 12
CHANCE_AND_NAMES = {
    "cells": "If the types' alphabetical order changes, so do the random numbers, as with another seed.",
    "rules": "The random numbers may change, as with another seed.",
}


class Dialogs:
    """`on_done` gets the name of the table or control to go to, and whether it is a new table."""

    def __init__(self, draft: Draft, on_done: Callable[[str, bool], None]) -> None:
        self._draft, self._on_done, self._question = draft, on_done, Question()

    def actions_for(self, table: str) -> dict[str, Callable[[], Any]]:
        named = {"Rename": self._rename, "Copy": self._copy} if "." in table else {}
        return {label: partial(action, table) for label, action in {**named, "Remove": self._remove}.items()}

    def add(self, group: str) -> None:
        draft, title = self._draft, (KINDS | SINGLE_KINDS)[group]
        if group in SINGLE_KINDS and group in draft.outline.tables:
            with self._question.asking(title):
                text(f"A model has one [{group}] table, and this one has it already. Change it in the form.")
            return
        components = {} if group in ("cells", "constants") else draft.components(group)
        uses = sorted(components, key=lambda use: _rank(components[use]))
        use = uses[0] if uses else ""

        def suggested() -> str:
            wanted = re.sub(r"[^A-Za-z0-9]+", "_", use.rpartition(":")[2])
            return tables.free_label(draft, group, wanted) if group in ("rules", "metrics") else ""

        def pick(picked: str) -> None:
            nonlocal use
            is_suggested, use = name is not None and name.value == suggested(), picked
            if name and is_suggested:
                name.value = suggested()

        def act() -> None:
            table = f"{group}.{str(name.value).strip()}" if name else group
            tables.add(draft, table, use)
            self._on_done(table, True)

        with self._question.asking(
            f"Add {'a ' if group in KINDS else ''}{title if group == 'ecm' else title.lower()}", "Add", act
        ):
            if uses:
                _add_choices({each: components[each] for each in uses}, pick)
            name = answer_box("Name", suggested(), first=not uses) if group in KINDS else None

    def _rename(self, table: str) -> None:
        group, _, old = table.partition(".")

        def act() -> None:
            changed = tables.rename(self._draft, table, new := str(name.value).strip())
            self._on_done(f"{group}.{new}", False)
            if changed:
                with self._question.asking("The new name can change the results", back_to=f"Change {group}.{new}"):
                    text(f"These know a cell type by its name, and so may not treat '{new}' as they did '{old}':")
                    text(lines_up_to(MOST_USERS_SHOWN, changed), "users")
                    text("Look at their keys, or undo the renaming.")

        with self._question.asking(f"Rename {old}", "Rename", act):
            name = answer_box("Name", old)
            text(f"It changes wherever it is used. {CHANCE_AND_NAMES.get(group, '')}", "help")

    def _copy(self, table: str) -> None:
        group, _, old = table.partition(".")

        def act() -> None:
            tables.duplicate(self._draft, table, new := str(name.value).strip())
            self._on_done(f"{group}.{new}", True)

        with self._question.asking(f"Copy {old}", "Copy", act):
            name = answer_box("Name", tables.free_label(self._draft, group, old))

    def _remove(self, table: str) -> None:
        def act() -> None:
            tables.remove(self._draft, table)
            self._on_done("Add", False)

        if not (users := tables.users(self._draft, table)):
            return act()
        with self._question.asking(f"{table.rpartition('.')[2]} is in use", "Remove anyway", act):
            text("These would then have to be mended:")
            text(lines_up_to(MOST_USERS_SHOWN, users), "users")

    def name_entry(self, key: Key, old: str) -> None:
        table, _, own_name = key.name.rpartition(".")

        def act() -> None:
            new = str(name.value).strip()
            if old:
                tables.rename_entry(self._draft, table, own_name, old, new)
            else:
                tables.check_entry(self._draft, table, own_name, new)
                self._draft.set(table, own_name, (key.value or {}) | {new: ""})
            self._on_done(f"{key.name}.{new}", False)

        with self._question.asking(f"Rename {old}" if old else f"Add to {own_name}", "Rename" if old else "Add", act):
            name = answer_box("Name", old)
            text(f"It changes wherever it is used. {CHANCE_AND_NAMES['rules']}" if old else "", "help")

    def slider(self, constant: str) -> None:
        parameters, now = parameters_of(Slider), self._draft.values("sliders").get(constant, {})

        def act() -> None:
            typed = {key: typed_value(parameters[key].kind, str(each.value)) for key, each in boxes.items()}
            given = {key: value for key, value in typed.items() if value is not None}
            try:
                Slider(**{key: parameters[key].read(value) for key, value in given.items()})
            except ValueError as error:
                raise InputError(f"The range: {error}.") from None
            self._draft.set("sliders", constant, given or None)
            self._on_done(f"constants.{constant}", False)

        with self._question.asking(f"Help and range of {constant}", "Set", act):
            boxes = {
                key: answer_box(key.capitalize(), box_text(now.get(key)), first=key == "help") for key in parameters
            }


def _rank(entry: RegistryEntry) -> tuple[bool, ...]:
    """A user's own come first, and then those that suit any model, with the rules for cells at their head."""
    required = [name for name, key in parameters_of(entry.cls).items() if key.required]
    return entry.plugin.bundled, not hasattr(entry.cls, "actions"), "cells" not in required, not required


def _add_choices(components: dict[str, RegistryEntry], on_pick: Callable[[str], None]) -> None:
    with box("choices").props("role=radiogroup aria-label=Component"):
        for place, (use, entry) in enumerate(components.items()):
            with ui.element("label"):
                radio = ui.element("input").props("type=radio name=component")
                radio.props("" if place else "checked data-autofocus tabindex=0")
                radio.on("change", partial(on_pick, use), []).props["aria-label"] = use
                text(use, "name")
                text(headline(entry.cls) + ("" if entry.plugin.bundled else f" From {entry.plugin.name}."), "help")
