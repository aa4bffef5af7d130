"""Cells that act in turn. A round is planned on a board in compiled code, and then goes through `Events`."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stromata.kernel.calls import Calls
from stromata.kernel.events import NO_PAIRS, Changes
from stromata.kernel.occupancy import EMPTY
from stromata.kernel.state import State
from stromata.kernel.values import checked_numbers
from stromata.space.lattice import Lattice
from stromata.support.arrays import Array, distinct, read_only
from stromata.support.compiling import compiled

Rate = ArrayLike | Callable[[Array], ArrayLike] | None
Weights = ArrayLike | Callable[[Array, Array], ArrayLike] | None
Weighted = tuple[Array, Array, bool] | None
# Each turn of the busiest cell takes a round.
MOST_TURNS_A_STEP = 10_000
MOST_SHARED_MEAN = 0.5
NO_RATES = np.zeros(0)


class Action(NamedTuple):
    divides: bool
    swap: tuple[str, ...]
    replace: tuple[str, ...]
    push_mm: float = 0.0
    link_weights: Array | None = None


class Queue(NamedTuple):
    """The cells that may have another turn in this step. `rates` is empty unless they were given as numbers."""

    cells: Array
    time_left: Array
    waiting: Array  # For a turn that has come already.
    rates: Array


def rounds(
    state: State,
    calls: Calls,
    rng: np.random.Generator,
    event: str,
    cells: Array,
    rate: Rate,
    weights: Weights,
    action: Action,
) -> Iterator[Changes]:
    """Yield each round's changes, for the caller to apply. A cell draws waiting times until its step is used up."""
    if not _are_distinct_cells(state.codes, cells, state.scratch):
        raise ValueError(f"the cells for '{event}' must be occupied sites, each given once")
    given = NO_RATES if rate is None or callable(rate) else scaled_rate(None, event, cells, rate) + np.zeros(len(cells))
    queue = Queue(cells, np.full(len(cells), 1 / state.steps_per_day), np.full(len(cells), rate is None), given)
    while len(queue.cells):
        if rate is not None:
            proposed = rate(read_only(queue.cells)) if callable(rate) else queue.rates
            now = scaled_rate(calls, event, queue.cells, proposed)
            if now.max() > MOST_TURNS_A_STEP * state.steps_per_day:
                raise ValueError(f"the rate of '{event}', {now.max():g} a day, is over {MOST_TURNS_A_STEP:,} a step")
            queue = Queue(*_still_due(*queue, _waiting_times(rng, now, len(queue.cells))))
            if not len(queue.cells):
                return
        chances = _neighbour_weights(state.lattice, calls, event, queue.cells, weights, action.link_weights)
        changes, ends, waiting, mothers = _plan(state, rng, queue.cells, chances, action)
        types = state.codes.take(queue.cells)
        yield changes
        births = (mothers, changes.births[1]) if rate is not None else NO_PAIRS
        queue = queue._replace(cells=ends, waiting=waiting)
        queue = Queue(*_going_on(*queue, rate is not None, *births, types, state.codes))


def _waiting_times(rng: np.random.Generator, rates: Array, count: int) -> Array:
    waits = rng.standard_exponential(count)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.divide(waits, rates, out=waits)


@compiled
def _are_distinct_cells(codes: Array, cells: Array, scratch: Array) -> bool:
    occupied, ascending, each_once = True, True, True
    for index in range(len(cells)):
        occupied &= codes[np.uint64(cells[index])] != EMPTY
        ascending &= index == 0 or cells[index - 1] < cells[index]
    if not ascending:
        for cell in cells:
            each_once &= scratch[cell] == 0
            scratch[cell] = 1
        for cell in cells:
            scratch[cell] = 0
    return occupied and each_once


@compiled
def _still_due(cells: Array, time_left: Array, waiting: Array, rates: Array, waits: Array) -> tuple[Any, ...]:
    """Keep the entries of a `Queue` whose next turn comes before their time is up. All but `cells` are reused."""
    due, kept = np.empty(len(cells), np.int64), np.uint64(0)
    for index in range(len(cells)):
        left = time_left[index] - (0.0 if waiting[index] else waits[index])
        due[kept], time_left[kept] = cells[index], left
        if len(rates):
            rates[kept] = rates[index]
        kept += np.uint64(left > 0)
    return due[:kept], time_left[:kept], waiting[:kept], rates[:kept]


