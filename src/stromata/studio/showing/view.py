"""How the runs are looked at: the colouring, the cut, and where the camera is."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from stromata.kernel.state import CELL_TYPE
from stromata.render.balls import screen_axes
from stromata.render.look import Cut, PictureOptions
from stromata.render.scene import VIEW_DIRECTION
from stromata.space.lattice import Lattice
from stromata.studio.showing.recording import Recording
from stromata.support.arrays import Array

# In degrees. Straight from above, a camera has no upright.
STEEPEST = 85
LEAST_SPACINGS_ACROSS = 8
_AROUND = math.degrees(math.atan2(VIEW_DIRECTION[1], VIEW_DIRECTION[0]))
_HEIGHT = math.degrees(math.asin(VIEW_DIRECTION[2] / np.linalg.norm(VIEW_DIRECTION)))


class Window(NamedTuple):
    """The square that a picture shows, in mm. Its centre has three coordinates in 2D too."""

    centre: tuple[float, ...]
    half_width: float


@attrs.frozen
class View:
    """A point of a picture is given in shares of its width, from its top left corner.

    cells_over  whether cells are drawn over a site field
    cut         for 3D runs
    turn, tilt  in degrees from the usual camera
    level       the slice's z in mm, once it has been moved
    window      what all pictures show, once one has been zoomed or moved
    """

    field: str = CELL_TYPE
    colour_blind: bool = False
    close_up: bool = False
    cells_over: bool = True
    cut: Cut = "slice"
    turn: float = 0
    tilt: float = 0
    level: float | None = None
    window: Window | None = None

    def look(self, run: Recording) -> PictureOptions:
        return PictureOptions(
            field=self.field if self.field in run.ranges else CELL_TYPE,
            palette="colour-blind" if self.colour_blind else "paper",
            frame="tumor" if self.close_up or self.turns(run.lattice) else "region",
            cut=None if run.lattice.dimensions == 2 else self.cut,
        )

    def turns(self, lattice: Lattice) -> bool:
        return lattice.dimensions == 3 and self.cut != "slice"

    def turned(self, right: float, down: float) -> "View":
        tilt = min(max(self.tilt + down, -STEEPEST - _HEIGHT), STEEPEST - _HEIGHT)
        return attrs.evolve(self, turn=(self.turn - right) % 360, tilt=tilt)

    @property
    def direction(self) -> Array:
        around, up = np.radians([_AROUND + self.turn, _HEIGHT + self.tilt])
        return np.array([np.cos(around) * np.cos(up), np.sin(around) * np.cos(up), np.sin(up)])

    def axes(self, lattice: Lattice) -> Array:
        """Return the unit vectors to the picture's right and to its bottom."""
        return screen_axes(self.direction)[:2] if self.turns(lattice) else np.array([[1.0, 0, 0], [0, -1, 0]])

    def panned(self, lattice: Lattice, shown: Window, right: float, down: float) -> "View":
        centre, half_width = self.window or shown
        return self._at(lattice, centre - 2 * half_width * np.array([right, down]) @ self.axes(lattice), half_width)

    def zoomed(self, lattice: Lattice, shown: Window, factor: float, x: float, y: float) -> "View":
        """What is at the point stays there. Zooming out ends with the whole region in the middle."""
        (centre, before), sides = self.window or shown, np.ptp(lattice.box, axis=0)
        whole = float(np.linalg.norm(sides) if self.turns(lattice) else sides[:2].max()) / 2
        after = max(before / factor, min(LEAST_SPACINGS_ACROSS * lattice.spacing / 2, before))
        if factor < 1 and after >= whole:
            if self.close_up or self.turns(lattice):
                return self._at(lattice, np.append(lattice.box.mean(axis=0), 0)[:3], max(whole, before))
            return attrs.evolve(self, window=None)
        return self._at(lattice, centre + (before - after) * (2 * np.array([x, y]) - 1) @ self.axes(lattice), after)

    def _at(self, lattice: Lattice, centre: Array, half_width: float) -> "View":
        centre[: lattice.dimensions] = np.clip(centre[: lattice.dimensions], *lattice.box)
        return attrs.evolve(self, window=Window(tuple(centre.tolist()), half_width))
