"""The pictures of the present run and the pinned one, each with its title and legend, and the picked cell's card."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from nicegui import ui

from stromata.scenario.descriptions import toml_value
from stromata.scenario.scenario import Scenario
from stromata.scenario.toml_files import flat
from stromata.studio.showing.painter import Picture, day_text
from stromata.studio.showing.picking import Facts
from stromata.studio.showing.recording import Recording
from stromata.studio.showing.shots import Point, Shot
from stromata.studio.widgets import box, icon_button, lines_up_to, text

MOST_DIFFERENCES = 5
GESTURES = Path(__file__).with_name("gestures.js").read_text(encoding="utf-8").partition("\n")[2]
BUTTON_ZOOM = 2
KEYS = "Arrows move, + and − zoom, 0 resets, Enter picks."
MORE_KEYS = {None: "", "slice": " Page Up and Page Down move the slice."}

OnGesture = Callable[[Shot, str, Sequence[float]], None]


class Stage:
    def __init__(self, on_gesture: OnGesture) -> None:
        with box("stage"):
            with box("panels"):
                self._panels = [Panel("pinned", on_gesture), Panel("present", on_gesture)]
            self._differences = text("", "differences")
        self._compared: Sequence[Recording] = ()

    def show(self, pictures: Sequence[Picture], picked: tuple[int, Facts] | None) -> None:
        """The present run is the last."""
        absent, runs = len(self._panels) - len(pictures), [picture.shot.run for picture in pictures]
        for place, panel in enumerate(self._panels, -absent):
            panel.show(pictures[place] if place >= 0 else None)
            panel.ring(picked[1].point if picked and picked[0] == place else None)
        if runs != self._compared:
            self._compared = runs
            self._differences.text = differences(runs[0].scenario, runs[1].scenario) if len(runs) == 2 else ""


class Card(ui.element):
    def __init__(self, on_close: Callable[[], None]) -> None:
        super().__init__()
        self.visible, self._cells = False, list[ui.label]()
        with self.classes("cell-card").props("role=region aria-label='The picked cell'"):
            with box("cell-head"):
                self._title, self._tag = text("", "name").props("aria-live=polite"), text("", "tag")
                icon_button("close", "Close the cell's card", on_close).props("size=sm")
            self._rows = box("cell-rows")

    def show(self, facts: Facts | None, is_pinned: bool) -> None:
        self.visible = bool(facts)
        if not facts:
            return
        self._title.text, self._tag.text = facts.title, "pinned" if is_pinned else ""
        self._title.style(f"--colour: {facts.colour or 'transparent'}")
        self._title.classes(replace="name entry" if facts.colour else "name")
        if len(self._cells) != 2 * len(facts.rows):
            with self._rows.clear():
                self._cells = [text("") for _ in range(2 * len(facts.rows))]
        for name, value, row in zip(self._cells[::2], self._cells[1::2], facts.rows, strict=True):
            name.text, value.text, name.props["title"] = row


class Panel(ui.element):
    def __init__(self, role: str, on_gesture: OnGesture) -> None:
        super().__init__()
        self.visible, self._on_gesture = False, on_gesture
        self._legend_shown: object = None
        self._shot: Shot | None = None
        with self.classes(f"panel {role}"):
            with box("panel-head"):
                text("pinned" if role == "pinned" else "", "tag")
                self._name, self._day = text("", "name"), text("", "day")
                if role == "present":  # The pinned picture follows.
                    self._add_zoom_buttons()
            with box("frame"), box("picture").props("tabindex=0 role=application") as self._picture:
                self._image = ui.element("img").props("draggable=false alt='The tumor'")
                self._ring, self._scale_bar = box("ring"), text("", "scale-bar")
                self._hint, self._keys = text("", "hint"), text("", "keys")
            self._legend = box("legend")
        self._entries: list[ui.label] = []
        for name in ("pointerdown", "wheel", "keydown"):
            self._picture.on(name, lambda event: self._act(*_listed(event.args)), js_handler=GESTURES)

    def _add_zoom_buttons(self) -> None:
        with box("zoom"):
            icon_button("remove", "Zoom out", lambda: self._act("zoom", 1 / BUTTON_ZOOM, 0.5, 0.5))
            icon_button("add", "Zoom in", lambda: self._act("zoom", BUTTON_ZOOM, 0.5, 0.5))
            icon_button("fit_screen", "Reset the view", lambda: self._act("fit"))

    def _act(self, gesture: str, *numbers: float) -> None:
        if self._shot and all(isinstance(number, int | float) and math.isfinite(number) for number in numbers):
            self._on_gesture(self._shot, gesture, numbers)

    def ring(self, point: Point | None) -> None:
        self._ring.visible = bool(point)
        if point and self._shot:
            size = 1.6 * self._shot.run.lattice.spacing / (2 * self._shot.half_width)
            self._ring.style(f"left: {point.x:.3%}; top: {point.y:.3%}; width: max({size:.3%}, 14px)")

    def show(self, picture: Picture | None) -> None:
        self.visible, self._shot = bool(picture), picture.shot if picture else None
        if not picture:
            return
        shot = picture.shot
        self._name.text, self._day.text = shot.run.scenario.name, f"day {day_text(picture.day)}"
        self._image.props["src"] = picture.source
        self._hint.text = "Scroll, drag, or click a cell" if shot.flat else "Drag to turn"
        self._keys.text = KEYS + MORE_KEYS.get(shot.look.cut, " Shift and arrows turn.")
        self._picture.props.update(
            {"data-day": picture.day, "data-turns": "" if shot.flat else "yes", "aria-label": self._keys.text}
        )
        share, self._scale_bar.text = picture.scale_bar
        self._scale_bar.style(f"width: {share:.3%}")
        layout = [colour for colour, _ in picture.legend], picture.colour_bar
        if layout != self._legend_shown:
            self._legend_shown = layout
            with self._legend.clear():
                self._entries = [text("", "entry").style(f"--colour: {colour}") for colour, _ in picture.legend]
                for entry, (colour, _) in zip(self._entries, picture.legend, strict=True):
                    entry.classes("bare" if colour == "none" else "")
                if bar := picture.colour_bar:
                    with box("colour-bar"):
                        text(f"{bar.label}:")
                        text(f"{bar.low:.3g}")
                        box("colours").style(f"background: linear-gradient(to right, {', '.join(bar.colours)})")
                        text(f"{bar.high:.3g}")
        for entry, (_, words) in zip(self._entries, picture.legend, strict=True):
            entry.text = words


def _listed(arguments: Any) -> list[Any]:
    """NiceGUI unwraps a single argument."""
    return arguments if isinstance(arguments, list) else [arguments]


def differences(pinned: Scenario, present: Scenario) -> str:
    old, new = flat(pinned.to_table()), flat(present.to_table())
    lines = [
        f"{key}:  " + "  →  ".join(toml_value(table[key]) if key in table else "unset" for table in (old, new))
        for key in old | new
        if old.get(key) != new.get(key) and key != "description"
    ]
    return lines_up_to(MOST_DIFFERENCES, lines) or "Change a setting, or pick another scenario, to compare."
