"""Carry out one offered event, if it is accepted."""

import numpy as np

from stromata.kernel.clock import layout as to
from stromata.kernel.clock.changes import convert, create, erase_under, exchange, mark, note
from stromata.kernel.clock.layout import NONE, Tissue, uniform
from stromata.kernel.clock.planning import check_counts, watch
from stromata.kernel.clock.rates import NOW, checked_value, multiplier
from stromata.kernel.clock.targets import NO_ROOM, diffusion_step, free_gate, open_neighbour
from stromata.kernel.declarations import NOT_BEGUN
from stromata.kernel.occupancy import EMPTY
from stromata.space.outlines import squared_distance
from stromata.support.bundles import at_address
from stromata.support.compiling import call_at, compiled_callee, compiled_in_place, signed


@compiled_callee
def act(tissue: Tissue, index: int, site: int, bound: float) -> int:
    """Return GOING, or what Python must do first. The offer is then pending, and will see the same draws again."""
    status, rule, draws = tissue.status, tissue.rules[index], tissue.status.draws
    length = _sites_changed(tissue, index, site, bound)
    if length < 0:
        status.pending, status.pending_site, status.pending_bound, status.draws = index, site, bound, draws
        return -length
    if length:
        rule.events += 1
        if status.timing:
            call_at(status.timing, tissue, to.BEFORE_EVENT, length)
        if rule.kind == to.WALK:
            _walk(tissue, index, length)
        elif rule.kind == to.DIVIDE:
            _divide(tissue, index, length)
        elif rule.kind == to.ALIGN:
            call_at(rule.step, tissue, index, length)
        else:
            _end_or_begin(tissue, index, length)
        if status.timing:
            call_at(status.timing, tissue, to.AFTER_EVENT, length)
        if status.is_modified or status.is_watching:
            _follow_up(tissue, length)
        if len(tissue.counted):
            check_counts(tissue)
    elif rule.is_timed:
        call_at(status.timing, tissue, to.PUT_OFF, site * len(tissue.rules) + index)
    return to.GOING


@compiled_in_place
def _sites_changed(tissue: Tissue, index: int, site: int, bound: float) -> int:
    """Write them to `path`, the actor's first, and return their number. A reason to wait is returned negated."""
    rule, waits, length = tissue.rules[index], tissue.status.marked > 0, 1
    if rule.kind == to.ENTER:
        site = free_gate(tissue, index)
        if site == NONE:
            return 0
    if waits and tissue.is_marked[site]:
        return -to.MUST_TELL
    if not rule.is_constant:
        rate = checked_value(tissue, rule.rate, site)
        tissue.status.rate = rate = rate * multiplier(tissue, index, site, NOW) if rate else 0.0
        if rate == 0 or uniform(tissue) * bound >= rate:
            rule.wasted += 1
            return 0
    if rule.motion:
        length = call_at(rule.step, tissue, index, site)  # `glide`
    elif rule.kind == to.ALIGN:
        length = _with_neighbours(tissue, site)
    elif rule.kind <= to.WALK or rule.kind == to.KILL:
        target = diffusion_step(tissue, index, site) if rule.diffuses else open_neighbour(tissue, index, site)
        if target >= 0:
            tissue.path[1], length = target, 2
        else:
            length = call_at(rule.step, tissue, index, site) if target == NO_ROOM and rule.reach else 0  # `push_path`
    elif rule.collapses:
        if tissue.status.bulk_changes_left <= 0:
            return -to.NEEDS_MASSES
        length = call_at(rule.step, tissue, index, site)  # `exit_path`
    tissue.path[0] = site
    for place in range(length if waits else 0):
        if tissue.is_marked[tissue.path[place]]:
            return -to.MUST_TELL
    return length


@compiled_in_place
def _with_neighbours(tissue: Tissue, site: int) -> int:
    """A cell that has yet to move has no way to turn the fibres to."""
    length, has_moved = 1, False
    for address in tissue.vectors[to.TRAVEL]:
        has_moved |= at_address(address, np.float32)[site] != 0
    for entry in range(tissue.starts[site], tissue.stops[site]):
        tissue.path[length] = tissue.neighbours[entry]
        length += tissue.inside[tissue.neighbours[entry]]
    return length * has_moved


@compiled_in_place
def _walk(tissue: Tissue, index: int, length: int) -> None:
    path = tissue.path
    for place in range(1, length):
        exchange(tissue, path[place - 1], path[place])
        erase_under(tissue, path[place])
    note(tissue, to.MOVED, index, path[0], path[length - 1])
    for place in range(1, length):
        if tissue.codes[path[place - 1]] != EMPTY or tissue.rules[index].to != EMPTY:
            _fill_behind(tissue, index, place, path[length - 1])
    if tissue.vectors[to.TRAVEL, 0] and not tissue.rules[index].motion:
        _note_travel(tissue, path[0], path[1])