@compiled
def _going_on(
    ends: Array,
    time_left: Array,
    waiting: Array,
    rates: Array,
    repeats: bool,
    mothers: Array,
    daughters: Array,
    types: Array,
    codes: Array,
) -> tuple[Any, ...]:
    """Return the next round's `Queue`. A daughter has her mother's time. A reaction may have ended or changed some."""
    room, kept = len(ends) + len(mothers), np.uint64(0)
    cells, times, waits = np.empty(room, np.int64), np.empty(room), np.empty(room, np.bool_)
    own_rates = np.empty(room if len(rates) else 0)
    for entry in range(room):
        source = np.uint64(entry if entry < len(ends) else mothers[entry - len(ends)])
        cell = ends[source] if entry < len(ends) else daughters[entry - len(ends)]
        cells[kept], times[kept], waits[kept] = cell, time_left[source], waiting[source]
        if len(rates):
            own_rates[kept] = rates[source]
        kept += np.uint64(cell >= 0 and (repeats or waiting[source]) and codes[np.uint64(cell)] == types[source])
    return cells[:kept], times[:kept], waits[:kept], own_rates[:kept]


def scaled_rate(calls: Calls | None, event: str, cells: Array, rate: ArrayLike) -> Array:
    checked = checked_numbers(rate, cells.shape, f"the rate of '{event}'", 0)
    return calls.scaled(event, cells, cells, checked, is_rate=True) if calls else checked


def pair_weights(lattice: Lattice, cells: Array, options: Array, weights: Weights) -> Array:
    if callable(weights):
        weights = weights(read_only(cells), read_only(options))
    elif weights is not None:
        if np.shape(weights) != (len(lattice),):
            raise ValueError(f"weights has shape {np.shape(weights)}; expected one for each of {len(lattice)} sites")
        weights = np.asarray(weights)[options]
    return checked_numbers(1 if weights is None else weights, options.shape, "weights", 0) + np.zeros(len(options))


def _neighbour_weights(
    lattice: Lattice, calls: Calls, event: str, cells: Array, weights: Weights, links: Array | None
) -> Weighted:
    calls.offered.add(bias := f"bias_{event}")
    if weights is None and bias not in calls.reactions:
        return None if links is None else (lattice.neighbour_starts[cells], links, True)
    (owners, options), counts = lattice.neighbours(cells), lattice.neighbour_counts(cells)
    chances, firsts = pair_weights(lattice, owners, options, weights), np.cumsum(counts) - counts
    if links is not None:
        chances *= links[np.repeat(lattice.neighbour_starts[cells] - firsts, counts) + np.arange(len(options))]
    if bias in calls.reactions:
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = calls.biased(event, owners, options, np.log(chances))
            chances = np.nan_to_num(np.exp(scores - np.repeat(np.maximum.reduceat(scores, firsts), counts)))
    return firsts, chances, links is not None


def pushable(state: State) -> Array:
    return np.array([True, *(cell_type.living or cell_type.bulk for cell_type in state.cell_types)])


def _plan(
    state: State, rng: np.random.Generator, cells: Array, weighted: Weighted, action: Action
) -> tuple[Changes, Array, Array, Array]:
    """Also return each cell's new site (-1 if it is gone), whether its turn is still to come, and who are mothers."""
    board, doomed = state.board.set_up(), state.selection(action.replace) & ~state.selection(action.swap)
    room, occupancy = state.enterable((*action.swap, *action.replace)), state.occupancy
    pushing = (action.push_mm, pushable(state)) if action.push_mm else None
    closed = None if (room & occupancy.bulk).any() else occupancy.contacts
    mothers, daughters, waiting = board.take_turns(rng, cells, weighted, room, doomed, action.divides, pushing, closed)
    (removed, moves, displaced), new_sites = board.outcome(), board.sites_of(cells)
    return Changes(moves, displaced, (new_sites[mothers], daughters), removed), new_sites, waiting, mothers


def collapse(state: State, rng: np.random.Generator, cells: Array) -> Changes:
    cells = distinct(cells[state.codes[cells] != EMPTY])
    if not len(cells):
        return Changes()
    board, bulk = state.board.set_up(), state.sites_with(state.occupancy.bulk)
    board.close_holes(rng, cells, np.concatenate([bulk, state.holes()]), pushable(state))
    removed, _, displaced = board.outcome()
    return Changes(displaced=displaced, removed=removed)


def poisson_counts(rng: np.random.Generator, means: Array, count: int) -> Array:
    """Rare events are drawn for all at once and shared out, which takes a draw an event and not a draw a cell."""
    highest = float(means.max(initial=0))
    if highest > MOST_SHARED_MEAN or not count:
        return rng.poisson(means, count)
    hit = rng.integers(count, size=rng.poisson(highest * count))
    return np.bincount(hit[rng.random(len(hit)) * highest < np.broadcast_to(means, count)[hit]], minlength=count)
