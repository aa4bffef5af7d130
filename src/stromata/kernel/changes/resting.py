"""Pass over the sites where the equations would change nothing, for as long as no cell comes near."""

import numpy as np

from stromata.kernel.changes.solving import FIRST, LEAST_SHARE, NOW, System, rates_at
from stromata.kernel.formulas.machine import DOUBLE, read_column
from stromata.kernel.occupancy import BLOCK_SITES
from stromata.kernel.state import State
from stromata.support.arrays import Array
from stromata.support.bundles import at_address
from stromata.support.compiling import compiled_callee, compiled_in_place

# A site rests only if even this many times its change would be lost in rounding.
SAFETY = 2.0


class Unrest:
    """The blocks of sites that may change in a stretch of time. A cell alters only its own site and those beside it."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._seen, self._near_cells, self._blocks = np.zeros((3, len(state.occupancy.reached)), np.bool_)
        self._sites: Array | None = None

    def survey(
        self, system: System, region: Array, start: float, end: float, drivers: list[tuple[Array, Array]]
    ) -> None:
        """`drivers` has the values and the slopes of each substance that is read, and that changes meanwhile."""
        self._blocks, self._sites = self._near_cells.copy(), None
        for values, slopes in drivers:  # One that moves much could pass through a narrow band in which it acts.
            moving = np.flatnonzero(np.abs(slopes) > LEAST_SHARE * values.max() / (end - start))
            self._blocks[moving // BLOCK_SITES] = True
        _mark_changing(system, region, start, end, self._blocks)

    def sites(self) -> Array:
        """Return those of the region, in ascending order."""
        lattice = self._state.lattice
        if len(new := np.flatnonzero(self._state.occupancy.reached > self._seen)):
            near = np.append(new, lattice.neighbours(self._sites_of(new))[1] // BLOCK_SITES)
            self._sites = self._sites if self._blocks[near].all() else None
            self._seen[new] = self._near_cells[near] = self._blocks[near] = True
        if self._sites is None:
            self._sites = self._sites_of(np.flatnonzero(self._blocks))
        return self._sites

    def _sites_of(self, blocks: Array) -> Array:
        sites = (BLOCK_SITES * blocks[:, None] + np.arange(BLOCK_SITES)).ravel()
        sites = sites[: np.searchsorted(sites, len(self._state.lattice))]
        return sites[self._state.lattice.inside[sites]]


@compiled_callee
def _mark_changing(system: System, sites: Array, start: float, end: float, blocks: Array) -> None:
    for site in sites:
        for is_last in range(1 + system.progress.runs_on):
            if not blocks[site // BLOCK_SITES]:
                blocks[site // BLOCK_SITES] = _would_change(system, site, end if is_last else start, end - start)


@compiled_in_place
def _would_change(system: System, site: int, day: float, days: float) -> bool:
    work, changes = system.work, False
    for number in range(len(system.unknowns)):
        work[NOW, number] = read_column(system, system.unknowns[number].column, site)
    rates_at(system, site, day, NOW, FIRST)
    for number in range(len(system.unknowns)):
        unknown, value = system.unknowns[number], work[NOW, number]
        later = value + SAFETY * days * work[FIRST, number]
        later = later if system.columns[unknown.column].storage == DOUBLE else np.float64(np.float32(later))
        changes |= not (later == value and unknown.low <= value <= unknown.high)
        if unknown.cleared:
            changes |= at_address(unknown.cleared, np.float64)[site] != 0
    return changes
