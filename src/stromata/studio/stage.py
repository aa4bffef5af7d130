"""The pictures of the present run and the pinned one, each with its title and legend."""

from collections.abc import Callable, Sequence

from nicegui import events, ui

from stromata.scenario.descriptions import toml_value
from stromata.scenario.scenario import Scenario
from stromata.scenario.toml_files import flat
from stromata.studio.painter import Picture, day_text
from stromata.studio.recording import Recording
from stromata.studio.widgets import box, text

MOST_DIFFERENCES = 5
DEGREES_PER_PIXEL = 0.5
# It sends how far the pointer has gone, ten times a second and on release.
DRAG = """event => {
    const picture = event.currentTarget; let from = event, sent = 0;
    const send = to => { emit(to.clientX - from.clientX, to.clientY - from.clientY); from = to; sent = to.timeStamp };
    picture.setPointerCapture(event.pointerId);
    picture.onpointermove = to => to.timeStamp - sent > 100 && send(to);
    picture.onpointerup = send;
    picture.onlostpointercapture = () => picture.onpointermove = picture.onpointerup = null }"""


class Stage:
    def __init__(self, on_turn: Callable[[float, float], None]) -> None:
        with box("stage"):
            with box("panels"):
                self._panels = [Panel("pinned", on_turn), Panel("present", on_turn)]
            self._differences = text("", "differences")
        self._compared: Sequence[Recording] = ()

    def show(self, runs: Sequence[Recording], pictures: Sequence[Picture]) -> None:
        """The present run is the last."""
        absent = len(self._panels) - len(runs)
        for place, panel in enumerate(self._panels):
            panel.visible = place >= absent
        for panel, run, picture in zip(self._panels[absent:], runs, pictures, strict=True):
            panel.show(run, picture)
        if runs != self._compared:
            self._compared = runs
            self._differences.text = differences(runs[0].scenario, runs[1].scenario) if len(runs) == 2 else ""


class Panel(ui.element):
    def __init__(self, role: str, on_turn: Callable[[float, float], None]) -> None:
        super().__init__()
        self.visible = False
        self._legend_shown: object = None
        with self.classes(f"panel {role}"):
            with box("panel-head"):
                text("pinned" if role == "pinned" else "", "tag")
                self._name, self._day = text("", "name"), text("", "day")
            with box("picture") as frame:
                self._image = ui.element("img").props("draggable=false alt='The tumor'")
                self._scale_bar = text("", "scale-bar")
                self._hint = text("", "hint")
            self._legend = box("legend")
        self._entries: list[ui.label] = []
        self._on_turn = on_turn
        frame.on("pointerdown", self._dragged, js_handler=DRAG)

    def _dragged(self, event: events.GenericEventArguments) -> None:
        if self._hint.text:
            self._on_turn(*(DEGREES_PER_PIXEL * float(pixels) for pixels in event.args))

    def show(self, run: Recording, picture: Picture) -> None:
        self._name.text, self._day.text = run.scenario.name, f"day {day_text(picture.day)}"
        self._image.props["src"] = picture.source
        self._hint.text = "Drag to turn" if picture.turns else ""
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
                        text(f"{bar.label}:  {bar.low:.3g}")
                        box("colours").style(f"background: linear-gradient(to right, {', '.join(bar.colours)})")
                        text(f"{bar.high:.3g}")
        for entry, (_, words) in zip(self._entries, picture.legend, strict=True):
            entry.text = words


def differences(pinned: Scenario, present: Scenario) -> str:
    old, new = flat(pinned.to_table()), flat(present.to_table())
    lines = [
        f"{key}:  " + "  →  ".join(toml_value(table[key]) if key in table else "unset" for table in (old, new))
        for key in old | new
        if old.get(key) != new.get(key) and key != "description"
    ]
    more = [f"and {len(lines) - MOST_DIFFERENCES} more"] if len(lines) > MOST_DIFFERENCES else []
    return "\n".join(lines[:MOST_DIFFERENCES] + more) or "Change a setting, or pick another scenario, to compare."
