"""Estimate each block's error at the cost of the coarse levels alone, and choose the blocks to solve."""

from functools import cached_property

import numpy as np

from stromata.space.multigrid.balance import Balance
from stromata.space.multigrid.cycle import FLOOR, Cycle
from stromata.space.multigrid.hierarchy import Hierarchy
from stromata.support.arrays import Array
from stromata.support.threads import Crew

SMALLEST = 1e-140
# A row's own error, once its neighbours follow, is up to this many times what it would be alone.
LOCAL_SPREAD = 6
# So many rows are solved for even if they could be left, as that costs next to nothing.
FEWEST_ROWS = 10_000
# Where there is little of a substance, a block that is left must also be right to this share of its own highest value,
# down to the second share of what is allowed elsewhere.
SHARE_OF_OWN, LEAST_SHARE = 0.01, 1e-3
# Blocks with over this share of their allowed error are taken along, if that at most doubles the work. Else all would
# soon be at the brink together.
WORTH_TAKING = 1 / 16


class Errors:
    def __init__(self, hierarchy: Hierarchy, balance: Balance, crew: Crew) -> None:
        self._hierarchy, self._balance, self._level, self._crew = hierarchy, balance, hierarchy.coarse_copies[0], crew
        self.fewest = FEWEST_ROWS * len(balance.highest) // len(hierarchy.rows)

    @cached_property
    def _cycle(self) -> Cycle:
        self._level.sink[self._hierarchy.block_rows] = self._balance.least_sink
        return Cycle(self._hierarchy.coarse_copies, 0, self._hierarchy.block_rows, self._crew)

    @property
    def can_be_seen(self) -> bool:
        """If little holds the field's level, a cycle cannot see an error that is the same everywhere."""
        between_sites, to_sources = self._hierarchy.coarsest_flows
        return len(self._balance.highest) > 1 and bool(self._balance.least_sink.sum() + to_sources >= between_sites / 2)

    def now(self) -> Array:
        rows, residuals = self._hierarchy.block_rows, self._balance.block_residual
        self._level.load[rows] = residuals / (scale := np.abs(residuals).max() + SMALLEST) + FLOOR
        self._cycle.run(self._level)
        return np.abs(self._level.values[rows]) * scale + LOCAL_SPREAD * self._balance.local_error

    def choose(self, left_alone: float) -> Array:
        """Return whether each block is worth solving."""
        highest, errors = self._balance.highest, self.now()
        allowed = left_alone * max(highest.max(), errors.max()) + SMALLEST
        errors = np.maximum(errors, self._hierarchy.with_neighbours(self._balance.local_error, at_corners=True))
        shares = errors / np.clip(SHARE_OF_OWN * highest, LEAST_SHARE * allowed, allowed)
        left = max(len(shares) - 2 * int((shares > 1).sum()) - self.fewest - 1, 0)
        return shares >= max(np.partition(shares, left)[left], WORTH_TAKING)
