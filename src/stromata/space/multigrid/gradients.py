"""The passes of conjugate gradients over some blocks. Each leaves its sums and maxima by block, in `found`."""

from stromata.space.multigrid.balance import Balance
from stromata.space.multigrid.levels import Level, find_inflows, rows_of
from stromata.support.arrays import Array
from stromata.support.compiling import compiled_callee

# Added to each load, since a processor is very slow with numbers that are too small for single precision.
FLOOR = 1e-25


@compiled_callee
def begin(blocks: Array, level: Level, balance: Balance, inertia: float, scale: float) -> None:
    for block in blocks:
        for row in rows_of(level, block):
            level.sink[row] = balance.weights[row] * (balance.loss[row] + inertia)
        for row in rows_of(level, block):
            level.load[row] = balance.residual[row] * (1 / scale) + FLOOR


@compiled_callee
def measure(blocks: Array, level: Level, balance: Balance, found: Array) -> None:
    """Find the product of the residual and the cycle's result, and the largest of that result."""
    for block in blocks:
        product = largest = 0.0
        for row in rows_of(level, block):
            product, largest = product + balance.residual[row] * level.values[row], max(largest, abs(level.values[row]))
        found[0, block], found[1, block] = product, largest


@compiled_callee
def turn(blocks: Array, level: Level, balance: Balance, scale: float, memory: float) -> None:
    for block in blocks:
        for row in rows_of(level, block):
            balance.direction[row] = scale * level.values[row] + (memory * balance.direction[row] if memory else 0.0)


@compiled_callee
def find_image(blocks: Array, level: Level, balance: Balance, found: Array) -> None:
    """It is the matrix times the direction. Find the product of the two."""
    for block in blocks:
        find_inflows(level, block, balance.direction, balance.image)
        product = 0.0
        for row in rows_of(level, block):
            balance.image[row] = (level.outflow[row] + level.sink[row]) * balance.direction[row] - balance.image[row]
            product += balance.image[row] * balance.direction[row]
        found[0, block] = product


@compiled_callee
def advance(blocks: Array, level: Level, balance: Balance, length: float, scale: float, found: Array) -> None:
    """Find the largest move."""
    for block in blocks:
        moved = highest = 0.0
        for row in rows_of(level, block):
            balance.values[row] += length * balance.direction[row]
            balance.residual[row] -= length * balance.image[row]
            level.load[row] = balance.residual[row] * (1 / scale) + FLOOR
            moved, highest = max(moved, abs(length * balance.direction[row])), max(highest, balance.values[row])
        found[0, block], balance.highest[block] = moved, highest


@compiled_callee
def swap(blocks: Array, level: Level, balance: Balance, field: Array, ceiling: float, found: Array) -> None:
    """Exchange the values for the field's. Find the largest rise and the largest fall."""
    for block in blocks:
        rise = fall = 0.0
        for row in rows_of(level, block):
            site = balance.sites[row]
            old, new = field[site], min(max(balance.values[row], 0.0), ceiling)
            field[site], balance.values[row] = new, old
            rise, fall = max(rise, new - old), max(fall, old - new)
        found[0, block], found[1, block] = rise, fall
