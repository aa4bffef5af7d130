"""Solve inertia (c - start) = ∇·(D ∇c) - loss c + gain, by conjugate gradients with a multigrid cycle.

Far from the cells a field hardly changes, so blocks that are right enough are left as they are. What is kept between
solves only saves work: it has no effect on a result.
"""

from typing import NamedTuple

import numpy as np

from stromata.space.multigrid import gradients
from stromata.space.multigrid.balance import NO_RATES, STRETCH, Balance, Rates, put, read_field, work_out
from stromata.space.multigrid.cycle import FLOOR, SHARED_ROWS, Cycle, clear, split
from stromata.space.multigrid.errors import SMALLEST, Errors
from stromata.space.multigrid.hierarchy import Hierarchy
from stromata.support.arrays import Array
from stromata.support.threads import Crew

MOST_ITERATIONS, ROUNDING = 500, 1e-12
# One iteration is not trusted to cut the error by more.
MOST_GAIN = 30
# Each new choice of blocks starts the gradients afresh. After so many, all blocks are taken.
MOST_CHOICES = 4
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
        self._found = np.zeros((2, len(self._blocks)))
        # By block: whether the last cycle had it, and whether the last solve moved it.
        self._is_cycled, self._is_moved = np.zeros((2, len(self._blocks)), np.bool_)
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
        balance, self._is_moved[:] = self._balance, False
        with Crew() as crew:
            self._take_in(crew, field, inertia, start)
            peak = float(balance.highest.max() if start is field else start.max())
            self._iterate(crew, accuracy)
            if self._is_closed and self._is_moved.all():
                self._keep_total(inertia, start, min(accuracy.of_largest, 1) * balance.highest.max())
            parts, top = split(self._level, np.flatnonzero(self._is_moved), crew), max(ceiling, peak)
            crew.run(gradients.write, parts, self._level, balance, balance.better, field, top, self._found)
        rise, fall = self._found[:, self._is_moved].max(axis=1, initial=0).tolist()
        return Move(rise, fall, max(peak, float(balance.highest.max())))

    def undo(self, field: Array) -> None:
        """Give the field its values from before the last solve."""
        blocks, balance = np.flatnonzero(self._is_moved), self._balance
        gradients.write(blocks, self._level, balance, balance.values, field, np.inf, self._found)

    def _take_in(self, crew: Crew, field: Array, inertia: float, start: Array) -> None:
        balance, level, stale = self._balance, self._level, self._blocks
        crew.run(read_field, crew.split(self._stretches, len(field) // SHARED_ROWS), balance, field)
        if start is field and inertia == self._inertia:
            stale = np.flatnonzero(self.hierarchy.with_neighbours(balance.is_stale))
        crew.run(work_out, split(level, stale, crew), level, balance, inertia, np.zeros(0) if start is field else start)
        balance.is_stale[:], self._inertia = False, inertia if start is field else np.nan

    def _iterate(self, crew: Crew, accuracy: Accuracy) -> None:
        """Go on until the values are that accurate, or right to their rounding."""
        balance, errors = self._balance, Errors(self.hierarchy, self._balance, crew)
        by_blocks = bool(accuracy.left_alone) and errors.can_be_seen
        choices = MOST_CHOICES if by_blocks and errors.fewest < len(self._blocks) else 0
        is_chosen = errors.choose(accuracy.left_alone) if choices else np.ones_like(self._is_moved)
        if balance.local_error[is_chosen].max(initial=0) < SMALLEST:
            return
        descent, change = self._descent(crew, is_chosen), 0.0
        for number in range(MOST_ITERATIONS):
            # Asking twice gets the far field right at once. But at a barrier it can overshoot, and so stall the rest.
            error_before, moved = descent.step(None if number else self.hierarchy.levels[self.hierarchy.block_depth])
            change, largest = max(change, moved), balance.highest.max() + SMALLEST
            allowed = min(accuracy.of_largest * largest, accuracy.of_change * (change + SMALLEST))
            if error_before <= max(allowed * is_chosen.all(), ROUNDING * max(largest, change), SMALLEST):
                return
            if error_before > MOST_GAIN * allowed or not by_blocks:
                continue
            if (left := errors.now()).max() <= allowed:
                return
            is_needed = left > allowed / 3
            spreads = (left[~is_chosen] > allowed / 2).any()
            if choices and (spreads or 3 * is_needed.sum() + errors.fewest < 2 * is_chosen.sum()):
                choices -= 1
                is_chosen = (self.hierarchy.with_neighbours(is_needed) if spreads else is_needed) | (not choices)
                descent = self._descent(crew, is_chosen)
        raise FloatingPointError("the diffusion solver did not converge")

    def _descent(self, crew: Crew, is_chosen: Array) -> gradients.Descent:
        hierarchy, of_blocks = self.hierarchy, self.hierarchy.levels[self.hierarchy.block_depth]
        chosen = reached = np.flatnonzero(is_chosen)
        if not is_chosen.all():
            clear(hierarchy.levels[: hierarchy.block_depth], dropped := np.flatnonzero(self._is_cycled & ~is_chosen))
            gradients.turn(dropped, self._level, self._balance, 0.0, 0.0)
            of_blocks.sink[:], of_blocks.load[:] = HOLD * of_blocks.outflow + FLOOR, 0
            reached = np.flatnonzero(hierarchy.with_neighbours(is_chosen))
        self._is_cycled, self._is_moved, self._balance.is_stale[chosen] = is_chosen, self._is_moved | is_chosen, True
        cycle = Cycle(hierarchy.levels, hierarchy.block_depth, chosen, crew)
        return gradients.Descent(self._level, self._balance, cycle, chosen, reached, crew)

    def _keep_total(self, inertia: float, start: Array, error: float) -> None:
        """What the iteration left must not add or take any. That is spread so that each site moves little."""
        balance, sink = self._balance, self._level.sink
        values = np.maximum(balance.better, 0, out=balance.better)
        due = np.einsum("i,i", balance.weights, balance.gain + inertia * start[balance.sites].astype(float, copy=False))
        lacking = due - np.einsum("i,i", sink, values)
        while due > 0:
            shares, is_whole = np.minimum(values, error), error >= balance.highest.max()
            if (room := np.einsum("i,i", sink, shares)) > abs(lacking) or is_whole:
                values += shares * (lacking / room if room else 0)
                return
            error = 4 * error + SMALLEST
