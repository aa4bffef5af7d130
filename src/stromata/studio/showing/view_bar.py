"""The controls of the view, above the pictures."""

from collections.abc import Callable, Sequence
from typing import Any

from nicegui import ui

from stromata.kernel.state import CELL_TYPE
from stromata.studio.showing.looking import Looking
from stromata.studio.showing.painter import level_text
from stromata.studio.showing.shots import Shot
from stromata.studio.widgets import box, choice, text

CUTS = {"slice": "Slice", "cutaway": "Cut-away", "branches": "Whole"}


class ViewBar:
    """`Looking` holds the view, and the controls only show it. So whatever resets the view resets them."""

    def __init__(self, looking: Looking, changed: Callable[[], None]) -> None:
        self._looking, self._changed, self._is_showing = looking, changed, False
        with box("group"):
            text("Colour by", "help")
            self._field = choice({CELL_TYPE: "cell type"}, CELL_TYPE, "Colour by", self._changer("field"))
        names = {"cells_over": "Cells", "close_up": "Close-up", "colour_blind": "Colour-blind"}
        self._ticks = {name: self._tick_box(label, name) for name, label in names.items()}
        self._ticks["cells_over"].props("title='Draw the cells over the field'").visible = False
        with box("group depth") as self._depth:
            self._cut = ui.toggle(CUTS, value="slice", on_change=lambda event: self._changer("cut")(event.value))
            self._cut.props("dense no-caps unelevated")
            self._level = ui.slider(min=0, max=1, value=0).props("dense aria-label='Height of the slice'")
            self._level.on("update:model-value", lambda event: self._move_slice(float(event.args)), throttle=0.05)
            self._height = text("", "height")
        self._depth.visible, self._spacing = False, 1.0

    def _tick_box(self, label: str, name: str) -> ui.checkbox:
        return ui.checkbox(label, on_change=lambda event: self._changer(name)(event.value)).props("dense")

    def _changer(self, name: str) -> Callable[[Any], None]:
        def change(value: Any) -> None:
            if not self._is_showing:
                self._looking.set(**{name: value})
                self._changed()

        return change

    def _move_slice(self, spacings: float) -> None:
        self._changer("level")(spacings * self._spacing)

    def show(self, shots: Sequence[Shot]) -> None:
        """The present run is the last."""
        view, self._is_showing = self._looking.view, True
        try:
            fields = {name: name.replace("_", " ") for name in (CELL_TYPE, *shots[-1].run.ranges)}
            if (fields, view.field) != (self._field.options, self._field.value):
                self._field.set_options(fields, value=view.field if view.field in fields else CELL_TYPE)
            for name, tick in self._ticks.items():
                tick.value = getattr(view, name)
            self._ticks["cells_over"].visible = any(shot.flat and shot.look.fills_sites(shot.run) for shot in shots)
            self._ticks["close_up"].visible = any(shot.flat for shot in shots)
            solids = [shot for shot in shots if shot.look.cut]
            self._depth.visible, self._cut.value = bool(solids), view.cut
            self._level.visible = self._height.visible = view.cut == "slice"
            if solids:
                self._show_level(solids[-1], solids[-1].centre[2] if view.level is None else view.level)
        finally:
            self._is_showing = False

    def _show_level(self, shot: Shot, level: float) -> None:
        """The slider counts spacings from z = 0."""
        self._spacing = shot.run.lattice.spacing
        low, high = shot.run.lattice.box[:, 2] / self._spacing
        self._level.min, self._level.max = -int(-low // 1), int(high // 1)
        self._level.value, self._height.text = round(level / self._spacing), level_text(level)
