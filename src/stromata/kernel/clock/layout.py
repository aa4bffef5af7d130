"""The arrays that the compiled loop works on, and its random numbers."""

from typing import Any

import numpy as np

from stromata.kernel.formulas.machine import Scope
from stromata.support.arrays import Array
from stromata.support.bundles import holds, record
from stromata.support.compiling import compiled_in_place, signed

# The kinds of rule. Those up to ENTER are offered at a rate, and the others follow from what those do.
DIVIDE, WALK, CONVERT, REMOVE, KILL, ALIGN, ENTER, COUNT_DIVISIONS, MUTATE, COUNT_DAYS, DRAW, LATCH = range(12)
# What can be asked of the timers.
BEFORE_EVENT, AFTER_EVENT, SETTLE_ALL, RESTART_ALL, RESTART_SITE, WAKE_AROUND, TAKE_NEXT, PUT_OFF, FIT_COUNTS = range(9)
# The first rows of `vectors`.
FIBRES, TRAVEL = range(2)
# What Python may want to hear of, in the order in which it is told.
MUTANT, CONVERTED, REMOVED, REPLACED, DISPLACED, MOVED, BORN, PLACED = range(8)
# Why the loop hands back to Python.
GOING, ARRIVED, MUST_TELL, NEEDS_MASSES, NEEDS_ROOM, PAUSED, FAULT = range(7)
NONE = -1
# In days. Waits that end this close together end at one moment, whatever the rounding.
INSTANT = 1e-9
# A lane has room for what one event can add to it, or the loop hands back.
SPARE_PLACES = 16
MOST_OFFERS_AT_ONCE, GUIDE_ENTRIES, MOST_NEIGHBOURS = 256, 64, 256
# `rate`, `into` and `chance` are formulas; a latch has its conditions in the first two. `to` and `actor_to` are codes.
# `factors`, `biases`, `gates`, `gate_sites` and `field` are addresses, or 0. `reach` is that of a push, and
# `most_jumps` the highest sum of a site's jump rates. The rate `is_windowed` if it reads the time or a count,
# `is_watched` if `bound` holds only for the cells as they are, and `looks_around` if it depends on a cell's neighbours.
# If a few cells are far quicker than the rest, only those at the front of their lanes may be above `usual_bound`.
# `work` counts offers and looks at cells, of which the `wasted` came to nothing for want of a closer bound.
# A rule that `is_timed` gets no offers. Its `rate` is the length of its wait, which `field` holds, and `timers` is its
# row of those. Its wait `runs_on` if it reads the time. It `has_blocked` cells once one's time has come in vain, and
# `polls` them if it could not be told that they may act. It `has_buried` ones once one has had no free site in reach.
# `step` is the address of the function that a rule has if it glides, aligns, pushes or collapses. `motion` is a glide's
# row in `vectors` for offsets, and the next is for headings. It makes `steps_per_jump` steps a day for each µm²/day.
RULE = record(
    int64="kind rate into chance to actor_to first_pull last_pull factors biases gates gate_sites gate_count field"
    " events work wasted timers spread step motion persistence guidance",
    float64="bound usual_bound reach most_jumps steps_per_jump",
    bool="is_constant is_local is_windowed is_watched looks_around needs_room diffuses collapses is_timed runs_on"
    " has_blocked has_buried polls is_normal",
)
# A cell's wait has run at `speed` from `since` on, and it must be looked at again when `due`.
TIMER = record(float64="since speed due")
# They ring in the order of `rank`, which settles ties at random. One whose timer has another `due` is void.
# One for a free site, and not for a cell, has `~rule`.
ALARM = record(float64="rank due", int32="rule site")
# The cells of one type are `members[first : first + count]`. Offers go to `offered` places, of which some are empty.
LANE = record(int64="first count front room offered")
# One rule for the front of one lane, or for the rest. It gets the offers whose draws lie from `start` to `end`, and
# they go to the members from `first` on.
CHANNEL = record(int64="rule code first places", float64="bound start end places_per_draw", bool="is_front")
OFFER = record(uint32="channel place site", float64="wait")
# `cleared` is the column of what cells have cleared of the field, or NONE. The formula `strength` lies from `low` to
# `high` for the cell in hand.
PULL = record(int64="column cleared strength", float64="low high", bool="is_constant")
# `default` has the bytes of that value, and `offset` is the field's place in a row of `before`.
CELL_FIELD = record(int64="address size default offset", bool="inherited is_wait")
# `cleared` is the address of the field that keeps what was erased, or 0.
ERASED_FIELD = record(int64="address size value column cleared", float64="number")
COUNTED = record(int64="census low high")
NEWS = record(int64="change rule cell target code")
# The loop stops at `end`, and plans up to `horizon`. `length` is that of the last window. The `pending` offer waits for
# Python, which must be told of the news by `tell_by`, `patience` after the first. `timing` is the address of the
# timers' function, or 0, and `due` is when the first of their `alarms` rings. `rate` is that of the cell in hand.
STATUS = record(
    uint64="draws",
    int64="pending pending_site fault news marked work offers_left bulk_changes_left lineage_ids lineage_parents"
    " lineage_days lineage_last timing alarms alignment",
    float64="end horizon window_end length total_rate pending_bound fault_value tell_by patience jitter"
    " due began settled_on rate",
    bool="runs_on has_ages is_modified is_watching looks_around must_bound must_plan must_share needs_room"
    " has_draws waits_count",
)


