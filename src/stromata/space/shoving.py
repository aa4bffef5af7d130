"""Shift whole chains of pieces: outwards to make room, and inwards to close a hole."""

from typing import Any, NamedTuple

import numpy as np

from stromata.space import vacancies
from stromata.space.outlines import squared_distance
from stromata.space.pieces import GONE, NO_TARGET, Graph, Pieces, set_flag, swap
from stromata.support.arrays import Array
from stromata.support.compiling import compiled, compiled_in_place

LONGEST_CHAIN = 1 << 15
# A start and a direction. A `graph` is anything with the members of a `Graph`.
Ray = tuple[Array, Array]


class Pushing(NamedTuple):
    reach: float
    pushable: Array
    boxes: Array
    counts: Array
    jitter: Array
    chain: Array


@compiled_in_place
def next_on_ray(graph: Any, codes: Array, passable: Array, site: int, start: Array, direction: Array) -> int:
    """Return the passable neighbour whose face the ray reaches first."""
    best, soonest = NO_TARGET, np.inf
    for entry in range(graph.starts[site], graph.starts[site + 1]):
        neighbour, gap, speed = graph.neighbours[entry], 0.0, 0.0
        for axis in range(len(start)):
            here, there = graph.positions[site, axis] - start[axis], graph.positions[neighbour, axis] - start[axis]
            gap, speed = gap + there**2 - here**2, speed + direction[axis] * (there - here)
        if speed > 0 and gap < soonest * speed and graph.inside[neighbour] and passable[codes[neighbour]]:
            best, soonest = neighbour, gap / speed
    return best


@compiled_in_place
def trace_chain(
    graph: Any,
    codes: Array,
    pushable: Array,
    boxes: Array,
    counts: Array,
    site: int,
    reach: float,
    ray: Ray,
    chain: Array,
) -> int:
    """Write the sites from this one to the nearest free one, and return their number, or 0. The ray has its start."""
    start, direction = ray
    goal = vacancies.nearest_free(boxes, counts, graph.positions, codes, graph.inside, start, reach, chain)
    if goal < 0:
        return 0
    for axis in range(len(start)):
        direction[axis] = graph.positions[goal, axis] - start[axis]
    chain[0], length = site, 1
    while codes[chain[length - 1]] != 0:
        ahead = next_on_ray(graph, codes, pushable, chain[length - 1], start, direction)
        if ahead == NO_TARGET or length == len(chain) or squared_distance(graph.positions, ahead, start) > reach**2:
            return 0  # It was turned aside.
        chain[length], length = ahead, length + 1
    return length


@compiled
def push_chain(graph: Graph, pieces: Pieces, site: int, pushing: Pushing, turn: int) -> int:
    """Bring the nearest free site's piece to the site's side, and return where it is."""
    reach, pushable, boxes, counts, jitter, chain = pushing
    start, direction = jitter[turn].copy(), jitter[turn].copy()
    for axis in range(len(start)):
        start[axis] += graph.positions[site, axis]
    length = trace_chain(graph, pieces.codes, pushable, boxes, counts, site, reach, (start, direction), chain)
    if not length:
        return NO_TARGET
    vacancies.add_free(counts, chain[length - 1], -1)
    for link in range(length - 1, 1, -1):
        swap(pieces, chain[link], chain[link - 1])
    return chain[1]


@compiled
def close_each_hole(
    graph: Graph, pieces: Pieces, leaving: Array, directions: Array, centres: Array, solid: Array, pushable: Array
) -> None:
    for turn, piece in enumerate(leaving):
        site = piece + pieces.travel[piece]
        start = graph.positions[site]
        while solid[site]:
            ahead = next_on_ray(graph, pieces.codes, pushable, site, start, directions[turn])
            if ahead == NO_TARGET or not solid[ahead]:
                site = _climb(graph, pieces, solid, pushable, site, centres[turn])
                solid[site] = False
            else:
                swap(pieces, site, ahead)
                site = ahead
        pieces.codes[site] = 0
        set_flag(pieces, piece, np.int64(GONE))  # type: ignore[arg-type]


@compiled_in_place
def _climb(graph: Graph, pieces: Pieces, solid: Array, pushable: Array, site: int, centre: Array) -> int:
    """Move a piece away from the centre for as long as it can, and return its site."""
    while True:
        via, best = climb_once(graph, pieces.codes, solid, pushable, site, centre)
        if best == site:
            return site
        swap(pieces, site, via)
        swap(pieces, via, best)
        site = best


@compiled_in_place
def climb_once(graph: Any, codes: Array, solid: Array, pushable: Array, site: int, centre: Array) -> tuple[int, int]:
    """Return the next two sites away from the centre. Looking one ahead would leave spikes along a lattice's axes."""
    via, best, most = site, site, squared_distance(graph.positions, site, centre)
    for entry in range(graph.starts[site], graph.starts[site + 1]):
        near = graph.neighbours[entry]
        if not (solid[near] and pushable[codes[near]] and graph.inside[near]):
            continue
        for onward in range(graph.starts[near] - 1, graph.starts[near + 1]):
            far = graph.neighbours[onward] if onward >= graph.starts[near] else near
            if solid[far] and pushable[codes[far]] and graph.inside[far]:
                squared = squared_distance(graph.positions, far, centre)
                if squared > most:
                    via, best, most = near, far, squared
    return via, best
