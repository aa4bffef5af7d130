"""Solve inertia (c - start) = ∇·(D ∇c) - loss c + gain, by conjugate gradients with a multigrid cycle.

Far from the cells a field hardly changes. So the coarse levels first estimate the error of each block, and those that
are right enough are left as they are. What is kept between solves only saves work: it has no effect on a result.
"""

from typing import NamedTuple

import numpy as np

from stromata.space.multigrid import gradients
from stromata.space.multigrid.balance import Balance, Rates, put, read_field, work_out
from stromata.space.multigrid.bunches import BUNCH
from stromata.space.multigrid.cycle import SHARED_ROWS, Cycle
from stromata.space.multigrid.hierarchy import Hierarchy
from stromata.support.arrays import Array
from stromata.support.threads import Crew

MOST_ITERATIONS = 500
ROUNDING, SMALLEST = 1e-12, 1e-140
# So many rows are solved for even if they could be left, as that costs next to nothing.
FEWEST_ROWS = 20_000
# A row's own error, once its neighbours follow, is up to this many times what it would be alone.
LOCAL_SPREAD = 4
# Where there is little of a substance, a block that is left must also be right to this share of its own highest value,
# down to the second share of what is allowed elsewhere.
SHARE_OF_OWN, LEAST_SHARE = 0.01, 1e-3
# Blocks with over this share of their allowed error are taken along, if that at most doubles the work. Else all would
# soon be at the brink together.
WORTH_TAKING = 1 / 16
# In the cycle, a block that is left is held in place by a sink of this many times its links.
HOLD = 4


class Accuracy(NamedTuple):
    """The error's estimate must be below these shares of the largest value, and of the largest change to the guess.

    A block whose error is below the share `left_alone` of the largest value need not be solved at all.
    """

    of_largest: float
    of_change: float
    left_alone: float = 0.0


class Move(NamedTuple):
    """The most that a solve raised and lowered a site, and the highest value before or after it."""

    rise: float
    fall: float
    peak: float

    @property
    def size(self) -> float:
        return max(self.rise, self.fall)


