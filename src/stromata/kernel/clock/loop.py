"""Offer events to the cells as a Poisson process, at the bounds of their rates."""

import numpy as np

from stromata.kernel.clock import layout as to
from stromata.kernel.clock.acting import act
from stromata.kernel.clock.changes import delist, enlist
from stromata.kernel.clock.layout import NONE, STRIDE, Tissue, mixed
from stromata.kernel.clock.planning import check_counts, plan, watch
from stromata.kernel.occupancy import BLOCK_SITES, EMPTY
from stromata.space.vacancies import recount
from stromata.support.arrays import Array
from stromata.support.bundles import at_address
from stromata.support.compiling import call_at, compiled_callee, compiled_in_place, prefetch, signed

# Python gets a turn after this much work, to see to an interrupt or to a rate that is too high.
WORK_BETWEEN_PAUSES = 1 << 20
# A lane is offered this many empty places for each of its cells, so that most births change no rate.
SPARE_SHARE = 1 / 64
# Offers are drawn ahead, and a change of rate discards them. So their number is this share of the cells.
AHEAD_SHARE, LEAST_AHEAD = 1 / 32, 4
MOST_NEWS = 4096
# Python hears of an event within this share of the fastest rule's mean wait, or of a day.
PATIENCE = 0.01
# The sum of higher rates could overflow.
HIGHEST_RATE = 1e200


@compiled_callee
def advance(tissue: Tissue) -> int:
    """Run until `status.end`, or until Python is needed, and return the reason."""
    status, moment, reason = tissue.status, tissue.moment, to.GOING
    while reason == to.GOING:
        is_due = status.due <= moment.day + to.INSTANT
        if status.pending != NONE:
            index, status.pending = status.pending, NONE
            if _is_still_due(tissue, index, status.pending_site):
                reason = act(tissue, index, status.pending_site, status.pending_bound)
        elif status.fault != NONE:
            reason = to.FAULT
        elif status.needs_room:
            reason = to.NEEDS_ROOM
        elif (moment.day >= status.end and not is_due) or moment.day >= status.tell_by or status.news > MOST_NEWS:
            reason = to.ARRIVED
        elif status.work > WORK_BETWEEN_PAUSES:
            reason = to.PAUSED
        elif status.must_bound or status.must_plan or status.window_end <= moment.day < status.horizon:
            plan(tissue)
        elif is_due:
            call_at(status.timing, tissue, to.TAKE_NEXT, 0)
        elif status.must_share:
            _share(tissue)
        else:
            reason = _offer(tissue, min(status.window_end, status.end, status.tell_by, status.due))
    return reason


@compiled_in_place
def _is_still_due(tissue: Tissue, index: int, site: int) -> bool:
    """Python may have changed the cell since its event became the pending one."""
    rule = tissue.rules[index]
    if rule.is_timed and at_address(rule.field, np.float64)[site] != 0:
        return False
    return rule.kind == to.ENTER or tissue.applies[index, tissue.codes[site]]


@compiled_in_place
def _share(tissue: Tissue) -> None:
    """Lay the channels end to end, each as long as its rate of offers."""
    total, fastest = 0.0, 1.0
    for lane in tissue.lanes:
        lane.offered = min(lane.count + int(lane.count * SPARE_SHARE), lane.room)
    tissue.lanes[EMPTY].offered = 1
    for channel in tissue.channels:
        rule, lane = tissue.rules[channel.rule], tissue.lanes[channel.code]
        if channel.is_front:
            channel.bound, channel.first, channel.places = min(rule.bound, HIGHEST_RATE), lane.first, lane.front
        else:
            channel.bound = min(rule.usual_bound, HIGHEST_RATE)
            channel.first, channel.places = lane.first + lane.front, lane.offered - lane.front
        channel.start, channel.places_per_draw = total, 1 / channel.bound
        channel.end = total = total + channel.bound * channel.places
        fastest = max(fastest, channel.bound if channel.code != EMPTY and channel.places else 0.0)
    number = 0
    for entry in range(to.GUIDE_ENTRIES):
        while number + 1 < len(tissue.channels) and tissue.channels[number].end <= total * entry / to.GUIDE_ENTRIES:
            number += 1
        tissue.guide[entry] = number
    tissue.status.total_rate, tissue.status.patience, tissue.status.must_share = total, PATIENCE / fastest, False


