"""Notice when a tumor has filled its region, since its curves then level off for no reason of its own."""

import bisect
from functools import cached_property

import numpy as np

from stromata.kernel.calls import errors_of
from stromata.kernel.model import Model
from stromata.kernel.state import State
from stromata.support.arrays import Array

# A tumor that began with over this share of its present cells was meant to be confluent.
MOST_AT_THE_START = 0.75
# Of the room: with this share a tumor has filled it, and with less than that one it is not looked at.
FULL, LEAST = 0.9, 0.1
# Deaths leave gaps, or a hollow. Such a tumor has filled the region once it has gained under 1% in the last tenth of
# its time, holds half of the outermost sites, and is on or beside nearly all of them.
LEVEL, LATELY = 1.01, 0.9
RIM_HELD, RIM_REACHED = 0.5, 0.9
MOST_SITES_PROBED = 20_000
DAYS_BEFORE_SKIPPING = 30


class Crowding:
    """It reads the present state and the rows of metrics alone, so a resumed run is judged as any other."""

    def __init__(self, model: Model, state: State) -> None:
        self._model, self._state, self._said = model, state, False
        kinds = model.cell_types
        tumor = [kind.bulk or kind.invasive for kind in kinds]
        self._is_tumor = np.array([False, *(tumor if any(tumor) else (kind.living for kind in kinds))])
        self._is_obstacle = np.array([False, *(not kind.living for kind in kinds)]) & ~self._is_tumor
        self._sites = int(np.count_nonzero(state.lattice.inside))

    def is_due(self) -> bool:
        """It looks on every day at first, and then ever less often, so that a run of many quick days loses no time."""
        day, part = divmod(self._state.step, self._state.steps_per_day)
        return not part and not day % (day // DAYS_BEFORE_SKIPPING + 1)

    def notice(self, rows: Array) -> str | None:
        """Return it once. Each row begins with the day and the count of each type."""
        counts = self._state.occupancy.counts
        cells, room = counts @ self._is_tumor, self._sites - counts @ self._is_obstacle
        if self._said or cells <= LEAST * room or self._cells_in(rows[0]) > MOST_AT_THE_START * cells:
            return None
        if cells < FULL * room:
            earlier = rows[max(bisect.bisect(rows, LATELY * self._state.day, key=lambda row: row[0]) - 1, 0)]
            if cells > LEVEL * self._cells_in(earlier) or not self._lines_the_rim():
                return None
        self._said = True
        return (
            f"by day {round(self._state.day, 2):g} the tumor has filled the region to its edge"
            f" ({cells / room:.0%} of its room), so its curves level off; if that is not meant, enlarge [geometry]"
        )

    def _cells_in(self, row: Array) -> float:
        return sum(count for count in row[: len(self._is_tumor)][self._is_tumor].tolist() if count == count)

    def _lines_the_rim(self) -> bool:
        rim = self._rim[~self._is_obstacle[self._state.codes[self._rim]]]
        held = self._is_tumor[self._state.codes[rim]]
        reached = held | (self._state.occupancy.contacts[rim] > 0)
        return bool(len(rim) and held.mean() >= RIM_HELD and reached.mean() >= RIM_REACHED)

    @cached_property
    def _rim(self) -> Array:
        """An even sample of the sites within a spacing of the edge. Asking for neighbours would cut every cell."""
        lattice = self._state.lattice
        sites = np.arange(0, len(lattice), len(lattice) // MOST_SITES_PROBED + 1)
        sites = sites[lattice.inside[sites]]
        steps = lattice.spacing * np.vstack([np.eye(lattice.dimensions), -np.eye(lattice.dimensions)])
        points = (lattice.positions[sites, None] + steps).reshape(-1, lattice.dimensions)
        within = ((points >= lattice.box[0]) & (points <= lattice.box[1])).all(axis=1)
        with errors_of(self._model.parts[0], f"On day {self._state.day:g}"):
            within[within] = self._model.geometry.contains(points[within])
        return sites[~within.reshape(len(sites), len(steps)).all(axis=1)]
