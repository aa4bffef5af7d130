"""Solve each site's equations by the Rosenbrock method of Shampine and Reichelt (1997), in steps of the site's own.

It is of the second order with any matrix in place of the Jacobian. So that is left at 0 until a step fails.
"""

from typing import Any

import numpy as np

from stromata.kernel.formulas.machine import DOUBLE, Scope, read_column, value_at
from stromata.support.arrays import Array
from stromata.support.bundles import at_address, holds, record
from stromata.support.compiling import compiled_callee, compiled_in_place

# Of a value: the most error in one step. One below a share of its field's peak is held to the tolerance of that level.
TOLERANCE, LEAST_SHARE, TINY = 3e-6, 1e-5, 1e-200
DIAGONAL, THIRD_STAGE = 1 / (2 + np.sqrt(2)), 6 + np.sqrt(2)
SAFETY, MOST_GROWTH, MOST_SHRINKING, NUDGE = 0.8, 5.0, 0.1, 1e-7
# In days. A value that chatters about a threshold would never meet the tolerance, so this short a step may miss it
# by `MOST_CHATTER` times.
CHATTER_DAYS, MOST_CHATTER, SHORTEST_DAYS = 1e-4, 300.0, 1e-13
# A value that sets out from 0 has no size to judge its error by, so this short a step is let pass. That
# is unless it was already changing by its own size in `CALM_DAYS`, as when it blows up.
ONSET_DAYS, CALM_DAYS = 1e-9, 1e-6
MOST_TRIES_A_DAY, LEAST_TRIES = 1e6, 1e4
# The rows of `work`.
START, NOW, MEAN, FIRST, SECOND, THIRD, K1, K2, K3, DRIFT, NEXT, SHADOW = range(ROWS := 12)

# Formulas read an unknown, or a driver, from its place in `trial`. `column` has the true values. `cleared` is the
# address of what cells have erased of it, and `means` that of room for its means, or 0. `moved` and `peak` are the
# largest change and value so far.
UNKNOWN = record(int64="column cleared means", float64="low high moved peak")
TERM = record(int64="unknown formula")
# A substance. It has its mean at the time `middle`, and `slopes` is the address of its change a day.
DRIVER = record(int64="column slopes")
PROGRESS = record(int64="site term", float64="middle value", bool="runs_on")


class System(Scope):
    """If a site cannot be solved, `progress` has it, with the term at fault and that term's value."""

    progress: Any = holds(PROGRESS, 0)
    unknowns: Array = holds(UNKNOWN)
    terms: Array = holds(TERM)
    # By term and code.
    applies: Array = holds(np.bool_, 2)
    drivers: Array = holds(DRIVER)
    trial: Array = holds(np.float64)
    work: Array = holds(np.float64, 2)
    matrix: Array = holds(np.float64, 2)
    pivots: Array = holds(np.int64)


@compiled_callee
def solve(system: System, sites: Array, start: float, end: float) -> bool:
    """Take the fields on these sites from one time to another, in place. Return whether that could be done."""
    work, count = system.work, len(system.unknowns)
    for site in sites:
        has_shadow = False
        for number in range(count):
            unknown = system.unknowns[number]
            work[START, number] = work[NOW, number] = read_column(system, unknown.column, site)
            if unknown.cleared:
                work[NOW, number] += at_address(unknown.cleared, np.float64)[site]
                has_shadow |= work[NOW, number] != work[START, number]
        # What cells have cleared goes on as it would have, had they left it.
        for is_shadow in range(has_shadow, -1, -1):
            if not _cross(system, site, start, end):
                system.progress.site = site
                return False
            for number in range(count * is_shadow):
                work[SHADOW, number], work[NOW, number] = work[NOW, number], work[START, number]
        for number in range(count):
            _write(system, number, site, has_shadow)
    return True


