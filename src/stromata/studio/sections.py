"""One folding section of the form. Its rows are made only once they are unfolded."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
from nicegui import ui

from stromata.scenario.keys import Parameter, plain_value
from stromata.scenario.loading import TABLES
from stromata.studio.controls import Key, Rows
from stromata.studio.dialogs import Dialogs
from stromata.studio.draft import Draft, values_in
from stromata.studio.editing import tables
from stromata.studio.editing.names import keys_that_use
from stromata.studio.editing.sentences import has_own_words, headline, sentence
from stromata.studio.widgets import Island, box, choice, focus, menu, text

USUAL_RUN_KEYS = ("days", "seed", "steps_per_day")
REMOVABLE = ("ecm", "fibres", "nutrient")
UNUSED = "No formula uses it yet, so the file leaves it out."


class Section:
    """`on_change` is called after each change to the draft."""

    def __init__(self, table: str, draft: Draft, dialogs: Dialogs, on_change: Callable[[], None]) -> None:
        self.table, self._draft, self._dialogs, self._on_change = table, draft, dialogs, on_change
        self._usual: set[str] = set()
        self._rows: Rows | None = None
        self._fold: ui.expansion | None = None
        group, _, label = table.partition(".")
        self.element = Island("section")
        with self.element.box:
            self.expansion = ui.expansion(on_value_change=self._fill_once).props("dense duration=0")
            with self.expansion.add_slot("header"), box("section-head"):
                self._swatch = box("swatch")
                text(label or {"ecm": "ECM"}.get(group, group.capitalize()), "name")
                text("" if group == "about" else f"[{table}]", "unit")
            if label or group in REMOVABLE:
                menu(f"Change {table}", dialogs.actions_for(table))
            with self.expansion:
                self._body = box("rows")
        self._shown = copy.deepcopy(self._contents())

    def _contents(self) -> Any:
        version = self._draft.version
        return [values_in(each, self.table) for each in (version.table, version.first)]

    def _keys(self) -> dict[str, Key]:
        return {name: self._key(parameter) for name, parameter in self._draft.outline.parameters(self.table).items()}

    def _key(self, parameter: Parameter, table: str | None = None) -> Key:
        draft, name, table = self._draft, parameter.name, self.table if table is None else table
        write = partial(self._write, partial(draft.set, table, name))
        first = draft.first_value(table, name)
        return Key(f"{table}.{name}".lstrip("."), parameter, lambda: draft.values(table).get(name), write, first)

    def _write(self, change: Callable[[Any], None], value: Any) -> None:
        change(value)
        self._shown = copy.deepcopy(self._contents())
        self._on_change()

    def follow(self) -> None:
        """Show what has changed from elsewhere, as by an undo."""
        if self._shown != self._contents():
            self._shown = copy.deepcopy(self._contents())
            self._redraw()
        elif self._rows:
            self._rows.update_lists()
        colours = {f"cells.{kind.name}": kind.colour for kind in self._draft.outline.model.cell_types}
        self._swatch.visible = self.table in colours
        self._swatch.style(f"background: {colours.get(self.table, 'none')}")
        if self._rows:
            self._show_words()

    def _show_words(self) -> None:
        outline = self._draft.outline
        part = outline.parts.get(self.table)
        words = sentence(self.table, outline) if part and has_own_words(part) else ""
        is_explained = part is not None and not self.table.startswith("cells.")
        self._words.text = words or (headline(outline.classes[self.table]) if is_explained else "")
        self._words.classes(replace="sentence" if words else "help")

    def begin(self) -> None:
        """Unfold a new table, with the keyboard at the first key that it lacks."""
        keys = self._keys()
        self._usual |= {name for name, key in keys.items() if not key.parameter.advanced}
        self.expansion.open()
        self._redraw()
        lacking = [
            key.name for key in keys.values() if key.value is None and self.table not in self._draft.outline.whole
        ]
        focus(self.element, next(iter([*lacking, *(key.name for key in keys.values())]), f"Change {self.table}"))

    def _fill_once(self) -> None:
        if not self._rows:
            self._redraw()

    def _redraw(self, to_focus: str = "") -> None:
        was_unfolded = bool(self._fold and self._fold.value)
        self._body.clear()
        self._rows = self._fold = None
        if not self.expansion.value:
            return
        draft, keys = self._draft, self._keys()
        self._usual |= {name for name, key in keys.items() if self._is_usual(key)}
        rows = self._rows = Rows(lambda: draft.outline, self._redraw, self._dialogs.name_entry)
        with self._body:
            self._add_choice_of_component()
            self._words, self._fault = text(""), text("", "fault")
            for name in [name for name in keys if name in self._usual]:
                rows.add(keys[name], name if self.table == "constants" else "")
            if others := [key for name, key in keys.items() if name not in self._usual]:
                fold = self._fold = ui.expansion(f"Advanced ({len(others)})").classes("advanced")
                fold.props("dense duration=0").on_value_change(partial(self._fill_fold, fold, rows, others))
                fold.value = was_unfolded
        self._show_words()
        if to_focus:
            focus(self.element, to_focus)

    def _fill_fold(self, fold: ui.expansion, rows: Rows, keys: list[Key]) -> None:
        with fold:
            for key in [key for key in keys if key.name not in rows.faults]:
                rows.add(key)

    def _is_usual(self, key: Key) -> bool:
        parameter, default = key.parameter, plain_value(key.parameter.default)
        if self.table == "run":
            return parameter.name in USUAL_RUN_KEYS or (parameter.name == "stop_when" and key.value is not None)
        outline = self._draft.outline
        if (part := outline.parts.get(self.table)) and self.table not in outline.whole:
            return not parameter.advanced
        # The rules that are made of actions have many keys, most of which are off at 0 or false.
        is_off = default in (None, [], {}, "") or (not default and bool(part and part.actions))
        return not (parameter.advanced or (part and is_off and key.value == default))

    def _add_choice_of_component(self) -> None:
        use = self._draft.values(self.table).get("use")
        if self.table in TABLES and use in (components := self._draft.components(self.table)):
            choice(list(components), use, f"{self.table}.use", self._use)

    def _use(self, name: str) -> None:
        self._write(partial(tables.use, self._draft, self.table), name)
        self._usual.clear()
        self._redraw(f"{self.table}.use")

    def show(self, faults: list[tuple[str, str]]) -> None:
        """Each fault is a dotted key and a message. One whose key has no row goes to the top of the section."""
        if faults:
            self.expansion.open()
        if not (rows := self._rows):
            return
        if self._fold and any(name != self.table and name.rpartition(".")[2] not in self._usual for name, _ in faults):
            self._fold.open()
        lines: dict[str, list[str]] = {name: [] for name in (self.table, *rows.faults)}
        for name, message in faults:
            entry, _, rest = message.partition(": ")
            name, message = (f"{name}.{entry}", rest) if f"{name}.{entry}" in lines else (name, message)
            if name in rows.faults and (key := rows.faults[name][1]).read() == "":
                message = f"is required: {key.parameter.accepts}"
            lines[name if name in lines else self.table].append(message if name in lines else f"{name}: {message}")
        self._fault.text = "\n".join(lines[self.table])
        for name, (label, _) in rows.faults.items():
            label.text = "\n".join(lines[name])


class Constants(Section):
    def _contents(self) -> Any:
        return super()._contents(), self._draft.values("sliders")

    def _keys(self) -> dict[str, Key]:
        keys = {}
        for name in self._draft.values(self.table):
            slider = self._draft.values("sliders").get(name, {})
            key = self._key(Parameter(name, float, attrs.NOTHING, slider.get("help", "")))
            keys[name] = attrs.evolve(
                key,
                write=partial(lambda write, value: write("" if value is None else value), key.write),
                ends=(slider["low"], slider["high"]) if "low" in slider else None,
                actions={"Help and range": partial(self._dialogs.slider, name), **self._dialogs.actions_for(key.name)},
            )
        return keys

    def _show_words(self) -> None:
        outline = self._draft.outline
        unused = [name for name in outline.constants if not keys_that_use(outline, [name])]
        self._words.classes(replace="help").text = "\n".join(f"{name}: {UNUSED}" for name in unused)


class About(Section):
    def _contents(self) -> Any:
        return self._draft.name, self._draft.values("").get("description")

    def _keys(self) -> dict[str, Key]:
        draft = self._draft
        name = Parameter("name", str, attrs.NOTHING, "Of the model, and of its file")
        return {
            "name": Key("name", name, lambda: draft.name, partial(self._write, draft.set_name), draft.versions[0].name),
            "description": self._key(Parameter("description", str, "", "What it shows, in a line"), ""),
        }
