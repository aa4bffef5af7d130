"""What each site gains and loses at the present values. It is worked out again only in blocks that have changed."""

from typing import Any, NamedTuple

import numpy as np

from stromata.space.multigrid.bunches import BUNCH
from stromata.space.multigrid.levels import Level, find_inflows, rows_of
from stromata.support.arrays import Array
from stromata.support.bundles import Bundle, holds
from stromata.support.compiling import compiled_callee, compiled_in_place

STRETCH = 256


class Rates(NamedTuple):
    """A day: dc/dt = gain - loss c at `sites`, and the same with `other_gain` and `other_loss` elsewhere.

    The gain of a tangent to some loss is no source.
    """

    sites: Array
    loss: Array
    gain: Array
    other_loss: float = 0.0
    other_gain: float = 0.0
    has_source: bool = False


NO_RATES = Rates(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))


class Balance(Bundle):
    """Flows are in units of that through a link of one spacing."""

    # By site: its row in the first level or else 0, which is spare; and its value when it was last read.
    rows = holds(np.uint32)
    seen = holds(np.float64)

    # By row. Weights turn a rate a day into a flow, and `supply` is the flow from the sources.
    sites = holds(np.uint32)
    weights = holds(np.float64)
    loss = holds(np.float64)
    gain = holds(np.float64)
    supply = holds(np.float64)
    values = holds(np.float64)
    # The net flow into it, which is 0 once it is solved.
    residual = holds(np.float64)
    # Of the conjugate gradients.
    better = holds(np.float64)
    direction = holds(np.float64)
    image = holds(np.float64)

    # By block, but for the first.
    blocks_of_bunches = holds(np.int64)
    is_stale = holds(np.bool_)
    block_residual = holds(np.float64)
    # Cells in one corner do not shield the rest. So a sink beyond that of all its rows counts as if behind one link.
    least_sink = holds(np.float64)
    # The most that one of its rows would move, if no other did.
    local_error = holds(np.float64)
    highest = holds(np.float64)

    def __init__(self, level: Level, sites: Array, rows: Array, count: int) -> None:
        super().__init__()
        self.rows, self.seen, self.sites = np.zeros(count, np.uint32), np.zeros(count), np.zeros_like(level.parents)
        self.rows[sites], self.sites[rows] = rows, sites
        for name in ("weights", "loss", "gain", "supply", "values", "residual", "better", "direction", "image"):
            setattr(self, name, np.zeros(len(self.sites)))
        self.blocks_of_bunches = np.searchsorted(level.first_rows, np.arange(0, len(self.sites), BUNCH), "right") - 1
        self.is_stale = np.ones(len(level.first_rows), np.bool_)
        self.block_residual, self.least_sink, self.local_error, self.highest = np.zeros((4, len(level.first_rows)))


@compiled_callee
def put(balance: Balance, array: Array, sites: Array, values: Array) -> None:
    """Write to one of its arrays."""
    for place in range(len(sites)):
        _put(balance, array, sites[place], values[place])


@compiled_in_place
def _put(balance: Balance, array: Array, site: int, value: float) -> None:
    row = balance.rows[np.uint64(site)]
    if row and array[row] != value:
        array[row], balance.is_stale[balance.blocks_of_bunches[row // BUNCH]] = value, True


@compiled_callee
def read_field(firsts: Array, balance: Balance, field: Array) -> None:
    """Take in the stretches that start at these sites. The processor tests a whole one at once."""
    for first in firsts:
        start, end, changes = np.uint64(first), np.uint64(min(first + STRETCH, len(field))), 0
        for site in range(start, end):
            changes += field[site] != balance.seen[site]
        for site in range(start, end if changes else start):
            balance.seen[site] = field[site]
            _put(balance, balance.values, site, balance.seen[site])


@compiled_callee
def work_out(blocks: Array, level: Level, balance: Balance, inertia: float, start: Array) -> None:
    """`inertia` draws each site towards its value in `start`, which is empty if that is its present one."""
    for block in blocks:
        find_inflows(level, block, balance.values, balance.residual)
        for row in rows_of(level, block):
            outflow = (level.outflow[row] + balance.weights[row] * balance.loss[row]) * balance.values[row]
            balance.residual[row] += balance.supply[row] + balance.weights[row] * balance.gain[row] - outflow
        for row in rows_of(level, block):
            level.sink[row] = balance.weights[row] * (balance.loss[row] + inertia)
        if len(start):
            for row in rows_of(level, block):
                lag = start[balance.sites[row]] - balance.values[row]
                balance.residual[row] += inertia * balance.weights[row] * lag
        weight, sink, least = 0.0, 0.0, np.inf
        for row in rows_of(level, block):
            balance.better[row] = balance.values[row]
            weight, sink, least = weight + balance.weights[row], sink + level.sink[row], min(least, balance.loss[row])
        uneven = max(sink - weight * (least + inertia), 0.0)
        balance.least_sink[block] = weight * (least + inertia) + uneven / (1 + uneven)
        sum_up(level, balance, block)


@compiled_callee
def sum_up(level: Level, balance: Balance, block: int) -> None:
    residual, local = 0.0, 0
    for row in rows_of(level, block):
        residual += balance.residual[row]
    for row in rows_of(level, block):
        local = max(local, _size_bits(balance.residual[row] / (level.outflow[row] + level.sink[row])))
    balance.block_residual[block], balance.local_error[block] = residual, np.int64(local).view(np.float64)
    balance.highest[block] = largest_in(level, block, balance.better)


@compiled_callee
def largest_in(level: Level, block: int, values: Array) -> float:
    """In size."""
    bits = 0
    for row in rows_of(level, block):
        bits = max(bits, _size_bits(values[row]))
    return np.int64(bits).view(np.float64)


@compiled_in_place
def _size_bits(number: float) -> Any:
    """Sizes are in the order of their bits, and the processor compares several of those at once."""
    return np.float64(abs(number)).view(np.int64)
