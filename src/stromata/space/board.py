"""Try out moves on a copy of the sites' codes, and learn where everything ended up."""

from typing import NamedTuple

import numpy as np

from stromata.space import vacancies
from stromata.space.lattice import Lattice
from stromata.space.pieces import (
    GONE,
    NO_TARGET,
    SPARED,
    WALKED,
    Graph,
    Pieces,
    copy_codes,
    list_changes,
    present_sites,
    put_back,
    set_flag,
    swap,
)
from stromata.space.shoving import LONGEST_CHAIN, Pushing, close_each_hole, push_chain
from stromata.support.arrays import Array
from stromata.support.compiling import LOOK_AHEAD, compiled, compiled_in_place, prefetch

NOTHING_KNOWN = np.zeros(0, np.uint8)
# In spacings: a random shift of a ray's start, which settles the ties of a regular lattice without favour.
JITTER = 1e-4


class Turns(NamedTuple):
    """`order` has the actors shuffled, and `draws` goes with it.

    `may_act` and `numbers` are by site. An actor's number is its index in `copies` and `waiting`.
    """

    order: Array
    draws: Array
    may_act: Array
    numbers: Array
    copies: Array
    waiting: Array


class Outcome(NamedTuple):
    """The cells that are gone, and (from, to) for those that moved in their own turn and for those that were moved."""

    removed: Array
    moves: tuple[Array, Array]
    displaced: tuple[Array, Array]


class Board:
    """It is kept from round to round, since making one costs as much as the lattice is large."""

    def __init__(self, lattice: Lattice, codes: Array) -> None:
        self._lattice, self._true_codes, count = lattice, codes, len(lattice)
        self._graph = Graph(lattice.neighbour_starts, lattice.neighbour_sites, lattice.inside, lattice.positions)
        zeros = (np.zeros(count + 1, dtype) for dtype in (np.int32, np.int32, np.uint8, np.int32))
        self._pieces = Pieces(codes.copy(), *zeros)
        self._may_act, self._numbers = np.zeros(count, np.bool_), np.zeros(count, np.int32)

    def set_up(self) -> "Board":
        put_back(self._pieces, self._true_codes)
        return self

    def copy_codes(self, sites: Array) -> None:
        """It must be told of every change to the true codes."""
        copy_codes(self._pieces.codes, self._true_codes, sites)

    def take_turns(
        self,
        rng: np.random.Generator,
        actors: Array,
        weighted: tuple[Array, Array, bool] | None,
        enterable: Array,
        doomed: Array,
        divides: bool,
        push: tuple[float, Array] | None,
        closed: Array | None,
    ) -> tuple[Array, Array, Array]:
        """Return the actors that made a copy, as indices; their copies' sites; and whether each one's turn must wait.

        `weighted` has where each actor's neighbours start among some weights, those weights, and whether it picks
        blindly, among closed sites too. One that has been shoved must wait for new weights.
        `enterable` and `doomed` are by code. `push` is the reach, and which codes give way.
        `closed` counts, for each site, neighbours that are known to be closed: most cells of a tumor need not look.
        """
        pushing, lattice = None, self._lattice
        if push:
            counts = vacancies.count_free(self._pieces.codes, lattice.inside, len(lattice._node_boxes))
            reach = push[0] + 2 * JITTER * lattice.spacing
            jitter, chain = self._jitter(rng, len(actors)), np.empty(LONGEST_CHAIN, np.int64)
            pushing = Pushing(reach, push[1], lattice._node_boxes, counts, jitter, chain)
        draws, copies = rng.random(len(actors)), np.full(len(actors), NO_TARGET, np.int32)
        order, waiting = _shuffle(actors, draws), np.zeros(len(actors), np.bool_)
        turns = Turns(order, draws, self._may_act, self._numbers, copies, waiting)
        _enrol(turns, actors, self._graph.starts, NOTHING_KNOWN if push or closed is None else closed)
        _take_turns(self._graph, self._pieces, turns, enterable, doomed, divides, weighted, pushing)
        mothers = np.flatnonzero(copies != NO_TARGET)
        copies = copies[mothers].astype(np.int64)
        return mothers, copies + self._pieces.travel[copies], waiting

    def close_holes(self, rng: np.random.Generator, leaving: Array, mass: Array, pushable: Array) -> None:
        """Take each piece out of its mass, so that those on its way close up behind it.

        It follows a ray to the surface, and then climbs away from the mass's centre. Without the climb, rays would
        deepen the first dents that they meet, and the mass would fray.
        """
        leaving, (numbers, centres) = rng.permutation(leaving), mass_centres(self._lattice, mass)
        centres = centres[numbers[leaving]] + self._jitter(rng, len(leaving))
        directions = rng.standard_normal(centres.shape)
        close_each_hole(self._graph, self._pieces, leaving, directions, centres, numbers > 0, pushable)

    def sites_of(self, pieces: Array) -> Array:
        """Return where each is now, or -1 if it is gone."""
        return present_sites(self._pieces.travel, self._pieces.flags, pieces)

    def outcome(self) -> Outcome:
        """What became of the pieces that were not empty."""
        self._pieces.touched[1 : 1 + self._pieces.touched[0]].sort()  # Memory is far quicker in order.
        return Outcome(*list_changes(self._pieces, self._true_codes))

    def _jitter(self, rng: np.random.Generator, count: int) -> Array:
        return rng.uniform(-1, 1, (count, self._lattice.dimensions)) * JITTER * self._lattice.spacing


