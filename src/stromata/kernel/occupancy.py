"""Which cell type is where, with running totals, so that a step costs what the tumor costs, not the lattice."""

from typing import NamedTuple

import numpy as np

from stromata.kernel.arrays import Array
from stromata.kernel.compiling import compiled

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


class Graph(NamedTuple):
    starts: Array
    neighbours: Array
    positions: Array
    tick: float


@compiled
def set_codes(occupancy: Occupancy, graph: Graph, sites: Array, codes: Array) -> bool:
    """Give each site its code. Return whether the edge may have changed."""
    edge_changed = False
    for index, site in enumerate(sites):
        old, new = occupancy.codes[site], codes[index]
        occupancy.codes[site] = new
        occupancy.counts[old] -= 1
        occupancy.counts[new] += 1
        occupancy.reached[site // BLOCK_SITES] = True
        gain = np.int64(occupancy.bulk[new]) - np.int64(occupancy.bulk[old])
        edge_changed |= gain != 0 or ((old == EMPTY) != (new == EMPTY) and occupancy.contacts[site] > 0)
        if gain:
            for axis in range(graph.positions.shape[1]):
                occupancy.bulk_ticks[axis] += gain * np.int64(np.rint(graph.positions[site, axis] / graph.tick))
            for entry in range(graph.starts[site], graph.starts[site + 1]):
                occupancy.contacts[graph.neighbours[entry]] += gain
                occupancy.reached[graph.neighbours[entry] // BLOCK_SITES] = True
    return edge_changed


@compiled
def sites_with(codes: Array, reached: Array, wanted: Array, total: int) -> Array:
    """Return the `total` sites whose code is wanted, in order."""
    sites, found = np.empty(total + 1, np.int64), np.uint64(0)
    for block in range(len(reached)):
        if reached[block]:
            for site in range(np.uint64(block * BLOCK_SITES), np.uint64(min((block + 1) * BLOCK_SITES, len(codes)))):
                sites[found] = site
                found += np.uint64(wanted[codes[site]])
    return sites[:total]


@compiled
def edge_sites(codes: Array, reached: Array, contacts: Array, inside: Array) -> Array:
    """Return the empty sites of the region that touch the bulk, in order."""
    sites, found = np.empty(reached.sum() * BLOCK_SITES + 1, np.int64), np.uint64(0)
    for block in range(len(reached)):
        if reached[block]:
            for site in range(np.uint64(block * BLOCK_SITES), np.uint64(min((block + 1) * BLOCK_SITES, len(codes)))):
                sites[found] = site
                found += np.uint64((codes[site] == EMPTY) & (contacts[site] > 0) & inside[site])
    return sites[:found].copy()


@compiled
def settle_claims(codes: Array, inside: Array, cells: Array, targets: Array, turns: Array, claimed: Array) -> Array:
    """Grant claims in the order of `turns`: a free target goes to one cell, and a cell gets one target.

    `claimed` is scratch, false for every site before and after.
    """
    granted = np.zeros(len(cells), np.bool_)
    for claim in turns:
        cell, target = cells[claim], targets[claim]
        if (
            codes[cell] != EMPTY
            and codes[target] == EMPTY
            and inside[target]
            and not (claimed[cell] or claimed[target])
        ):
            granted[claim] = claimed[cell] = claimed[target] = True
    for claim in turns:
        claimed[cells[claim]] = claimed[targets[claim]] = False
    return granted


@compiled
def best_options(cells: Array, scores: Array, slots: Array) -> Array:
    """Return the index of each cell's highest score, the first on a tie. A score of -inf rules an option out.

    `slots` is scratch, zero for every site before and after.
    """
    best, found = np.empty(len(cells), np.int64), 0
    for option, cell in enumerate(cells):
        if scores[option] == -np.inf:
            continue
        if slots[cell] == 0:
            best[found] = option
            found += 1
            slots[cell] = found
        elif scores[option] > scores[best[slots[cell] - 1]]:
            best[slots[cell] - 1] = option
    for option in best[:found]:
        slots[cells[option]] = 0
    return best[:found]
