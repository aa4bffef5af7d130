"""What each site gains and loses at the present values. It is worked out again only in blocks that have changed."""

from typing import NamedTuple

import numpy as np

from stromata.space.multigrid.bunches import BUNCH
from stromata.space.multigrid.levels import Level, find_inflows, rows_of
from stromata.support.arrays import Array
from stromata.support.bundles import Bundle, holds
from stromata.support.compiling import compiled_callee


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


class Balance(Bundle):
    """By row of the first level, or by block. Flows are in units of that through a link of one spacing."""

    sites = holds(np.uint32)
    # They turn a rate a day into a flow.
    weights = holds(np.float64)
    loss = holds(np.float64)
    gain = holds(np.float64)
    # From the sources.
    supply = holds(np.float64)
    values = holds(np.float64)
    # The net flow into a row, which is 0 once it is solved.
    residual = holds(np.float64)
    # Of the conjugate gradients.
    direction = holds(np.float64)
    image = holds(np.float64)

    blocks_of_bunches = holds(np.int64)
    is_stale = holds(np.bool_)
    block_residual = holds(np.float64)
    block_sink = holds(np.float64)
    largest_residual = holds(np.float64)
    # The most that one of its rows would move, if no other did.
    local_error = holds(np.float64)
    highest = holds(np.float64)


@compiled_callee
def put(balance: Balance, array: Array, rows: Array, values: Array) -> None:
    """Write to one of its arrays."""
    for place, row in enumerate(rows):
        if array[row] != values[place]:
            array[row], balance.is_stale[balance.blocks_of_bunches[row // BUNCH]] = values[place], True


@compiled_callee
def read_field(blocks: Array, level: Level, balance: Balance, field: Array) -> None:
    for block in blocks:
        for row in rows_of(level, block):
            value = field[balance.sites[row]]
            if balance.values[row] != value:
                balance.values[row], balance.is_stale[block] = value, True


@compiled_callee
def work_out(blocks: Array, level: Level, balance: Balance, inertia: float, start: Array) -> None:
    """`inertia` draws each site towards its value in `start`."""
    for block in blocks:
        find_inflows(level, block, balance.values, balance.residual)
        total = sinks = largest = local = highest = 0.0
        for row in rows_of(level, block):
            value, first = balance.values[row], start[balance.sites[row]]
            sink, gain = balance.weights[row] * balance.loss[row], balance.gain[row] + inertia * (first - value)
            inflow = balance.residual[row] + balance.supply[row] + balance.weights[row] * gain
            balance.residual[row] = net = inflow - (level.outflow[row] + sink) * value
            total, sinks, highest = total + net, sinks + sink, max(highest, max(value, first))
            largest, local = max(largest, abs(net)), max(local, abs(net) / (level.outflow[row] + sink))
        balance.block_residual[block], balance.block_sink[block], balance.highest[block] = total, sinks, highest
        balance.largest_residual[block], balance.local_error[block] = largest, local
