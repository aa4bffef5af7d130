"""What the mouse and the keys do to the view, and which of it outlasts a change of the model."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from stromata.kernel.state import CELL_TYPE
from stromata.studio.showing.picking import Facts, Pick
from stromata.studio.showing.recording import Recording
from stromata.studio.showing.shots import Point, Shot
from stromata.studio.showing.view import View

# For a drag across the whole picture.
DEGREES_ACROSS = 240


class Looking:
    def __init__(self) -> None:
        self.view, self._box = View(), np.zeros(0)
        self.pick: Pick | None = None
        self._aimed_at: Recording | None = None

    def start_afresh(self) -> None:
        """The palette belongs to the user's eyes, and all else to a scenario."""
        self.view, self.pick = View(colour_blind=self.view.colour_blind), None

    def keep_to(self, runs: Sequence[Recording]) -> None:
        """Drop what these runs no longer have. The present run is the last."""
        if self.pick and self.pick.run not in runs:
            self.pick = None
        if runs and self.view.field not in (CELL_TYPE, *runs[-1].ranges):
            self.set(field=CELL_TYPE)
        if runs and not np.array_equal(box := runs[-1].lattice.box, self._box):
            self._box = box
            self.set(window=None, level=None)

    def set(self, **choices: Any) -> None:
        view = attrs.evolve(self.view, **choices)
        is_reframed = (view.cut, view.close_up) != (self.view.cut, self.view.close_up)
        self.view = attrs.evolve(view, window=None) if is_reframed else view

    def act(self, shot: Shot, gesture: str, numbers: Sequence[float]) -> None:
        """`shot` is the picture that it was made on. Places and distances are in shares of that picture's width."""
        view, lattice = self.view, shot.run.lattice
        match gesture, numbers:
            case "zoom", [factor, x, y] if factor > 0:
                self.view = view.zoomed(lattice, shot.unzoomed, factor, x, y)
            case "turn", [right, down] if not shot.flat:
                self.view = view.turned(DEGREES_ACROSS * right, DEGREES_ACROSS * down)
            case "turn" | "pan", [right, down]:
                self.view = view.panned(lattice, shot.unzoomed, right, down)
            case "slice", [spacings] if shot.look.cut == "slice":
                level = (shot.centre[2] if view.level is None else view.level) + spacings * lattice.spacing
                self.set(level=float(np.clip(level, *lattice.box[:, 2])))
            case "pick", [x, y, day]:
                self.pick = Pick.at(shot, day, Point(x, y))
            case "aim", _:
                self._aimed_at = shot.run
            case "unpick", _:
                self.pick = self._aimed_at = None
            case "fit", _:
                self.set(window=None, level=None, turn=0, tilt=0)

    def pick_if_aimed(self, shots: Sequence[Shot], view: View, day: float) -> None:
        """A key picks at the centre once a picture has caught up with the keys before it. `view` is the shots'."""
        if view == self.view:
            for shot in [shot for shot in shots if shot.run is self._aimed_at]:
                self.pick = Pick.at(shot, day, Point(0.5, 0.5))
            self._aimed_at = None

    def facts(self, shots: Sequence[Shot], day: float) -> tuple[int, Facts] | None:
        """Return the place of the picture that has the pick, and what it says."""
        pick = self.pick
        places = [place for place, shot in enumerate(shots) if pick and shot.run is pick.run]
        return (places[-1], pick.facts(shots[places[-1]], day)) if pick and places else None
