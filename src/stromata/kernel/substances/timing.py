"""Find the times at which a sub-step must end, so that none passes over a dose, a jump or a short pulse."""

from collections.abc import Sequence

import numpy as np

from stromata.kernel.calls import errors_of
from stromata.kernel.expressions import parts_of, scope_of
from stromata.kernel.formulas.machine import Scope
from stromata.kernel.formulas.spans import span_at
from stromata.kernel.state import State
from stromata.kernel.substances.equation import Equation
from stromata.support.arrays import Array
from stromata.support.compiling import compiled_callee

# In days. A jump is located this closely, and formulas are read this far from it.
MARGIN = 2e-9
# Between two stops, a formula changes by at most this share of its highest value in the step.
MOST_CHANGE = 0.1
PARTS_FOR_THE_HIGHEST = 256
# A source that travels jumps at another time on every site. After so many stops, they are that many to a step.
MOST_LOCAL_STOPS = 128
MOST_STOPS = 20_000
# After so many half-lives a dose is gone.
HALF_LIVES = 14


def stops_between(state: State, equations: Sequence[Equation], start: float, end: float) -> list[float]:
    """The last is `end`."""
    times, stops = [], [start]
    for each in [each for each in equations if each.has_time]:
        with errors_of(each.part, f"On day {start:g}"):
            times += _stops_of(state, each, start, end)
    for time in sorted(times):
        if stops[-1] + 3 * MARGIN < time < end - 3 * MARGIN:
            stops.append(time)
    return [*stops[1:], end]


def _stops_of(state: State, equation: Equation, start: float, end: float) -> list[float]:
    substance, stops = equation.substance, []
    if half_life := substance.half_life_days:
        for given in [day for day in substance.dose_days if start - HALF_LIVES * half_life < day < end]:
            stops += [given + half_life * number for number in range(HALF_LIVES + 1 if half_life < end - start else 1)]
    for formula, sites, _ in (term for terms in equation.terms.values() for term in terms):
        if "day" in parts_of(formula).names and len(sites):
            scope, time, count = scope_of(formula, state, sites), start, 0
            is_local = scope.formulas["is_local"][0]
            sites = sites if is_local else sites[:1]
            widest = MOST_CHANGE * _highest(scope, sites, start, end)
            while time < end:
                shortest = (end - start) / MOST_LOCAL_STOPS if is_local and count > MOST_LOCAL_STOPS else 2 * MARGIN
                time, count = max(_smooth_until(scope, sites, time + MARGIN, end, widest), time + shortest), count + 1
                stops.append(time)
                if count > MOST_STOPS:
                    raise ValueError(f'"{str(formula.source)[:200]}" changes over {MOST_STOPS:,} times in a step')
    return stops


@compiled_callee
def _span(scope: Scope, site: int, start: float, end: float) -> tuple[float, float]:
    moment = scope.moment
    moment.day, moment.until, moment.jumps = start, max(start, end), False
    return span_at(scope, 0, site)


@compiled_callee
def _highest(scope: Scope, sites: Array, start: float, end: float) -> float:
    """A span over the whole step may be far too wide, so it only picks the site."""
    chosen, top, highest, part = sites[0], -np.inf, 0.0, (end - start) / PARTS_FOR_THE_HIGHEST
    for site in sites:
        high = _span(scope, site, start, end)[1]
        if high > top:
            chosen, top = site, high
    for number in range(PARTS_FOR_THE_HIGHEST):
        high = _span(scope, chosen, start + number * part, start + (number + 1) * part)[1]
        highest = max(highest, high) if high < np.inf else highest
    return highest if highest > 0 else np.inf


@compiled_callee
def _smooth_until(scope: Scope, sites: Array, start: float, end: float, widest: float) -> float:
    for site in sites:
        smooth, rough, trial = start, end, end
        while rough - smooth > MARGIN / 4:
            low, high = _span(scope, site, start, trial)
            if scope.moment.jumps or high - low > widest:
                rough = trial
            else:
                smooth = trial
            trial = (smooth + rough) / 2
        end = smooth
    return end