def mass_centres(lattice: Lattice, sites: Array) -> tuple[Array, Array]:
    """Number the masses that these sites form from 1. Return every site's number, and each number's centre."""
    numbers, groups = np.zeros(len(lattice), np.int32), lattice.groups(sites) + 1
    numbers[sites] = groups
    sums = [np.bincount(groups, axis, 1) for axis in lattice.positions.take(sites, axis=0).T]
    return numbers, np.column_stack(sums) / np.maximum(np.bincount(groups, minlength=1), 1)[:, None]


@compiled_in_place
def _enrol(turns: Turns, actors: Array, starts: Array, closed: Array) -> None:
    for index in range(len(actors)):
        site = np.uint64(actors[index])
        turns.numbers[site] = index
        turns.may_act[site] = len(closed) == 0 or closed[site] < starts[site + np.uint64(1)] - starts[site]


@compiled
def _shuffle(actors: Array, draws: Array) -> Array:
    """Return the actors in random order. What is left of each draw, which is uniform again, takes its place."""
    order = np.empty(len(draws), np.uint32)
    for index in range(len(draws)):
        place = np.uint32(draws[index] * (index + 1))
        draws[index] = draws[index] * (index + 1) - place
        order[index] = order[place]
        order[place] = actors[index]
    return order


@compiled
def _take_turns(
    graph: Graph,
    pieces: Pieces,
    turns: Turns,
    enterable: Array,
    doomed: Array,
    divides: bool,
    weighted: tuple[Array, Array, bool] | None,
    pushing: Pushing | None,
) -> None:
    room = np.empty(256, np.int64)
    for place, actor in enumerate(turns.order):
        if place + 2 * LOOK_AHEAD < len(turns.order):
            _fetch_early(graph, pieces, turns, place)
        if not turns.may_act[actor] or pieces.flags[actor] & GONE:
            continue
        site, draw = np.int64(actor) + pieces.travel[actor], turns.draws[place]
        found, target = _list_room(graph, pieces, site, enterable, doomed, room), NO_TARGET
        if weighted is not None:
            if found and pieces.travel[actor] != 0:
                turns.waiting[turns.numbers[actor]] = True
                continue
            count = graph.starts[site + 1] - graph.starts[site] if weighted[2] and found else 0
            choice = _pick(weighted[1], weighted[0][turns.numbers[actor]], count, room, found, draw)
            target = graph.neighbours[graph.starts[site] + choice] if choice >= 0 else NO_TARGET
        elif found:
            target = graph.neighbours[graph.starts[site] + room[int(draw * found)]]
        if pushing is not None:
            if not found:
                target = push_chain(graph, pieces, site, pushing, place)
            elif target != NO_TARGET and pieces.codes[target] == 0:
                vacancies.add_free(pushing.counts, target, -1)
        if target == NO_TARGET:
            continue
        if divides:
            turns.copies[turns.numbers[actor]] = target + pieces.held[target]
        else:
            for entry in range(graph.starts[site], graph.starts[site + 1]):
                turns.may_act[np.uint32(graph.neighbours[entry])] = True
        _enter(pieces, site, target, doomed, divides)


@compiled_in_place
def _fetch_early(graph: Graph, pieces: Pieces, turns: Turns, place: int) -> None:
    """In random order, most of a turn would be spent waiting for memory. Site 0 stands in for a blocked actor."""
    later, sooner = turns.order[np.uint64(place + 2 * LOOK_AHEAD)], turns.order[np.uint64(place + LOOK_AHEAD)]
    later, sooner = np.uint64(later * turns.may_act[later]), np.uint64(sooner * turns.may_act[sooner])
    prefetch(graph.starts, later)
    prefetch(graph.neighbours, graph.starts[sooner])
    prefetch(graph.inside, sooner)
    prefetch(pieces.codes, sooner)
    prefetch(pieces.held, sooner)
    prefetch(pieces.travel, sooner)
    prefetch(pieces.flags, sooner)


@compiled_in_place
def _list_room(graph: Graph, pieces: Pieces, site: int, enterable: Array, doomed: Array, room: Array) -> int:
    """List the neighbours that may be entered, by their places among the site's. Return their number."""
    found, first = 0, graph.starts[site]
    for entry in range(first, graph.starts[site + 1]):
        neighbour = np.uint32(graph.neighbours[entry])
        code = pieces.codes[neighbour]
        spared = doomed[code] and pieces.flags[neighbour + pieces.held[neighbour]] & SPARED != 0
        room[found] = entry - first
        found += enterable[code] & graph.inside[neighbour] & (not spared)
    return found


@compiled_in_place
def _pick(weights: Array, first: int, count: int, room: Array, found: int, draw: float) -> int:
    """Pick among the open neighbours by weight. Given the `count` of all, the others' share is a chance of none."""
    total, choice = 0.0, -1
    for index in range(count or found):
        total += weights[first + (index if count else room[index])]
    left = draw * total
    for index in range(found):
        if left >= 0 and weights[first + room[index]] > 0:
            choice, left = room[index], left - weights[first + room[index]]
    return -1 if count and left >= 0 else choice


@compiled_in_place
def _enter(pieces: Pieces, site: int, target: int, doomed: Array, divides: bool) -> None:
    piece = target + pieces.held[target]
    if doomed[pieces.codes[target]]:
        pieces.codes[target] = 0
        set_flag(pieces, piece, np.int64(GONE))  # type: ignore[arg-type]
    if divides:
        pieces.codes[target] = pieces.codes[site]
        set_flag(pieces, piece, np.int64(SPARED))  # type: ignore[arg-type]
        set_flag(pieces, site + pieces.held[site], np.int64(SPARED))  # type: ignore[arg-type]
    else:
        set_flag(pieces, site + pieces.held[site], np.int64(WALKED))  # type: ignore[arg-type]
        swap(pieces, site, target)
