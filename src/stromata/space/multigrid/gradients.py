"""Conjugate gradients over some blocks. Each pass leaves its sums and maxima by block, in `found`."""

import numpy as np

from stromata.space.multigrid.balance import Balance, largest_in, sum_up
from stromata.space.multigrid.cycle import FLOOR, Cycle, split
from stromata.space.multigrid.errors import SMALLEST
from stromata.space.multigrid.levels import Level, find_inflows, rows_of
from stromata.support.arrays import Array
from stromata.support.compiling import compiled_callee
from stromata.support.threads import Crew


class Descent:
    """It moves the `chosen` blocks, and keeps the residual true in those `reached`: they and their neighbours."""

    def __init__(self, level: Level, balance: Balance, cycle: Cycle, chosen: Array, reached: Array, crew: Crew) -> None:
        self._level, self._cycle, self._chosen, self._run = level, cycle, chosen, crew.run
        self._own, self._wider = ((split(level, blocks, crew), level, balance) for blocks in (chosen, reached))
        self._found, self._curvature = np.zeros((3, len(level.first_rows))), 0.0
        self._scale = balance.local_error[chosen].max() + SMALLEST

    def step(self, twice: Level | None) -> tuple[float, float]:
        """Return an estimate of the largest error before it, and the largest move. `twice` is the cycle's."""
        run, found, scale = self._run, self._found, self._scale
        run(load_residual, *self._own, scale)
        self._cycle.run(self._level, twice)
        run(measure, *self._own, found)
        product, error = scale * found[0, self._chosen].sum(), scale * found[1, self._chosen].max()
        if error < SMALLEST:
            return error, 0.0
        run(turn, *self._own, scale, self._curvature and -scale * found[2, self._chosen].sum() / self._curvature)
        run(find_image, *self._wider, found)
        if not 0 < (curvature := found[0, self._chosen].sum()) < np.inf:
            raise FloatingPointError("the diffusion solver broke down")
        run(advance, *self._wider, length := product / curvature)
        self._curvature, moved = curvature, abs(length) * found[1, self._chosen].max()
        return max(error, moved / 2), moved  # A far longer move has found an error that the cycle does not see.


@compiled_callee
def load_residual(blocks: Array, level: Level, balance: Balance, scale: float) -> None:
    for block in blocks:
        for row in rows_of(level, block):
            level.load[row] = balance.residual[row] * (1 / scale) + FLOOR


@compiled_callee
def measure(blocks: Array, level: Level, balance: Balance, found: Array) -> None:
    """Of the cycle's result, find the product with the residual, the largest, and the product with the last image."""
    for block in blocks:
        product = overlap = 0.0
        for row in rows_of(level, block):
            product += balance.residual[row] * level.values[row]
            overlap += balance.image[row] * level.values[row]
        found[0, block], found[1, block], found[2, block] = product, largest_in(level, block, level.values), overlap


@compiled_callee
def turn(blocks: Array, level: Level, balance: Balance, scale: float, memory: float) -> None:
    for block in blocks:
        for row in rows_of(level, block):
            balance.direction[row] = scale * level.values[row] + (memory * balance.direction[row] if memory else 0.0)


@compiled_callee
def find_image(blocks: Array, level: Level, balance: Balance, found: Array) -> None:
    """It is the matrix times the direction. Find the product of the two, and the largest of the direction."""
    for block in blocks:
        find_inflows(level, block, balance.direction, balance.image)
        product = 0.0
        for row in rows_of(level, block):
            balance.image[row] = (level.outflow[row] + level.sink[row]) * balance.direction[row] - balance.image[row]
        for row in rows_of(level, block):
            product += balance.image[row] * balance.direction[row]
        found[0, block], found[1, block] = product, largest_in(level, block, balance.direction)


@compiled_callee
def advance(blocks: Array, level: Level, balance: Balance, length: float) -> None:
    for block in blocks:
        for row in rows_of(level, block):
            balance.better[row] += length * balance.direction[row]
        for row in rows_of(level, block):
            balance.residual[row] -= length * balance.image[row]
        sum_up(level, balance, block)


@compiled_callee
def write(blocks: Array, level: Level, balance: Balance, values: Array, field: Array, top: float, found: Array) -> None:
    """Write the values, between 0 and `top`, to the field. Find the largest rise and the largest fall."""
    for block in blocks:
        rise = fall = 0.0
        for row in rows_of(level, block):
            field[balance.sites[row]] = new = min(max(values[row], 0.0), top)
            rise, fall = max(rise, new - balance.values[row]), max(fall, balance.values[row] - new)
        found[0, block], found[1, block] = rise, fall
