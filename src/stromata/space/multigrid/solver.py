"""Solve inertia (c - start) = ∇·(D ∇c) - loss c + gain, by conjugate gradients with a multigrid cycle.

Far from the cells a field hardly changes. So the coarse levels first estimate the error of each block, and those that
are right enough are left as they are. What is kept between solves only saves work: it has no effect on a result.
"""

from typing import NamedTuple

import numpy as np

from stromata.space.multigrid import gradients
from stromata.space.multigrid.balance import NO_RATES, STRETCH, Balance, Rates, put, read_field, work_out
from stromata.space.multigrid.cycle import SHARED_ROWS, Cycle, clear, split
from stromata.space.multigrid.hierarchy import Hierarchy
from stromata.support.arrays import Array
from stromata.support.threads import Crew

MOST_ITERATIONS = 500
# One iteration is not trusted to cut the error by more.
MOST_GAIN = 30
ROUNDING, SMALLEST = 1e-12, 1e-140
# So many rows are solved for even if they could be left, as that costs next to nothing.
FEWEST_ROWS = 10_000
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
    """`sites` are those to be solved, among `count`, in the hierarchy's order. `is_closed` if none has a source."""

    def __init__(self, hierarchy: Hierarchy, sites: Array, count: int, *, is_closed: bool) -> None:
        self.hierarchy, self._level, self._is_closed = hierarchy, hierarchy.levels[0], is_closed
        self._balance = Balance(self._level, sites, hierarchy.rows, count)
        self._blocks, self._stretches = np.arange(len(self._level.first_rows)), np.arange(0, count, STRETCH)
        self._found, self._solved, self._written = np.zeros((2, len(self._blocks))), self._blocks[:0], self._blocks[:0]
        self._fewest = FEWEST_ROWS * len(self._blocks) // len(sites)
        self._rates, self._inertia = NO_RATES, np.nan

    def set_weights(self, weights: Array) -> None:
        """Call it too when the hierarchy has been scaled."""
        self._balance.weights[self.hierarchy.rows], self._balance.is_stale[:] = weights, True

    def set_supply(self, sites: Array, flows: Array) -> None:
        put(self._balance, self._balance.supply, sites, flows)

    def set_rates(self, rates: Rates) -> None:
        balance, last, self._rates = self._balance, self._rates, rates
        if (rates.other_loss, rates.other_gain) != (last.other_loss, last.other_gain):
            balance.loss[:], balance.gain[:], balance.is_stale[:] = rates.other_loss, rates.other_gain, True
        elif rates.sites is not last.sites:
            is_rated = np.zeros(len(balance.rows), np.bool_)
            is_rated[rates.sites] = True
            left = last.sites[~is_rated[last.sites]]
            put(balance, balance.loss, left, np.full(len(left), rates.other_loss))
            put(balance, balance.gain, left, np.full(len(left), rates.other_gain))
        put(balance, balance.loss, rates.sites, rates.loss)
        put(balance, balance.gain, rates.sites, rates.gain)

    def solve(self, field: Array, inertia: float, start: Array, accuracy: Accuracy, ceiling: float) -> Move:
        """Improve the field, which may also be the start. No value will be above both `ceiling` and the start's."""
        balance, self._written = self._balance, self._blocks[:0]
        with Crew() as crew:
            self._take_in(crew, field, inertia, start)
            peak = float(balance.highest.max() if start is field else start.max())
            blocks, error_left = self._blocks_to_solve(crew, accuracy.left_alone)
            if balance.local_error[blocks].max(initial=0) < SMALLEST:
                return Move(0.0, 0.0, peak)
            balance.is_stale[blocks] = True
            self._iterate(crew, blocks, accuracy, error_left)
            if self._is_closed and len(blocks) == len(self._blocks):
                self._keep_total(inertia, start)
            self._written, top = blocks, max(ceiling, peak)
            parts = split(self._level, blocks, crew)
            crew.run(gradients.write, parts, self._level, balance, balance.better, field, top, self._found)
        rise, fall = self._found[:, blocks].max(axis=1).tolist()
        return Move(rise, fall, max(peak, float(balance.highest.max())))

    def undo(self, field: Array) -> None:
        """Give the field its values from before the last solve."""
        gradients.write(self._written, self._level, self._balance, self._balance.values, field, np.inf, self._found)

    def _take_in(self, crew: Crew, field: Array, inertia: float, start: Array) -> None:
        balance, level, stale = self._balance, self._level, self._blocks
        crew.run(read_field, crew.split(self._stretches, len(field) // SHARED_ROWS), balance, field)
        if start is field and inertia == self._inertia:
            stale = np.flatnonzero(self._with_neighbours(balance.is_stale))
        crew.run(work_out, split(level, stale, crew), level, balance, inertia, np.zeros(0) if start is field else start)
        balance.is_stale[:], self._inertia = False, inertia if start is field else np.nan

    def _with_neighbours(self, by_block: Array) -> Array:
        """Return the highest of each block's value and its neighbours'."""
        return by_block if len(by_block) == 1 else by_block.take(self.hierarchy.block_neighbours).max(axis=0)

    def _errors(self, cycle: Cycle, blocks: Array) -> Array:
        """Estimate these blocks' errors, with a cycle that starts at their own level."""
        level, rows = self.hierarchy.levels[self.hierarchy.block_depth], self.hierarchy.block_rows[blocks]
        residuals = self._balance.block_residual[blocks]
        level.load[rows] = residuals / (scale := np.abs(residuals).max() + SMALLEST) + gradients.FLOOR
        cycle.run(level)
        return np.abs(level.values[rows]) * scale + LOCAL_SPREAD * self._balance.local_error[blocks]

    def _blocks_to_solve(self, crew: Crew, left_alone: float) -> tuple[Array, float]:
        """Also return the largest error in the others."""
        balance, hierarchy, count = self._balance, self.hierarchy, len(self._blocks)
        fewest, (between_sites, to_sources) = self._fewest, hierarchy.coarsest_flows
        # If little holds the field's level, the cycle cannot see an error that is the same everywhere.
        if not left_alone or fewest >= count or balance.block_sink.sum() + to_sources < between_sites / 2:
            return self._blocks, 0.0
        hierarchy.levels[hierarchy.block_depth].sink[hierarchy.block_rows] = balance.block_sink
        errors = self._errors(Cycle(hierarchy, hierarchy.block_depth, self._blocks, crew), self._blocks)
        allowed = left_alone * max(balance.highest.max(), errors.max()) + SMALLEST
        errors = np.maximum(errors, self._with_neighbours(balance.local_error))  # Its source may be at the edge.
        shares = errors / np.clip(SHARE_OF_OWN * balance.highest, LEAST_SHARE * allowed, allowed)
        left = max(count - 2 * np.count_nonzero(shares > 1) - fewest - 1, 0)
        is_left = shares < max(np.partition(shares, left)[left], WORTH_TAKING)
        return np.flatnonzero(~is_left), float(errors[is_left].max(initial=0))

    def _cycle_for(self, crew: Crew, blocks: Array) -> Cycle:
        hierarchy, of_blocks = self.hierarchy, self.hierarchy.levels[self.hierarchy.block_depth]
        if len(blocks) < len(self._blocks):
            is_dropped = np.zeros(len(self._blocks), np.bool_)
            is_dropped[self._solved], is_dropped[blocks] = True, False
            clear(hierarchy, dropped := np.flatnonzero(is_dropped))
            gradients.turn(dropped, self._level, self._balance, 0.0, 0.0)
            of_blocks.sink[:], of_blocks.load[:] = HOLD * of_blocks.outflow + gradients.FLOOR, 0
        self._solved = blocks
        return Cycle(hierarchy, 0, blocks, crew)

    def _iterate(self, crew: Crew, blocks: Array, accuracy: Accuracy, error_left: float) -> None:
        """Go on until the values are that accurate, or right to their rounding. Blocks may drop out on the way."""
        balance, found, scale = self._balance, self._found, self._balance.local_error[blocks].max()
        cycle, values, previous, change = self._cycle_for(crew, blocks), balance.values, np.inf, 0.0
        for _ in range(MOST_ITERATIONS):
            shared = cycle.parts, self._level, balance
            crew.run(gradients.load_residual, *shared, scale)
            cycle.run(self._level)
            crew.run(gradients.measure, *shared, found)
            product, error = scale * found[0, blocks].sum(), scale * found[1, blocks].max()
            if change and error < SMALLEST:
                return
            crew.run(gradients.turn, *shared, scale, product / previous)
            crew.run(gradients.find_image, *shared, found)
            if not 0 < (curvature := found[0, blocks].sum()) < np.inf:
                break
            crew.run(gradients.advance, *shared, values, length := product / curvature)
            values, previous, change = balance.better, product, max(change, abs(length) * found[1, blocks].max())
            largest = balance.highest.max() + SMALLEST
            allowed = min(accuracy.of_largest * largest - error_left, accuracy.of_change * (change + SMALLEST))
            # The cycle's result estimates the error before this move. What is left is estimated more roughly.
            if error <= max(allowed, ROUNDING * max(largest, change)):
                return
            if error > MOST_GAIN * allowed or not self.hierarchy.block_depth:
                continue
            errors = self._errors(cycle, blocks)
            if errors.max() <= allowed:
                return
            is_done = errors <= allowed / 2
            if accuracy.left_alone and 2 * is_done.sum() > len(blocks) + self._fewest:
                blocks, error_left = blocks[~is_done], error_left + errors[is_done].max()
                cycle, previous = self._cycle_for(crew, blocks), np.inf
        raise FloatingPointError("the diffusion solver did not converge")

    def _keep_total(self, inertia: float, start: Array) -> None:
        """What the iteration left must not add or take any."""
        balance = self._balance
        values = np.maximum(balance.better, 0, out=balance.better)
        due = np.einsum("i,i", balance.weights, balance.gain + inertia * start[balance.sites].astype(float, copy=False))
        if due > 0 and (total := np.einsum("i,i", self._level.sink, values)) > 0:
            values *= due / total