class Tissue(Scope):
    """A `Scope`, with the rules and all that they change. An array that no rule needs is left empty."""

    status: Any = holds(STATUS, 0)
    rules: Array = holds(RULE)
    # By rule and code: whether the rule applies to it, and whether the rule can enter or kill it.
    applies: Array = holds(np.bool_, 2)
    enters: Array = holds(np.bool_, 2)
    pulls: Array = holds(PULL)
    counted: Array = holds(COUNTED)
    # The offers.
    lanes: Array = holds(LANE)
    members: Array = holds(np.uint32)
    places: Array = holds(np.uint32)
    channels: Array = holds(CHANNEL)
    guide: Array = holds(np.uint32)
    offers: Array = holds(OFFER)
    # The waits, by timed rule and site, and a heap.
    timers: Array = holds(TIMER, 2)
    alarms: Array = holds(ALARM)
    # By code.
    bulk: Array = holds(np.bool_)
    erases: Array = holds(np.bool_)
    pushable: Array = holds(np.bool_)
    # By site, or by link. No face is nearer to a site than its clearance.
    inside: Array = holds(np.bool_)
    contacts: Array = holds(np.uint8)
    degrees: Array = holds(np.uint8)
    reached: Array = holds(np.bool_)
    at_wall: Array = holds(np.bool_)
    clearances: Array = holds(np.float32)
    jump_rates: Array = holds(np.float32)
    cell_fields: Array = holds(CELL_FIELD)
    erased_fields: Array = holds(ERASED_FIELD)
    # The addresses of fields' x, y and z, or 0.
    vectors: Array = holds(np.int64, 2)
    # For pushing and collapse.
    boxes: Array = holds(np.float64, 3)
    vacancies: Array = holds(np.int32)
    solid: Array = holds(np.bool_)
    masses: Array = holds(np.int32)
    centres: Array = holds(np.float64, 2)
    # For Python's reactions. A site is marked until they have heard of its change.
    is_heard: Array = holds(np.bool_)
    news: Array = holds(NEWS)
    before: Array = holds(np.uint8, 2)
    is_marked: Array = holds(np.bool_)
    marked: Array = holds(np.int64)
    # Room to work in. `path` has the sites that an event changes.
    path: Array = holds(np.int64)
    weights: Array = holds(np.float64)
    origin: Array = holds(np.float64)
    direction: Array = holds(np.float64)


# The constants of SplitMix64 (Steele, Lea and Flood, 2014), whose whole state is a counter.
STRIDE, FIRST_MIX, SECOND_MIX = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


@compiled_in_place
def mixed(counter: np.uint64) -> float:
    """Return a uniform number between 0 and 1, and neither of them."""
    bits = (counter ^ (counter >> np.uint64(30))) * FIRST_MIX
    bits = (bits ^ (bits >> np.uint64(27))) * SECOND_MIX
    return (signed((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2**52


@compiled_in_place
def uniform(tissue: Tissue) -> float:
    tissue.status.draws += STRIDE
    return mixed(tissue.status.draws)


@compiled_in_place
def normal(tissue: Tissue) -> float:
    """By Box and Muller."""
    return np.sqrt(-2 * np.log(uniform(tissue))) * np.cos(2 * np.pi * uniform(tissue))
