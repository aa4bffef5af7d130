"""A multigrid cycle: it estimates the values that a load gives, in the chosen blocks.

Each pass writes a block from what the pass before it left, so threads can share the blocks and get one result.
"""

import numpy as np

from stromata.space.multigrid.hierarchy import Hierarchy
from stromata.space.multigrid.levels import Level, find_inflows, rows_of
from stromata.support.arrays import Array
from stromata.support.compiling import compiled_callee
from stromata.support.threads import Crew

# Two of Jacobi's passes, one too short and one too long, leave about a fifth of any rough error (after Chebyshev). For
# that, a row's links count this much more than they are. Its sink and sources do not, as one pass solves those exactly.
DAMPING = np.float32(1 / 0.6 - 1), np.float32(1 / 1.45 - 1)
ALL_ROWS, NO_LEVEL = np.zeros(1, np.int64), Level()
# A level with fewer rows is not worth waking another thread.
SHARED_ROWS = 30_000


class Cycle:
    """It starts at the level of this depth. The rows of other blocks must be 0 in `values` and `spare`."""

    def __init__(self, hierarchy: Hierarchy, depth: int, blocks: Array, crew: Crew) -> None:
        self._levels, self._crew, self._parts = hierarchy.levels[depth:], crew, []
        for level_depth, level in enumerate(self._levels, depth):
            own = blocks if level_depth < hierarchy.block_depth else ALL_ROWS
            self._parts.append(crew.split(own, len(level.load) * len(own) // len(level.first_rows) // SHARED_ROWS))
        self.parts = self._parts[0]

    def take_sinks(self) -> None:
        """Work out each level's equations from the first one's `sink`."""
        for level, coarser, parts in zip(self._levels, [*self._levels[1:], NO_LEVEL], self._parts, strict=True):
            self._crew.run(_take_sinks, parts, level, coarser)

    def run(self, step: int = 0) -> None:
        """Go from the level's `load` to its `values`."""
        level, parts, run = self._levels[step], self._parts[step], self._crew.run
        run(_smooth_from_zero, parts, level, DAMPING[0])
        run(_smooth, parts, level, level.spare, level.values, DAMPING[1])
        if step + 1 < len(self._levels):
            run(_hand_down, parts, level, self._levels[step + 1])
            self.run(step + 1)
            run(_add_coarser, parts, level, self._levels[step + 1])
        run(_smooth, parts, level, level.values, level.spare, DAMPING[1])
        run(_smooth, parts, level, level.spare, level.values, DAMPING[0])

    def clear(self) -> None:
        for level, parts in zip(self._levels, self._parts, strict=True):
            self._crew.run(_clear, parts, level)


@compiled_callee
def _take_sinks(blocks: Array, level: Level, coarser: Level) -> None:
    for block in blocks:
        for row in rows_of(level, block):
            level.diagonal[row] = level.outflow[row] + level.sink[row]
        if len(coarser.sink):
            for row in rows_of(level, block):
                coarser.sink[level.parents[row]] = 0
            for row in rows_of(level, block):
                coarser.sink[level.parents[row]] += level.sink[row]


@compiled_callee
def _smooth_from_zero(blocks: Array, level: Level, damping: float) -> None:
    for block in blocks:
        for row in rows_of(level, block):
            level.spare[row] = level.load[row] / (level.diagonal[row] + damping * level.to_others[row])


@compiled_callee
def _smooth(blocks: Array, level: Level, old: Array, new: Array, damping: float) -> None:
    for block in blocks:
        find_inflows(level, block, old, new)
        for row in rows_of(level, block):
            added = damping * level.to_others[row]
            new[row] = (level.load[row] + new[row] + added * old[row]) / (level.diagonal[row] + added)


@compiled_callee
def _hand_down(blocks: Array, level: Level, coarser: Level) -> None:
    """What the values leave of the load is the coarser level's load."""
    for block in blocks:
        find_inflows(level, block, level.values, level.spare)
        for row in rows_of(level, block):
            coarser.load[level.parents[row]] = 0
        for row in rows_of(level, block):
            outflow = level.diagonal[row] * level.values[row]
            coarser.load[level.parents[row]] += level.load[row] + level.spare[row] - outflow


@compiled_callee
def _add_coarser(blocks: Array, level: Level, coarser: Level) -> None:
    for block in blocks:
        for row in rows_of(level, block):
            level.values[row] += coarser.values[level.parents[row]]


@compiled_callee
def _clear(blocks: Array, level: Level) -> None:
    for block in blocks:
        for row in rows_of(level, block):
            level.values[row] = level.spare[row] = 0
