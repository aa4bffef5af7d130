"""One key's row of the form, made from its declaration."""

import math
import secrets
import typing
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal

import attrs
from nicegui import ui

from stromata.kernel.declarations import CellType
from stromata.kernel.parameters import CellTypeName, FieldName
from stromata.scenario.keys import Parameter, plain_value
from stromata.studio.draft import holds_a_path
from stromata.studio.editing.boxes import box_text, typed_value
from stromata.studio.editing.names import takes_a_formula
from stromata.studio.editing.outline import Outline, is_number
from stromata.studio.editing.sentences import UNIT_IN_NAME
from stromata.studio.widgets import box, choice, icon_button, menu, text

# A slider spans a key's limits, unless these are more than `WIDEST` times its value. Then it spans `USUAL` times.
WIDEST, USUAL = 20, 3
TYPING_MILLISECONDS = 500
SEEDS = ("run.seed", "run.lattice_seed")


@attrs.frozen
class Key:
    """`name` is dotted. `first` is the scenario's value, and `ends` are its slider's. `write(None)` unsets it."""

    name: str
    parameter: Parameter
    read: Callable[[], Any]
    write: Callable[[Any], None]
    first: Any = None
    ends: tuple[float, float] | None = None
    actions: dict[str, Callable[[], Any]] = attrs.Factory(dict)

    @property
    def value(self) -> Any:
        """The one in effect."""
        given = self.read()
        return given if given is not None or self.parameter.required else plain_value(self.parameter.default)


class Rows:
    """The rows of one table. `faults` has each key's place for them.

    `redraw` makes the rows again, and gives the keyboard to the control of that name. `name_entry` asks for the name of
    a new entry of a key's own table, or a new name for an old one.
    """

    def __init__(
        self, outline: Callable[[], Outline], redraw: Callable[[str], None], name_entry: Callable[[Key, str], None]
    ) -> None:
        self._outline, self._redraw, self._name_entry = outline, redraw, name_entry
        self.faults: dict[str, tuple[ui.label, Key]] = {}
        self._lists: list[tuple[ui.select, Callable[[], list[Any]]]] = []

    def add(self, key: Key, label: str = "") -> None:
        parameter = key.parameter
        name = UNIT_IN_NAME.sub("", parameter.name) if parameter.unit else parameter.name
        with box("key") as row:
            row.props["data-key"] = key.name
            with box("key-head"):
                text(label or name.replace("_", " "), "name").props["title"] = f"{key.name}: {parameter.accepts}"
                text("" if parameter.unit == parameter.name else parameter.unit, "unit")
                if key.actions:
                    menu(f"Change {key.name}", key.actions)
                self._control(key)
            text(parameter.help, "help")
            self.faults[key.name] = text("", "fault"), key

    def update_lists(self) -> None:
        for select, options in self._lists:
            if (now := options()) != select.options:
                select.set_options(now)

    def _control(self, key: Key) -> None:
        kind, value, optional = key.parameter.kind, key.value, key.parameter.default is None
        is_list = typing.get_origin(kind) is tuple
        item = typing.get_args(kind)[0] if is_list else kind
        if holds_a_path(kind):
            names = [Path(str(each)).name for each in (value if isinstance(value, list) else [value]) if each]
            text(", ".join(names) or "unset", "file").props["title"] = "Only the scenario's file can change this"
        elif typing.get_origin(kind) is dict:
            self._entries(key)
        elif kind is bool and not (optional or key.parameter.required):
            switch = ui.switch(value=value is True).props("dense")
            switch.on_value_change(lambda event: key.write(event.value)).props["aria-label"] = key.name
        elif kind is bool or item in (CellTypeName, FieldName) or typing.get_origin(item) is Literal:

            def options() -> list[Any]:
                chosen = key.value if isinstance(key.value, list) else [key.value]
                return [each for each in dict.fromkeys([*self._options(item), *chosen]) if each not in (None, "")]

            write = (lambda new: key.write(new or None)) if is_list and optional else key.write
            select = choice(
                options(), None if value == "" else value, key.name, write, multiple=is_list, clearable=optional
            )
            self._lists.append((select.classes("choice"), options))
        else:
            self._typed(key)

    def _options(self, kind: Any) -> list[Any]:
        if kind is FieldName:
            return [field.name for field in self._outline().fields if field.on != "world"]
        return self._outline().cell_types if kind is CellTypeName else list(typing.get_args(kind) or (True, False))

    def _entries(self, key: Key) -> None:
        """A row for each entry of a key's own table, as for each cell type that takes up a substance."""
        names, kind = typing.get_args(key.parameter.kind)
        first = key.first or {}

        def write(name: str, value: Any) -> None:
            key.write((key.value or {}) | {name: "" if value is None else value})

        def add(name: str | None) -> None:
            if name:
                write(name, first.get(name))
                self._redraw(f"{key.name}.{name}")

        def remove(name: str) -> None:
            left = {other: value for other, value in key.value.items() if other != name}
            key.write(left or (None if key.parameter.default is None else {}))
            self._redraw(key.name)

        def options() -> list[str]:
            return [name for name in self._options(names) if name not in (key.value or {})]

        if names is str:
            button = ui.button("add", icon="add", on_click=lambda: self._name_entry(key, ""))
            button.props("flat dense no-caps").props["aria-label"] = key.name
        else:
            select = choice(options(), None, key.name, add).props("display-value=add…").classes("choice adding")
            self._lists.append((select, options))
        with box("entries"):
            for name in key.value or {}:
                parameter = attrs.evolve(key.parameter, kind=kind, default=attrs.NOTHING, help="", unit="")
                actions = {"Rename": partial(self._name_entry, key, name)} if names is str else {}
                read = partial(lambda name: (key.value or {}).get(name), name)
                entry = Key(f"{key.name}.{name}", parameter, read, partial(write, name), first.get(name))
                self.add(attrs.evolve(entry, actions={**actions, "Remove": partial(remove, name)}), name)

    def _typed(self, key: Key) -> None:
        """A box that takes what a scenario file would; and while that is a number, a slider that writes there."""
        parameter, is_formula = key.parameter, takes_a_formula(key.parameter.kind)

        def unset() -> None:
            key.write(None)
            self._redraw(key.name)

        def show_what_empty_means() -> None:
            meant = key.first if key.read() is not None else None
            default = None if parameter.required else plain_value(parameter.default)
            entry.props["placeholder"] = box_text(default if meant is None else meant) or (
                "required" if parameter.required else "unset"
            )

        def write(words: str) -> None:
            value = typed_value(parameter.kind, words)
            key.write(key.first if value is None else value)
            show_what_empty_means()

        can_be_absent = parameter.default in (None, (), "") and key.name != "run.seed"
        if can_be_absent and key.first not in (None, [], ""):
            icon_button("backspace", f"Unset {key.name}", unset).classes("unset").props("color=grey-7")
        entry = ui.input(value=box_text(key.read()), on_change=lambda event: write(str(event.value or "")))
        entry.props(f"dense outlined debounce={TYPING_MILLISECONDS} spellcheck=false").props["aria-label"] = key.name
        show_what_empty_means()
        if parameter.kind in (int, float):
            entry.classes("short")
        elif parameter.name == "colour":
            self._colour_picker(key, entry.classes("seed"))
        else:
            entry.classes("long").props("autogrow").on("keydown.enter", js_handler="event => event.preventDefault()")
        if is_formula:
            entry.classes("formula").props["data-offers"] = "stop" if key.name == "run.stop_when" else "site"
            with entry.add_slot("append"):
                text("ƒ", "offer").props["title"] = "It takes a formula too. Click, or press Ctrl-Space, for its names"
        if key.name == "run.seed":
            entry.classes("seed")
            icon_button("casino", "Draw another seed", lambda: entry.set_value(str(secrets.randbelow(10**6))))
        elif (is_formula or parameter.kind in (int, float)) and key.name not in SEEDS:
            _add_slider(key, entry)

    def _colour_picker(self, key: Key, entry: ui.input) -> None:
        picker = ui.element("input").props("type=color").classes("colour")
        picker.props["aria-label"] = f"{key.name} picker"
        picker.on("change", lambda event: entry.set_value(event.args), js_handler="event => emit(event.target.value)")

        def follow() -> None:
            with suppress(ValueError):
                picker.props["value"] = CellType("shown", key.value).colour

        follow()
        entry.on_value_change(follow)


