"""One key's row of the form, made from its declaration."""

import math
import re
import secrets
import typing
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import attrs
from nicegui import events, ui

from stromata.kernel.model import Model
from stromata.kernel.parameters import CellTypeName, FieldName
from stromata.scenario.descriptions import default_text, toml_value
from stromata.scenario.keys import Parameter
from stromata.scenario.toml_files import parse_settings
from stromata.studio.widgets import box, choice, icon_button, text

# A slider spans a key's limits, unless these are more than `WIDEST` times its value. Then it spans `USUAL` times.
WIDEST, USUAL = 20, 3
TYPING_MILLISECONDS = 500
LONGEST_SHORT_TEXT = 7
UNIT_IN_NAME = re.compile(r"_(um|mm|gy|days)2?(_per_\w+)?$|_per_(day|mm2|gy2?)$")


def key_row(parameter: Parameter, value: Any, model: Model, on_change: Callable[[Any], None], name: str) -> ui.label:
    """Return the place for its faults. `on_change` gets None if the key is unset. `name` is its dotted key."""
    with box("key") as row:
        row.props["data-key"] = name
        with box("key-head"):
            text(
                (UNIT_IN_NAME.sub("", parameter.name) if parameter.unit else parameter.name).replace("_", " "), "name"
            ).props["title"] = f"{name}: {parameter.accepts}"
            text("" if parameter.unit == parameter.name else parameter.unit, "unit")
            _control(parameter, value, model, on_change, name)
        text(parameter.help, "help")
        return text("", "fault")


def _control(parameter: Parameter, value: Any, model: Model, on_change: Callable[[Any], None], name: str) -> None:
    is_list = typing.get_origin(parameter.kind) is tuple
    item = typing.get_args(parameter.kind)[0] if is_list else parameter.kind
    optional = parameter.default is None
    if _holds_a_path(parameter.kind):
        names = [Path(str(each)).name for each in (value if isinstance(value, list) else [value]) if each]
        text(", ".join(names) or "unset", "file").props["title"] = "Only the scenario's file can change this"
    elif item is bool and not (is_list or optional):
        switch = ui.switch(value=parameter.default is True if value is None else value).props("dense")
        switch.on_value_change(lambda event: on_change(event.value)).props["aria-label"] = name
    elif options := _options(item, model):
        value = parameter.default if value is None and parameter.default in options else value
        options += [each for each in (value if isinstance(value, list) else [value]) if each not in [*options, None]]
        clear = (lambda new: on_change(new or None)) if is_list and optional else on_change
        choice(options, value, name, clear, multiple=is_list, clearable=optional).classes("choice")
    else:
        _typed(parameter, value, on_change, name)


def _holds_a_path(kind: Any) -> bool:
    return kind is Path or any(map(_holds_a_path, typing.get_args(kind)))


def _options(kind: Any, model: Model) -> list[Any]:
    if kind is CellTypeName:
        return [cell_type.name for cell_type in model.cell_types]
    if kind is FieldName:
        return [field.name for field in model.fields if field.on != "world"]
    return list(typing.get_args(kind)) if typing.get_origin(kind) is Literal else []


def _typed(parameter: Parameter, value: Any, on_change: Callable[[Any], None], name: str) -> None:
    """A box that takes what a scenario file would; and for each number in it, a slider that writes there."""
    shown = "" if value is None else value if isinstance(value, str) else toml_value(value)
    entry = ui.input(value=shown, placeholder=default_text(parameter))
    entry.props(f"dense outlined debounce={TYPING_MILLISECONDS} spellcheck=false").props["aria-label"] = name
    if (
        parameter.kind in (int, float)
        or type(value) in (int, float)
        or (parameter.kind is str and len(shown) <= LONGEST_SHORT_TEXT)
    ):
        entry.classes("short")
    else:
        entry.classes("long").props("autogrow").on("keydown.enter", js_handler="event => event.preventDefault()")
    entry.on_value_change(lambda event: on_change(typed_value(parameter, str(event.value or ""))))
    number = parameter.default if value is None else value
    if name == "run.seed":
        entry.classes("seed")
        icon_button("casino", "Draw another seed", lambda: entry.set_value(str(secrets.randbelow(10**6))))
    elif type(number) in (int, float) and name != "run.lattice_seed":
        _slider(parameter, number, entry, name)
    elif isinstance(value, dict):
        for label in [label for label, each in value.items() if type(each) in (int, float)]:
            text(label, "entry-name")
            _slider(parameter, value[label], entry, f"{name}.{label}", label)


def _slider(parameter: Parameter, value: float, entry: ui.input, name: str, label: str | None = None) -> None:
    """With a `label`, it is for that entry of a table."""
    of_number = parameter if label is None else attrs.evolve(parameter, kind=typing.get_args(parameter.kind)[1])
    low, high, step = slider_range(of_number, value)
    slider = ui.slider(min=low, max=high, step=step, value=value).props("dense label")
    slider.props["aria-label"] = f"{name} slider"

    def typed() -> Any:
        found = typed_value(parameter, str(entry.value or ""))
        return parameter.default if found is None else found

    def write(event: events.GenericEventArguments) -> None:
        words = f"{event.args:.12g}"
        entry.value = words if label is None else toml_value(typed() | {label: typed_value(of_number, words)})

    def follow() -> None:
        number: Any = typed() if label is None else typed().get(label) if isinstance(typed(), dict) else None
        is_number = type(number) in (int, float) and abs(number) < 1e300
        slider.enabled = is_number or parameter.kind in (int, float)
        if is_number:
            if not slider.min <= number <= slider.max:
                slider.min, slider.max, slider.props["step"] = slider_range(of_number, number)
            slider.value = number

    slider.on("change", write)
    entry.on_value_change(follow)


def typed_value(parameter: Parameter, words: str) -> Any:
    """Whatever is wrong with it is left for the scenario's check to say."""
    if parameter.kind is str:
        return words or None
    value = parse_settings([f"value={words}"])["value"] if words.strip() else None
    if isinstance(value, str):
        with suppress(ValueError):  # TOML has no ".5".
            return float(value)
    return value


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