@compiled_in_place
def _write(system: System, number: int, site: int, has_shadow: bool) -> None:
    unknown, work = system.unknowns[number], system.work
    column, value = system.columns[unknown.column], work[NOW, number]
    if column.storage == DOUBLE:
        at_address(column.address, np.float64)[site] = value
    else:
        at_address(column.address, np.float32)[site] = value
    if unknown.means:
        at_address(unknown.means, np.float64)[site] = work[MEAN, number]
    if has_shadow and unknown.cleared:
        at_address(unknown.cleared, np.float64)[site] = work[SHADOW, number] - value
    unknown.moved, unknown.peak = max(unknown.moved, abs(value - work[START, number])), max(unknown.peak, abs(value))


@compiled_in_place
def _size(system: System, number: int) -> float:
    return max(abs(system.work[NOW, number]), LEAST_SHARE * system.unknowns[number].peak, TINY)


@compiled_in_place
def _cross(system: System, site: int, start: float, end: float) -> bool:
    work, count = system.work, len(system.unknowns)
    rates_at(system, site, start, NOW, FIRST)
    is_quiet = not system.progress.runs_on
    for number in range(count):
        size = _size(system, number)
        is_quiet &= abs(work[FIRST, number]) * (end - start) <= TOLERANCE * size
        work[MEAN, number] = work[NOW, number]
    if is_quiet:  # Most sites are far from the tumor, and need no more than Euler's step.
        for number in range(count):
            unknown, rise = system.unknowns[number], work[FIRST, number] * (end - start)
            work[NOW, number] = min(max(work[NOW, number] + rise, unknown.low), unknown.high)
        return True
    done, length, is_stiff = 0.0, end - start, False
    for _ in range(int(LEAST_TRIES + MOST_TRIES_A_DAY * (end - start))):
        left = end - start - done
        if left <= 0:
            return True
        length = left if length > SAFETY * left else length
        excess = _try(system, site, start + done, length, is_stiff)
        if excess <= 1 or (length <= CHATTER_DAYS and excess <= MOST_CHATTER and done > 100 * length):
            for number in range(count):
                # The method's own integral, so that what a substance takes from the mean is what the field has lost.
                slope = work[K1, number] / 2 + DIAGONAL * is_stiff * (work[K2, number] - work[K1, number])
                middle = work[NOW, number] + length * slope
                work[MEAN, number] += (middle - work[MEAN, number]) * length / (done + length)
                work[NOW, number], work[FIRST, number] = work[NEXT, number], work[THIRD, number]
            done, excess = end - start if length == left else done + length, min(excess, 1.0)
        elif length < SHORTEST_DAYS:
            break
        else:
            is_stiff = True
        length *= min(max(SAFETY / excess ** (1 / 3), MOST_SHRINKING), MOST_GROWTH)
    return False


@compiled_callee
def rates_at(system: System, site: int, day: float, source: int, target: int) -> None:
    """Work out d / dt for the values in one row of `work`, and write it to another."""
    work, trial, count = system.work, system.trial, len(system.unknowns)
    system.moment.day = day
    for number in range(count):
        unknown = system.unknowns[number]
        trial[number], work[target, number] = min(max(work[source, number], unknown.low), unknown.high), 0.0
    for number in range(len(system.drivers)):
        driver = system.drivers[number]
        rise = at_address(driver.slopes, np.float64)[site] * (day - system.progress.middle) if driver.slopes else 0.0
        trial[count + number] = max(read_column(system, driver.column, site) + rise, 0.0)
    for number in range(len(system.terms)):
        if system.applies[number, system.codes[site]]:
            value = value_at(system, system.terms[number].formula, site)
            work[target, system.terms[number].unknown] += value
            if not abs(value) <= abs(system.progress.value):
                system.progress.term, system.progress.value = number, value
    for number in range(count):
        unknown, rate = system.unknowns[number], work[target, number]
        if (rate < 0 and trial[number] == unknown.low) or (rate > 0 and trial[number] == unknown.high):
            work[target, number] = 0.0


