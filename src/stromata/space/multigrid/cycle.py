"""A multigrid cycle: it estimates the values that a load gives, in the chosen blocks.

Each pass writes a block from what the pass before it left, so threads can share the blocks and get one result.
"""

import itertools

import numpy as np

from stromata.space.multigrid.levels import Level, find_inflows, rows_of
from stromata.support.arrays import Array
from stromata.support.compiling import compiled_callee
from stromata.support.threads import Crew

# Two of Jacobi's passes, one too short and one too long, leave about a fifth of any rough error (after Chebyshev). For
# that, a row's links count this much more than they are. Its sink and sources do not, as one pass solves those exactly.
DAMPING = np.float32(1 / 0.6 - 1), np.float32(1 / 1.45 - 1)
# Added to each load, since a processor is very slow with numbers that are too small for single precision.
FLOOR = 1e-25
# On the way down, and again on the way up.
PASSES = range(3)
ALL_ROWS, NO_LEVEL = np.zeros(1, np.int64), Level()
# A level with fewer rows is not worth waking another thread.
SHARED_ROWS = 30_000


class Cycle:
    """It takes the first level's `sink`, and works out the equations of all levels.

    Those before `block_depth` have blocks, of which the ones that are not chosen must be clear.
    """

    def __init__(self, levels: list[Level], block_depth: int, blocks: Array, crew: Crew) -> None:
        self._crew, self._steps = crew, {}
        for depth, (level, coarser) in enumerate(itertools.pairwise([*levels, NO_LEVEL])):
            parts = split(level, blocks, crew) if depth < block_depth else [ALL_ROWS]
            crew.run(_take_sinks, parts, level, coarser)
            self._steps[level] = parts, coarser

    def run(self, level: Level, twice: Level | None = None) -> None:
        """Go from the level's `load` to its `values`. The level `twice` asks the coarser ones a second time."""
        parts, coarser = self._steps[level]
        self._crew.run_passes(_go_down, PASSES, parts, level, coarser)
        if coarser is not NO_LEVEL:
            self.run(coarser, twice)
            if level is twice:
                self._crew.run_passes(_go_up, PASSES, parts, level, coarser)
                self._crew.run_passes(_go_down, PASSES[-1:], parts, level, coarser)
                self.run(coarser)
        self._crew.run_passes(_go_up, PASSES, parts, level, coarser)


def split(level: Level, blocks: Array, crew: Crew) -> list[Array]:
    return crew.split(blocks, len(level.load) * len(blocks) // len(level.first_rows) // SHARED_ROWS)


def clear(levels: list[Level], blocks: Array) -> None:
    for level in levels:
        _clear(blocks, level)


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
def _go_down(blocks: Array, level: Level, coarser: Level, first: int, last: int) -> None:
    if first <= 0 <= last:
        _smooth_from_zero(blocks, level, DAMPING[0])
    if first <= 1 <= last:
        _smooth(blocks, level, level.spare, level.values, DAMPING[1])
    if first <= 2 <= last and len(coarser.load):
        _hand_down(blocks, level, coarser)


@compiled_callee
def _go_up(blocks: Array, level: Level, coarser: Level, first: int, last: int) -> None:
    if first <= 0 <= last and len(coarser.load):
        _add_coarser(blocks, level, coarser)
    if first <= 1 <= last:
        _smooth(blocks, level, level.values, level.spare, DAMPING[1])
    if first <= 2 <= last:
        _smooth(blocks, level, level.spare, level.values, DAMPING[0])


@compiled_callee
def _smooth_from_zero(blocks: Array, level: Level, damping: np.float32) -> None:
    for block in blocks:
        for row in rows_of(level, block):
            level.spare[row] = level.load[row] / (level.diagonal[row] + damping * level.to_others[row])


@compiled_callee
def _smooth(blocks: Array, level: Level, old: Array, new: Array, damping: np.float32) -> None:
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
