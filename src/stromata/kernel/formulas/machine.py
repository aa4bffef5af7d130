"""Evaluate linked formulas at a site, in compiled code."""

from typing import Any

import numpy as np

from stromata.kernel.formulas import operations as op
from stromata.support.arrays import Array
from stromata.support.bundles import Bundle, at_address, holds
from stromata.support.compiling import compiled_callee, compiled_in_place, signed

# How a field's values are stored.
DOUBLE, SINGLE, INTEGER, BOOLEAN, HALF = range(5)
STORAGE = {"float64": DOUBLE, "float32": SINGLE, "int64": INTEGER, "bool": BOOLEAN, "float16": HALF}
# `stride` is 0 for a field of the whole world. `low` and `high` are the limits of its values.
COLUMN = np.dtype([("address", "i8"), ("storage", "i8"), ("stride", "i8"), ("low", "f8"), ("high", "f8")])
# `a`, `b` and `c` are earlier instructions. One that reads the world has its column, census or axis in them.
INSTRUCTION = np.dtype([("operation", "u4"), ("a", "u4"), ("b", "u4"), ("c", "u4")])
# Its numbers stand before `first`, ready in their registers. `low` and `high` are the limits of its key.
FORMULA = np.dtype([("first", "u4"), ("stop", "u4"), ("low", "f8"), ("high", "f8"), ("is_local", "?")], align=True)
# Ages were last brought up to date on `aged_on`. A span covers `day` to `until`, and counts within `leeway` of theirs.
MOMENT = np.dtype([("day", "f8"), ("aged_on", "f8"), ("until", "f8"), ("leeway", "f8"), ("jumps", "?")], align=True)


class Scope(Bundle):
    """Some formulas, and all that they can read. Each instruction has a register in `values`, `lows` and `highs`."""

    instructions: Array = holds(INSTRUCTION)
    formulas: Array = holds(FORMULA)
    columns: Array = holds(COLUMN)
    censuses: Array = holds(np.bool_, 2)
    values: Array = holds(np.float64)
    lows: Array = holds(np.float64)
    highs: Array = holds(np.float64)
    moment: Any = holds(MOMENT, 0)
    codes: Array = holds(np.uint8)
    counts: Array = holds(np.int64)
    starts: Array = holds(np.int64)
    stops: Array = holds(np.int64)
    neighbours: Array = holds(np.int32)
    positions: Array = holds(np.float64, 2)
    box: Array = holds(np.float64, 2)


@compiled_in_place
def read_column(scope: Scope, index: int, site: int) -> float:
    column = scope.columns[index]
    entry = site * column.stride
    if column.storage == DOUBLE:
        return at_address(column.address, np.float64)[entry]
    if column.storage == SINGLE:
        return np.float64(at_address(column.address, np.float32)[entry])
    if column.storage == INTEGER:
        return np.float64(at_address(column.address, np.int64)[entry])
    if column.storage == BOOLEAN:
        return np.float64(at_address(column.address, np.uint8)[entry])
    bits = signed(at_address(column.address, np.uint16)[entry])  # A sign, 5 bits of exponent and 10 of fraction.
    exponent, fraction = (bits >> 10) & 31, bits & 1023
    size = ((fraction + 1024) << (exponent - 1) if exponent else fraction) / 2**24
    return -size if bits >> 15 else size


@compiled_in_place
def count_cells(scope: Scope, census: int) -> int:
    total = 0
    for code in range(1, len(scope.counts)):
        total += scope.counts[code] * scope.censuses[census, code]
    return total


@compiled_in_place
def read_world(scope: Scope, index: int, site: int) -> float:
    step, total = scope.instructions[index], 0.0
    if step.operation <= op.AGE:
        total = read_column(scope, signed(step.a), site)
        if step.operation == op.AGE and scope.censuses[step.b, scope.codes[site]]:
            total += scope.moment.day - scope.moment.aged_on
    elif step.operation == op.DAY:
        total = scope.moment.day
    elif step.operation == op.NEIGHBOURS:
        for entry in range(scope.starts[site], scope.stops[site]):
            total += scope.censuses[step.a, scope.codes[np.uint32(scope.neighbours[np.uint64(entry)])]]
    elif step.operation == op.COUNT:
        total = count_cells(scope, step.a)
    elif step.operation == op.AXIS:
        total = scope.positions[site, step.a]
    else:
        for axis in range(scope.positions.shape[1]):
            total += (scope.positions[site, axis] - (scope.box[0, axis] + scope.box[1, axis]) / 2) ** 2
        total = np.sqrt(total)
    return total


@compiled_callee
def value_at(scope: Scope, formula: int, site: int) -> float:
    values, first, stop = scope.values, scope.formulas[formula].first, scope.formulas[formula].stop
    for index in range(first, stop):
        step = scope.instructions[index]
        if step.operation <= op.COUNT:
            values[index] = read_world(scope, signed(index), site)
        else:
            values[index] = op.apply(signed(step.operation), values[step.a], values[step.b], values[step.c])
    return values[stop - 1]


@compiled_callee
def values_at(scope: Scope, formula: int, sites: Array, out: Array) -> None:
    for index in range(len(sites)):
        is_new = index == 0 or scope.formulas[formula].is_local
        out[index] = value_at(scope, formula, sites[index]) if is_new else out[0]