@compiled_in_place
def _try(system: System, site: int, day: float, length: float, is_stiff: bool) -> float:
    """Write the step's end to the row NEXT, and return its error over the tolerance."""
    work, count, excess = system.work, len(system.unknowns), 0.0
    if is_stiff:
        _linearise(system, site, day, length)
    for number in range(count):
        work[DRIFT, number] *= is_stiff
        work[K1, number] = work[FIRST, number] + work[DRIFT, number]
    _divide(system, K1, is_stiff)
    for number in range(count):
        work[NEXT, number] = work[NOW, number] + length / 2 * work[K1, number]
    rates_at(system, site, day + length / 2, NEXT, SECOND)
    for number in range(count):
        work[K2, number] = work[SECOND, number] - work[K1, number]
    _divide(system, K2, is_stiff)
    for number in range(count):
        work[K2, number] += work[K1, number]
        unknown = system.unknowns[number]
        work[NEXT, number] = min(max(work[NOW, number] + length * work[K2, number], unknown.low), unknown.high)
    rates_at(system, site, day + length, NEXT, THIRD)
    for number in range(count):
        lags = THIRD_STAGE * (work[K2, number] - work[SECOND, number]) + 2 * (work[K1, number] - work[FIRST, number])
        work[K3, number] = work[THIRD, number] - lags + work[DRIFT, number]
    _divide(system, K3, is_stiff)
    for number in range(count):
        error = abs(work[K1, number] - 2 * work[K2, number] + work[K3, number]) * length / 6
        size = max(_size(system, number), abs(work[NEXT, number]))
        error *= length > ONSET_DAYS or abs(work[FIRST, number]) * CALM_DAYS > abs(work[NOW, number])
        excess = max(excess, error / (TOLERANCE * size)) if np.isfinite(error + work[K2, number]) else np.inf
    return excess


@compiled_callee
def _linearise(system: System, site: int, day: float, length: float) -> None:
    """Factorise I - `DIAGONAL` length J, and find the rates' drift with time. One that is undefined counts as 0."""
    work, matrix, count = system.work, system.matrix, len(system.unknowns)
    for column in range(count + 1):
        nudge = NUDGE * length
        for row in range(count):
            work[NEXT, row] = work[NOW, row]
        if column < count:
            nudge = NUDGE * max(_size(system, column), abs(work[FIRST, column]) * length)
            nudge = -nudge if work[NOW, column] + nudge >= system.unknowns[column].high else nudge
            work[NEXT, column] += nudge
        rates_at(system, site, day + nudge * (column == count), NEXT, DRIFT)
        for row in range(count):
            slope = (work[DRIFT, row] - work[FIRST, row]) / nudge
            work[DRIFT, row] = DIAGONAL * length * slope if np.isfinite(slope) else 0.0
            if column < count:
                matrix[row, column] = (row == column) - work[DRIFT, row]
    for column in range(count):
        best = column
        for row in range(column + 1, count):
            best = row if abs(matrix[row, column]) > abs(matrix[best, column]) else best
        system.pivots[column] = best
        for other in range(count):
            matrix[column, other], matrix[best, other] = matrix[best, other], matrix[column, other]
        for row in range(column + 1, count):
            matrix[row, column] /= matrix[column, column]
            for other in range(column + 1, count):
                matrix[row, other] -= matrix[row, column] * matrix[column, other]


@compiled_in_place
def _divide(system: System, row: int, is_stiff: bool) -> None:
    """Divide a row of `work` by the matrix."""
    values, matrix, count = system.work[row], system.matrix, len(system.unknowns) * is_stiff
    for number in range(count):
        values[number], values[system.pivots[number]] = values[system.pivots[number]], values[number]
        for other in range(number):
            values[number] -= matrix[number, other] * values[other]
    for number in range(count - 1, -1, -1):
        for other in range(number + 1, count):
            values[number] -= matrix[number, other] * values[other]
        values[number] /= matrix[number, number]