class Solver:
    """`sites` are the field's, in the hierarchy's order. `is_closed` if none is linked to a source."""

    def __init__(self, hierarchy: Hierarchy, sites: Array, *, is_closed: bool) -> None:
        self.hierarchy, self._level, self._is_closed = hierarchy, hierarchy.levels[0], is_closed
        self._balance = balance = Balance()
        firsts, count = self._level.first_rows, len(self._level.load)
        for name in ("weights", "loss", "gain", "supply", "values", "residual", "direction", "image"):
            setattr(balance, name, np.zeros(count))
        for name in ("block_residual", "block_sink", "largest_residual", "local_error", "highest"):
            setattr(balance, name, np.zeros(len(firsts)))
        self._blocks, self._found = np.arange(len(firsts)), np.zeros((2, len(firsts)))
        balance.blocks_of_bunches = np.searchsorted(firsts, np.arange(0, count, BUNCH), "right") - 1
        balance.is_stale, balance.sites = np.ones(len(firsts), np.bool_), np.zeros(count, np.uint32)
        balance.sites[hierarchy.rows] = sites
        self._rows_of_sites = np.zeros(sites.max() + 1, np.uint32)
        self._rows_of_sites[sites] = hierarchy.rows
        self._rated_rows, self._others, self._solved = np.zeros(0, np.uint32), (0.0, 0.0), self._blocks[:0]

    def set_weights(self, weights: Array) -> None:
        """Call it too when the hierarchy has been scaled."""
        self._balance.weights[self.hierarchy.rows], self._balance.is_stale[:] = weights, True
        self._block_weights = np.add.reduceat(self._balance.weights, self._level.first_rows)

    def set_supply(self, sites: Array, flows: Array) -> None:
        put(self._balance, self._balance.supply, self._rows_of_sites[sites], flows)

    def set_rates(self, rates: Rates) -> None:
        balance, rows, others = self._balance, self._rows_of_sites[rates.sites], (rates.other_loss, rates.other_gain)
        if others != self._others:
            balance.loss[:], balance.gain[:], balance.is_stale[:] = *others, True
        elif not np.array_equal(rows, self._rated_rows):
            for array, value in zip((balance.loss, balance.gain), others, strict=True):
                put(balance, array, self._rated_rows, np.full(len(self._rated_rows), value))
        self._rated_rows, self._others = rows, others
        put(balance, balance.loss, rows, rates.loss)
        put(balance, balance.gain, rows, rates.gain)

    def solve(self, field: Array, inertia: float, start: Array, accuracy: Accuracy, ceiling: float) -> Move:
        """Improve the field, which may also be the start. No value will be above both `ceiling` and the start's."""
        balance, level = self._balance, self._level
        with Crew() as crew:
            crew.run(read_field, self._split(crew, self._blocks), level, balance, field)
            stale = self._blocks if start is not field else np.flatnonzero(self._with_neighbours(balance.is_stale))
            crew.run(work_out, self._split(crew, stale), level, balance, inertia, start)
            balance.is_stale[:] = start is not field
            peak, blocks = float(balance.highest.max()), self._blocks_to_solve(crew, inertia, accuracy.left_alone)
            scale = float(balance.largest_residual[blocks].max(initial=0))
            if scale < SMALLEST:
                return self._swap(crew, self._blocks[:0], field, np.inf, peak)
            balance.is_stale[blocks] = True
            self._iterate(crew, self._cycle_for(crew, blocks, inertia, scale), blocks, scale, accuracy)
            if self._is_closed and len(blocks) == len(self._blocks):
                self._keep_total(inertia, start)
            return self._swap(crew, blocks, field, max(ceiling, peak), peak)

    def undo(self, field: Array) -> None:
        """Give the field its values from before the last solve."""
        gradients.swap(self._swapped, self._level, self._balance, field, np.inf, self._found)

    def _split(self, crew: Crew, blocks: Array) -> list[Array]:
        return crew.split(blocks, len(self._level.load) * len(blocks) // len(self._blocks) // SHARED_ROWS)

    def _with_neighbours(self, by_block: Array) -> Array:
        """Return the highest of each block's value and its neighbours'."""
        highest, links = by_block.copy(), self.hierarchy.block_links
        for one, other in (links, links[::-1]) if len(by_block) > 1 else ():
            np.maximum.at(highest, one, by_block[other])
        return highest

    def _blocks_to_solve(self, crew: Crew, inertia: float, left_alone: float) -> Array:
        balance, hierarchy, count = self._balance, self.hierarchy, len(self._blocks)
        fewest, sinks = FEWEST_ROWS * count // len(hierarchy.rows), balance.block_sink + inertia * self._block_weights
        between_sites, to_sources = hierarchy.coarsest_flows
        # If little holds the field's level, the cycle cannot see an error that is the same everywhere.
        if not left_alone or fewest >= count or count == 1 or sinks.sum() + to_sources < between_sites / 2:
            return self._blocks
        level, scale = hierarchy.levels[hierarchy.block_depth], np.abs(balance.block_residual).max() + SMALLEST
        level.sink[hierarchy.block_rows] = sinks
        level.load[hierarchy.block_rows] = balance.block_residual / scale + gradients.FLOOR
        cycle = Cycle(hierarchy, hierarchy.block_depth, self._blocks, crew)
        cycle.take_sinks()
        cycle.run()
        errors = np.abs(level.values[hierarchy.block_rows]) * scale + LOCAL_SPREAD * balance.local_error
        allowed = left_alone * max(balance.highest.max(), errors.max()) + SMALLEST
        shares = self._with_neighbours(errors / np.clip(SHARE_OF_OWN * balance.highest, LEAST_SHARE * allowed, allowed))
        left = max(count - 2 * np.count_nonzero(shares > 1) - fewest - 1, 0)
        return np.flatnonzero(shares >= max(np.partition(shares, left)[left], WORTH_TAKING))

    def _cycle_for(self, crew: Crew, blocks: Array, inertia: float, scale: float) -> Cycle:
        hierarchy = self.hierarchy
        if len(dropped := np.setdiff1d(self._solved, blocks, assume_unique=True)):
            Cycle(hierarchy, 0, dropped, crew).clear()
            gradients.turn(dropped, self._level, self._balance, 0.0, 0.0)
        self._solved, of_blocks = blocks, hierarchy.levels[hierarchy.block_depth]
        of_blocks.sink[:], of_blocks.load[:] = HOLD * of_blocks.outflow + gradients.FLOOR, 0
        cycle = Cycle(hierarchy, 0, blocks, crew)
        crew.run(gradients.begin, cycle.parts, self._level, self._balance, inertia, scale)
        cycle.take_sinks()
        return cycle

    def _iterate(self, crew: Crew, cycle: Cycle, blocks: Array, scale: float, accuracy: Accuracy) -> None:
        """Go on until the values are that accurate, or right to their rounding."""
        shared, found = (cycle.parts, self._level, self._balance), self._found
        previous, change = np.inf, 0.0
        for _ in range(MOST_ITERATIONS):
            cycle.run()  # Its result estimates the error.
            crew.run(gradients.measure, *shared, found)
            product, error = scale * found[0, blocks].sum(), scale * found[1, blocks].max()
            if error < SMALLEST:
                return
            crew.run(gradients.turn, *shared, scale, product / previous)
            crew.run(gradients.find_image, *shared, found)
            if not 0 < (curvature := found[0, blocks].sum()) < np.inf:
                break
            crew.run(gradients.advance, *shared, product / curvature, scale, found)
            previous, change, largest = product, max(change, found[0, blocks].max()), self._balance.highest.max()
            allowed = min(accuracy.of_largest * (largest + SMALLEST), accuracy.of_change * (change + SMALLEST))
            if error <= max(allowed, ROUNDING * max(largest, change)):
                return
        raise FloatingPointError("the diffusion solver did not converge")

    def _keep_total(self, inertia: float, start: Array) -> None:
        """What the iteration left must not add or take any."""
        balance = self._balance
        values = np.maximum(balance.values, 0, out=balance.values)
        due = np.einsum("i,i", balance.weights, balance.gain + inertia * start[balance.sites].astype(float, copy=False))
        if due > 0 and (total := np.einsum("i,i", self._level.sink, values)) > 0:
            values *= due / total

    def _swap(self, crew: Crew, blocks: Array, field: Array, ceiling: float, peak: float) -> Move:
        self._swapped = blocks
        crew.run(gradients.swap, self._split(crew, blocks), self._level, self._balance, field, ceiling, self._found)
        rise, fall = self._found[:, blocks].max(axis=1, initial=0).tolist()
        return Move(rise, fall, max(peak, float(self._balance.highest.max())))