@compiled_callee
def _fill_behind(tissue: Tissue, index: int, place: int, walker: int) -> None:
    """The site has the cell that the walker changed places with, or else gets one that it leaves."""
    site = tissue.path[place - 1]
    if tissue.codes[site] == EMPTY:
        create(tissue, site, tissue.rules[index].to, walker)
        note(tissue, to.PLACED, index, site, site)
    else:
        note(tissue, to.DISPLACED, index, tissue.path[place], site)
    erase_under(tissue, site)


@compiled_callee
def _note_travel(tissue: Tissue, site: int, target: int) -> None:
    distance = np.sqrt(squared_distance(tissue.positions, site, tissue.positions[target]))
    for axis in range(tissue.positions.shape[1]):
        along = tissue.positions[target, axis] - tissue.positions[site, axis]
        at_address(tissue.vectors[to.TRAVEL, axis], np.float32)[target] = along / distance


@compiled_callee
def _divide(tissue: Tissue, index: int, length: int) -> None:
    """The daughter appears at the path's end, and changes places with each cell on her way to her mother's side."""
    rule, path = tissue.rules[index], tissue.path
    mother, daughter, end = path[0], path[1], path[length - 1]
    if tissue.codes[end] != EMPTY:
        note(tissue, to.REPLACED, index, end, end)
        convert(tissue, end, EMPTY)
    create(tissue, end, signed(tissue.codes[mother]), mother)
    for place in range(length - 1, 1, -1):
        exchange(tissue, path[place], path[place - 1])
        erase_under(tissue, path[place])
        note(tissue, to.DISPLACED, index, path[place - 1], path[place])
    note(tissue, to.BORN, index, mother, daughter)
    if rule.to != EMPTY and uniform(tissue) < checked_value(tissue, rule.chance, mother):
        _turn_into(tissue, index, daughter, rule.to)
    erase_under(tissue, daughter)
    for other in range(len(tissue.rules)):
        follower = tissue.rules[other]
        if follower.kind == to.COUNT_DIVISIONS and tissue.applies[other, tissue.codes[mother]]:
            at_address(follower.field, np.int64)[mother] += 1
            at_address(follower.field, np.int64)[daughter] += 1
        elif follower.kind == to.MUTATE and tissue.applies[other, tissue.codes[daughter]]:  # noqa: SIM102
            if uniform(tissue) < checked_value(tissue, follower.chance, daughter):
                note(tissue, to.MUTANT, other, daughter, daughter)
    if rule.is_timed:
        at_address(rule.field, np.float64)[mother] = NOT_BEGUN
    if rule.actor_to != EMPTY:
        _turn_into(tissue, index, mother, rule.actor_to)


@compiled_callee
def _turn_into(tissue: Tissue, index: int, site: int, code: int) -> None:
    if tissue.codes[site] != code:
        note(tissue, to.REMOVED if code == EMPTY else to.CONVERTED, index, site, site)
        convert(tissue, site, code)


@compiled_callee
def _end_or_begin(tissue: Tissue, index: int, length: int) -> None:
    rule, path, site = tissue.rules[index], tissue.path, tissue.path[0]
    if rule.kind == to.ENTER:
        create(tissue, site, rule.to, site)
        erase_under(tissue, site)
        note(tissue, to.PLACED, index, site, site)
    elif rule.kind == to.KILL:
        is_spent = rule.actor_to != EMPTY and uniform(tissue) < checked_value(tissue, rule.chance, site)
        _turn_into(tissue, index, path[1], rule.to)
        if is_spent:
            _turn_into(tissue, index, site, rule.actor_to)
    elif rule.collapses:
        note(tissue, to.REMOVED, index, site, site)
        for place in range(1, length):
            exchange(tissue, path[place - 1], path[place])
            if tissue.codes[path[place - 1]] != EMPTY:
                erase_under(tissue, path[place - 1])
                note(tissue, to.DISPLACED, index, path[place], path[place - 1])
            tissue.solid[path[place - 1]] = True
        convert(tissue, path[length - 1], EMPTY)
        tissue.solid[path[length - 1]] = False
    else:
        _turn_into(tissue, index, site, rule.to)


@compiled_callee
def _follow_up(tissue: Tissue, length: int) -> None:
    """Rates may have changed on and beside the path. Python's modifiers are asked again before any of those acts."""
    for place in range(length):
        site = tissue.path[place]
        if tissue.status.is_modified:
            mark(tissue, site)
            for entry in range(tissue.starts[site], tissue.stops[site]):
                mark(tissue, signed(tissue.neighbours[entry]))
        watch(tissue, site)
