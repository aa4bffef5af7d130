"""Which cell type is where, with running totals, so that a step costs what the tumor costs, not the lattice."""

from typing import NamedTuple

import numpy as np

from stromata.support.arrays import Array
from stromata.support.compiling import LOOK_AHEAD, compiled, compiled_in_place, prefetch

EMPTY = 0
BLOCK_SITES = 64
# Positions are summed as integers: a float sum would depend on history, and a resumed run would drift.
TICKS_PER_SPACING = 2**20


class Occupancy(NamedTuple):
    """`contacts` counts each site's bulk neighbours. A block is `reached` once a cell is in it or beside it."""

    codes: Array
    contacts: Array
    reached: Array
    counts: Array
    bulk: Array
    bulk_ticks: Array


@compiled
def set_codes(
    sites: Array,
    new_codes: Array,
    codes: Array,
    contacts: Array,
    reached: Array,
    counts: Array,
    bulk: Array,
    bulk_ticks: Array,
    starts: Array,
    stops: Array,
    neighbours: Array,
    positions: Array,
    tick: float,
) -> bool:
    """Give each site its new code, or all the one. Return whether the edge may have changed.

    An `Occupancy` comes unpacked: numba takes far longer to accept a tuple than to do this work.
    """
    edge_changed = False
    for index, site in enumerate(sites):
        if index + 2 * LOOK_AHEAD < len(sites):
            prefetch(starts, sites[index + 2 * LOOK_AHEAD])
            prefetch(neighbours, starts[sites[index + LOOK_AHEAD]])
            prefetch(positions, sites[index + LOOK_AHEAD] * positions.shape[1])
        old, new = codes[site], new_codes[min(index, len(new_codes) - 1)]
        codes[site] = new
        counts[old] -= 1
        counts[new] += 1
        reached[site // BLOCK_SITES] = True
        gain = np.int64(bulk[new]) - np.int64(bulk[old])
        edge_changed |= gain != 0 or ((old == EMPTY) != (new == EMPTY) and contacts[site] > 0)
        if gain:
            for axis in range(positions.shape[1]):
                bulk_ticks[axis] += gain * np.int64(np.rint(positions[site, axis] / tick))
            for entry in range(starts[site], stops[site]):
                neighbour = np.uint32(neighbours[np.uint64(entry)])
                contacts[neighbour] += gain
                reached[neighbour // np.uint32(BLOCK_SITES)] = True
    return edge_changed


@compiled_in_place
def mark_free(codes: Array, inside: Array, sites: Array, free: Array) -> None:
    for index, site in enumerate(sites):
        free[index] = (codes[np.uint64(site)] == EMPTY) & inside[np.uint64(site)]


@compiled
def exposed(cells: Array, contacts: Array, starts: Array, stops: Array, wall_areas: Array) -> Array:
    """Return the cells that touch a wall, or a site outside the bulk."""
    kept, found = np.empty(len(cells) + 1, np.int64), np.uint64(0)
    for index in range(len(cells)):
        kept[found] = site = np.uint64(cells[index])
        found += np.uint64((contacts[site] < stops[site] - starts[site]) | (wall_areas[site] > 0))
    return kept[:found]


@compiled
def recall(known: Array, sites: Array) -> Array:
    """Return each site's index in `known`, or an empty array unless `sites` is a subsequence of it."""
    found, matched = np.empty(len(sites) + 1, np.int64), 0
    for index, site in enumerate(known):
        if matched == len(sites):
            break
        found[matched] = index
        matched += site == sites[matched]
    return found[: matched if matched == len(sites) else 0]


@compiled
def sites_with(codes: Array, reached: Array, counts: Array, wanted: Array) -> Array:
    """Return the sites whose code is wanted, in order."""
    total = 0
    for code, count in enumerate(counts):
        total += count * wanted[code]
    sites, found = np.empty(total + 1, np.int64), np.uint64(0)
    for block in range(len(reached)):
        if reached[block] and _holds_any(codes, block, wanted):
            for site in _sites_of(block, len(codes)):
                sites[found] = site
                found += np.uint64(wanted[codes[site]])
    return sites[:total]


@compiled_in_place
def _sites_of(block: int, count: int) -> range:
    return range(np.uint64(block * BLOCK_SITES), np.uint64(min((block + 1) * BLOCK_SITES, count)))


@compiled_in_place
def _holds_any(codes: Array, block: int, wanted: Array) -> bool:
    """The processor tests a whole block at once, and most have nothing to list."""
    found = False
    for code in range(len(wanted)):
        if wanted[code] and not found:
            for site in _sites_of(block, len(codes)):
                found |= codes[site] == np.uint8(code)
    return found


@compiled_in_place
def _has_edge(codes: Array, block: int, contacts: Array) -> bool:
    found = False
    for site in _sites_of(block, len(codes)):
        found |= (codes[site] == np.uint8(EMPTY)) & (contacts[site] != np.uint8(0))
    return found


@compiled
def edge_sites(codes: Array, reached: Array, contacts: Array, inside: Array) -> Array:
    """Return the empty sites of the region that touch the bulk, in order."""
    blocks = 0
    for block in range(len(reached)):  # `sum` would take half a second to compile.
        blocks += reached[block]
    sites, found = np.empty(blocks * BLOCK_SITES + 1, np.int64), np.uint64(0)
    for block in range(len(reached)):
        if reached[block] and _has_edge(codes, block, contacts):
            for site in _sites_of(block, len(codes)):
                sites[found] = site
                found += np.uint64((codes[site] == EMPTY) & (contacts[site] > 0) & inside[site])
    return sites[:found].copy()