def _add_slider(key: Key, entry: ui.input) -> None:
    slider = ui.slider(min=0, max=1).props("dense label")
    slider.props["aria-label"] = f"{key.name} slider"
    is_ranged = False

    def follow() -> None:
        nonlocal is_ranged
        slider.visible = is_number(number := key.value)
        if slider.visible:
            if not (is_ranged and slider.min <= number <= slider.max):
                ends = _stated_range(key.ends, number) if key.ends else slider_range(key.parameter, number)
                (slider.min, slider.max, slider.props["step"]), is_ranged = ends, True
            slider.value = number

    follow()
    slider.on("change", lambda event: entry.set_value(f"{event.args:.12g}"))
    entry.on_value_change(follow)


def _stated_range(ends: tuple[float, float], value: float) -> tuple[float, float, float]:
    low, high = min(ends[0], value), max(ends[1], value)
    return low, high, 10.0 ** math.floor(math.log10(max(high - low, 1e-300) / 50))


def slider_range(parameter: Parameter, value: float) -> tuple[float, float, float]:
    """Return the lowest value, the highest and the step. All are within the key's limits."""
    limits, size = parameter.limits, min(max(abs(value), 1e-12), 1e100) if value else 1
    least = limits.above if limits.minimum is None else limits.minimum
    reach = _round_up(max(USUAL * size, 10 if parameter.kind is int else 0, USUAL * (least or 0)))
    high = limits.maximum if limits.maximum is not None and limits.maximum <= max(WIDEST * size, reach) else reach
    low = least if least is not None and least >= -WIDEST * size else -reach if value < 0 or least else 0
    low = min(low, high - reach) if low >= high and least is None else low
    step = 10.0 ** math.floor(math.log10(max(high - low, 1e-12) / 50))
    step = max(round(step), 1) if parameter.kind is int else step
    # A slider counts its steps from its lowest value, so that one is round too.
    steps = math.floor(low / step + 1e-9) + 1 if low == limits.above else math.ceil(low / step)
    return min(max(float(f"{steps * step:.12g}"), low), high), high, step


def _round_up(number: float) -> float:
    power = 10.0 ** math.floor(math.log10(number))
    return next(float(f"{step * power:.3g}") for step in (1, 2, 5, 10) if step * power >= number * (1 - 1e-9))