@compiled_in_place
def _offer(tissue: Tissue, stop: float) -> int:
    """Make a run of offers. The product of their uniform numbers gives the time, which spares most logarithms."""
    status, moment, start = tissue.status, tissue.moment, tissue.moment.day
    if status.total_rate == 0:
        moment.day = stop
        return to.GOING
    cells, expected = len(tissue.codes) - tissue.counts[EMPTY], status.total_rate * (stop - start)
    count = int(min(LEAST_AHEAD + min(cells * AHEAD_SHARE, expected), to.MOST_OFFERS_AT_ONCE))
    _draw_offers(tissue, count)
    product, least, reason, made, tell_by = 1.0, np.exp(-expected), to.GOING, 0, status.tell_by
    for number in range(count):
        offer, made = tissue.offers[number], made + 1
        product *= offer.wait
        if product < least:
            break
        channel = tissue.channels[offer.channel]
        lane, rule, site = tissue.lanes[channel.code], tissue.rules[channel.rule], np.uint32(0)
        rule.work += 1
        if channel.code != EMPTY:
            if offer.place >= lane.first + lane.count:
                continue
            site = tissue.members[offer.place]
            if rule.needs_room and tissue.contacts[site] == tissue.degrees[site]:
                continue
        moment.day = min(start - np.log(product) / status.total_rate, stop)
        reason = act(tissue, channel.rule, signed(site), channel.bound)
        is_outdated = status.must_share | status.must_plan | status.must_bound | status.needs_room
        if reason != to.GOING or is_outdated or status.fault != NONE or status.tell_by != tell_by:
            break
        if status.news > MOST_NEWS or status.due < stop:
            break
    moment.day = stop if product < least else min(start - np.log(product) / status.total_rate, stop)
    status.work += made
    status.offers_left -= made
    status.must_bound |= status.offers_left < 0
    return reason


@compiled_in_place
def _draw_offers(tissue: Tissue, count: int) -> None:
    """In random order most of an event is spent waiting for memory, so what each will read is fetched now."""
    draws, total = tissue.status.draws, tissue.status.total_rate
    for number in range(count):
        offer, draw = tissue.offers[number], mixed(draws + STRIDE)
        draws += STRIDE + STRIDE
        choice = tissue.guide[np.uint64(draw * to.GUIDE_ENTRIES)]
        while draw * total >= tissue.channels[choice].end and choice + 1 < len(tissue.channels):
            choice = np.uint32(choice + 1)
        channel = tissue.channels[choice]
        place = int(min((draw * total - channel.start) * channel.places_per_draw, channel.places - 1))
        offer.channel, offer.place, offer.wait = choice, channel.first + max(place, 0), mixed(draws)
        prefetch(tissue.members, signed(offer.place))
    tissue.status.draws = draws
    if count == to.MOST_OFFERS_AT_ONCE and len(tissue.degrees):
        _fetch_early(tissue)


@compiled_in_place
def _fetch_early(tissue: Tissue) -> None:
    """Each pass finds what the next will read: the cells with room, their neighbours, and a likely target's."""
    offers, likely = tissue.offers, 0
    for offer in offers:
        offers[np.uint64(likely)].site = site = tissue.members[offer.place]
        likely += tissue.contacts[site] != tissue.degrees[site]
    for number in range(likely):
        _fetch_site(tissue, offers[number].site)
    for number in range(likely):
        target = site = offers[number].site
        for entry in range(tissue.starts[site], tissue.stops[site]):
            neighbour = np.uint32(tissue.neighbours[np.uint64(entry)])
            target = neighbour if tissue.codes[neighbour] == EMPTY else target
        offers[number].site = target
    for number in range(likely):
        _fetch_site(tissue, offers[number].site)


@compiled_in_place
def _fetch_site(tissue: Tissue, site: np.uint32) -> None:
    prefetch(tissue.neighbours, tissue.starts[site])
    prefetch(tissue.neighbours, tissue.stops[site])
    prefetch(tissue.places, signed(site))
    prefetch(tissue.inside, signed(site))


@compiled_callee
def list_cells(tissue: Tissue) -> None:
    """Fill the lanes in the order of the sites, so that a resumed run has the same."""
    for lane in tissue.lanes:
        lane.count = lane.front = 0
    for block in range(len(tissue.reached)):
        if tissue.reached[block]:
            for site in range(block * BLOCK_SITES, min((block + 1) * BLOCK_SITES, len(tissue.codes))):
                lane = tissue.lanes[tissue.codes[np.uint64(site)]]
                if lane.room:
                    place = np.uint64(lane.first + lane.count)
                    tissue.members[place], tissue.places[np.uint64(site)] = site, place
                    lane.count += 1
    tissue.status.needs_room, tissue.status.must_bound = False, True


@compiled_callee
def settle_waits(tissue: Tissue) -> None:
    """Bring the fields of the waits up to the present, for Python to see."""
    call_at(tissue.status.timing, tissue, to.SETTLE_ALL, 0)


@compiled_callee
def take_in(tissue: Tissue, sites: Array) -> None:
    """Catch up with what Python has changed at these sites."""
    for site in sites:
        place, listed = tissue.places[site], EMPTY
        for code in range(len(tissue.lanes)):
            if 0 <= place - tissue.lanes[code].first < tissue.lanes[code].count and tissue.members[place] == site:
                listed = code
        if listed != tissue.codes[site] and not tissue.status.needs_room:
            delist(tissue, site, listed)
            enlist(tissue, site, signed(tissue.codes[site]))
        if len(tissue.vacancies):
            recount(tissue.vacancies, tissue.codes, tissue.inside, site)
    if tissue.status.is_watching and not tissue.status.needs_room:
        for site in sites:
            watch(tissue, site)
    for task in (to.RESTART_SITE, to.WAKE_AROUND):
        for number in range(len(sites) if tissue.status.timing else 0):
            call_at(tissue.status.timing, tissue, task, sites[number])
    check_counts(tissue)
