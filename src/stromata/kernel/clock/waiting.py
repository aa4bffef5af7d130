"""Timed events. A cell's wait runs down at a speed that holds until the cell or its surroundings change.

Its field is brought up to date, or settled, only then. A heap of alarms says whose time comes next.
"""

import numpy as np

from stromata.kernel.clock import layout as to
from stromata.kernel.clock.layout import INSTANT, Tissue, normal, uniform
from stromata.kernel.clock.rates import checked_value
from stromata.kernel.declarations import PART_WAY
from stromata.kernel.formulas.spans import span_at
from stromata.kernel.occupancy import EMPTY
from stromata.space.vacancies import nearest_free, next_nearby
from stromata.support.bundles import at_address
from stromata.support.compiling import compiled_callee, compiled_in_place, signed

# A speed that changes smoothly with time is held for as long as that can misplace this share of a wait.
MOST_SLIP = 1e-3
# The counts of cells may stray until a speed has changed by this share.
MOST_CHANGE_BY_COUNTS = 0.01
POLL_DAYS = 1e-3
# Alarms of one instant ring in the order of their lots, from 0 to 1. Most are drawn when the alarm is set.
BY_LOT, NEXT_LOT = -1.0, 1e-5
LEAST_CROWD = 32


def keep_time(tissue: Tissue, task: int, number: int) -> int:
    """Do one of the tasks that the layout lists. `number` is a site, or the length of an event's path."""
    if task == to.TAKE_NEXT:
        _take_next(tissue)
    elif task == to.PUT_OFF:
        _put_off(tissue, number % len(tissue.rules), number // len(tissue.rules))
    else:
        if task == to.RESTART_ALL:
            tissue.status.alarms = 0
        for index in range(len(tissue.rules)):
            if tissue.rules[index].is_timed and not _for_rule(tissue, task, index, number):
                return 0
        if task == to.SETTLE_ALL or task == to.RESTART_ALL:
            tissue.status.settled_on = tissue.moment.day
    tissue.status.due = tissue.alarms[0].due if tissue.status.alarms else np.inf
    return 1


@compiled_callee
def _for_rule(tissue: Tissue, task: int, index: int, number: int) -> bool:
    if task == to.BEFORE_EVENT:
        for place in range(number):
            _settle(tissue, index, tissue.path[place])
    elif task == to.AFTER_EVENT:
        for place in range(number):
            _start(tissue, index, tissue.path[place])
        for place in range(number):
            _wake_around(tissue, index, tissue.path[place])
    elif task == to.RESTART_SITE:
        _start(tissue, index, number)
    elif task == to.WAKE_AROUND:
        _wake_around(tissue, index, number)
    else:
        return _for_all_cells(tissue, task, index)
    return True


@compiled_in_place
def _for_all_cells(tissue: Tissue, task: int, index: int) -> bool:
    """Between steps cells may have been moved, so the timers are not settled again until time has passed."""
    rule, settles = tissue.rules[index], tissue.status.settled_on < tissue.moment.day
    rule.has_blocked &= task != to.RESTART_ALL
    rule.has_buried &= rule.has_blocked
    for code in range(len(tissue.lanes)):
        lane = tissue.lanes[code]
        for place in range(lane.first, lane.first + lane.count * tissue.applies[index, code]):
            site = signed(tissue.members[place])
            if task == to.FIT_COUNTS:
                slowest, fastest = _speeds(tissue, index, site, 0.0, tissue.moment.leeway)
                if not fastest <= slowest * (1 + MOST_CHANGE_BY_COUNTS):
                    return False
            elif settles:
                _settle(tissue, index, site)
            if task == to.RESTART_ALL:
                _start(tissue, index, site)
    return True


@compiled_in_place
def _settle(tissue: Tissue, index: int, site: int) -> None:
    rule = tissue.rules[index]
    timer, left = tissue.timers[rule.timers, site], at_address(rule.field, np.float64)
    if left[site] > 0:
        left[site] = max(left[site] - timer.speed * (tissue.moment.day - timer.since), 0.0)
        timer.since = tissue.moment.day


@compiled_callee
def _start(tissue: Tissue, index: int, site: int) -> None:
    """Set the timer of a site whose wait is settled."""
    rule, day = tissue.rules[index], tissue.moment.day
    timer, left = tissue.timers[rule.timers, site], at_address(rule.field, np.float64)
    timer.since, timer.speed, timer.due = day, 0.0, np.inf
    if not tissue.applies[index, tissue.codes[site]]:
        return
    if left[site] < 0:
        left[site] = _new_wait(tissue, checked_value(tissue, rule.spread, site), left[site] == PART_WAY)
    if left[site] > 0:
        lasts = _steady_for(tissue, index, site) if rule.runs_on else np.inf
        tissue.moment.day = day + lasts / 2 if lasts < np.inf else day
        days = checked_value(tissue, rule.rate, site)
        tissue.moment.day = day
        timer.speed = (at_address(rule.factors, np.float64)[site] if rule.factors else 1.0) / days if days else 0.0
        _set_alarm(tissue, index, site, day + min(left[site] / timer.speed, lasts), BY_LOT)
    elif rule.needs_room and tissue.contacts[site] == tissue.degrees[site]:
        rule.has_blocked = True
    else:
        _set_alarm(tissue, index, site, day, BY_LOT)


@compiled_in_place
def _new_wait(tissue: Tissue, spread: float, is_part_way: bool) -> float:
    """At a random moment, a cell is likelier to be in a long wait. So staggered cells act at an even pace."""
    share, shape = uniform(tissue) if is_part_way else 1.0, 1 / spread**2
    return share * _gamma(tissue, shape + is_part_way) / shape if shape < np.inf else share


@compiled_callee
def _gamma(tissue: Tissue, shape: float) -> float:
    """By Marsaglia and Tsang's method, which needs a shape of 1 or more."""
    factor = uniform(tissue) ** (1 / shape) if shape < 1 else 1.0
    mode = shape + (shape < 1) - 1 / 3
    while True:
        bell = normal(tissue)
        cube = (1 + bell / np.sqrt(9 * mode)) ** 3
        if cube > 0 and np.log(uniform(tissue)) < bell**2 / 2 + mode * (1 - cube + np.log(cube)):
            return factor * mode * cube


@compiled_callee
def _speeds(tissue: Tissue, index: int, site: int, days: float, leeway: float) -> tuple[float, float]:
    """Return the lowest and the highest in the days to come, and at counts within this leeway."""
    moment = tissue.moment
    planned = moment.until, moment.leeway
    moment.until, moment.leeway, moment.jumps = max(np.nextafter(moment.day + days, 0.0), moment.day), leeway, False
    shortest, longest = span_at(tissue, tissue.rules[index].rate, site)
    moment.until, moment.leeway = planned
    return 1 / longest, 1 / shortest if shortest > 0 else np.inf


@compiled_in_place
def _steady_for(tissue: Tissue, index: int, site: int) -> float:
    """Return roughly how long the speed can be held. A jump is approached in ever shorter stretches."""
    days = max(tissue.status.horizon - tissue.moment.day, 0.0)
    while days > 8 * INSTANT:
        slowest, fastest = _speeds(tissue, index, site, days, 0.0)
        if (fastest - slowest) * days <= (0.0 if tissue.moment.jumps else MOST_SLIP):
            break
        days /= 2
    return days if days > 4 * INSTANT else np.inf


@compiled_callee
def _wake_around(tissue: Tissue, index: int, site: int) -> None:
    """Something has changed on this site. Its neighbours may feel that, and those without room may now have some."""
    rule = tissue.rules[index]
    is_raffled = rule.has_buried and tissue.codes[site] == EMPTY and _offer_hole(tissue, index, site)
    if rule.looks_around or rule.has_blocked:
        for entry in range(tissue.starts[site], tissue.stops[site]):
            near = signed(tissue.neighbours[entry])
            if rule.looks_around and at_address(rule.field, np.float64)[near] > 0:
                _settle(tissue, index, near)
                _start(tissue, index, near)
            elif not is_raffled and _is_blocked(tissue, index, near):
                _start(tissue, index, near)


@compiled_in_place
def _is_blocked(tissue: Tissue, index: int, site: int) -> bool:
    rule, applies = tissue.rules[index], tissue.applies[index, tissue.codes[site]]
    is_due = applies and at_address(rule.field, np.float64)[site] == 0
    return is_due and tissue.timers[rule.timers, site].due > tissue.moment.day


@compiled_callee
def _next_blocked(tissue: Tissue, index: int, hole: int, near: int) -> int:
    """Return the first blocked cell after this site that could push towards the hole."""
    while True:
        near = next_nearby(tissue.boxes, tissue.positions, hole, tissue.rules[index].reach, near)
        if near == to.NONE or _is_blocked(tissue, index, near):
            return near


@compiled_in_place
def _wake_in_reach(tissue: Tissue, index: int, hole: int) -> None:
    near = _next_blocked(tissue, index, hole, to.NONE)
    while near != to.NONE:
        _start(tissue, index, near)
        near = _next_blocked(tissue, index, hole, near)


@compiled_in_place
def _offer_hole(tissue: Tissue, index: int, hole: int) -> bool:
    """Wake the blocked cells within reach of a free site. Return whether it was raffled instead.

    Of a crowd, all but the first would wake in vain. So one is drawn and gets the lot of the first, and the others
    are woken only if the site is still free after its turn.
    """
    count, drawn, near = 0, 0, _next_blocked(tissue, index, hole, to.NONE)
    while near != to.NONE:
        count += 1
        drawn = near if uniform(tissue) * count <= 1 else drawn
        near = _next_blocked(tissue, index, hole, near)
    if count >= LEAST_CROWD:
        lot = (1 - uniform(tissue) ** (1 / count)) * (1 - NEXT_LOT)  # The least of so many.
        _set_alarm(tissue, index, drawn, tissue.moment.day, lot)
        _set_alarm(tissue, ~index, hole, tissue.moment.day, lot + NEXT_LOT)
    elif count:
        _wake_in_reach(tissue, index, hole)
    return count >= LEAST_CROWD


@compiled_callee
def _put_off(tissue: Tissue, index: int, site: int) -> None:
    """The cell's time has come, and it could not act. A push may only have been turned aside."""
    rule = tissue.rules[index]
    rule.has_blocked, polls = True, rule.polls
    if rule.reach:
        room = (tissue.boxes, tissue.vacancies, tissue.positions, tissue.codes, tissue.inside)
        for axis in range(len(tissue.origin)):
            tissue.origin[axis] = tissue.positions[site, axis]
        polls = nearest_free(*room, tissue.origin, rule.reach - 2 * tissue.status.jitter, tissue.path) != to.NONE
        rule.has_buried |= not polls
    if polls:
        _set_alarm(tissue, index, site, tissue.moment.day + POLL_DAYS, BY_LOT)


@compiled_callee
def _take_next(tissue: Tissue) -> None:
    """If the first alarm's cell has waited long enough, make its event the pending one."""
    status, alarm = tissue.status, tissue.alarms[0]
    index, site, due = signed(alarm.rule), signed(alarm.site), alarm.due
    _drop_first(tissue)
    if index < 0:
        if tissue.codes[site] == EMPTY:
            _wake_in_reach(tissue, ~index, site)
        return
    rule = tissue.rules[index]
    timer, left = tissue.timers[rule.timers, site], at_address(rule.field, np.float64)
    rule.work, status.work = rule.work + 1, status.work + 1
    if timer.due == due:
        _settle(tissue, index, site)
        if left[site] <= 2 * INSTANT * timer.speed:
            left[site], timer.due, status.pending, status.pending_site = 0.0, np.inf, index, site
        else:
            _start(tissue, index, site)


@compiled_callee
def _set_alarm(tissue: Tissue, index: int, site: int, due: float, lot: float) -> None:
    status, alarms = tissue.status, tissue.alarms
    if index >= 0:
        tissue.timers[tissue.rules[index].timers, site].due = due
    if due > status.horizon + INSTANT:
        return
    if status.alarms == len(alarms):  # Most are void by now, and planning sets the rest afresh.
        status.must_bound = True
        return
    rank = np.rint((due - status.began) / INSTANT) + (uniform(tissue) if lot == BY_LOT else lot)
    place, status.alarms = status.alarms, status.alarms + 1
    while place and alarms[(place - 1) // 2].rank > rank:
        alarms[place], place = alarms[(place - 1) // 2], (place - 1) // 2
    alarm = alarms[place]
    alarm.rank, alarm.due, alarm.rule, alarm.site = rank, due, index, site


@compiled_in_place
def _drop_first(tissue: Tissue) -> None:
    tissue.status.alarms -= 1
    alarms, last, place = tissue.alarms, tissue.status.alarms, 0
    while 2 * place + 1 < last:
        child = 2 * place + 1
        child += child + 1 < last and alarms[child + 1].rank < alarms[child].rank
        if alarms[child].rank >= alarms[last].rank:
            break
        alarms[place], place = alarms[child], child
    alarms[place] = alarms[last]
