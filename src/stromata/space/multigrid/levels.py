"""One level of a multigrid, laid out so that a pass over its links is quick."""

from typing import NamedTuple

import numpy as np

from stromata.space.multigrid.bunches import BUNCH, add_up
from stromata.support.arrays import Array
from stromata.support.bundles import Bundle, holds
from stromata.support.compiling import compiled_callee, compiled_in_place

# Lanes share their entries if that leaves at most this share of them.
WORTH_SHARING = 0.4


class Links(NamedTuple):
    """Each joins `one` site to an `other`."""

    one: Array
    other: Array


class Level(Bundle):
    """Its sites are rows, block by block. From the level of the blocks on, all rows are in block 0."""

    first_rows = holds(np.uint32)
    end_rows = holds(np.uint32)
    # By bunch of rows. Its entries are as `add_up` takes them, and there are `lanes` only if they share them.
    first_entries = holds(np.int64)
    others = holds(np.uint32)
    conductances = holds(np.float32)
    lanes = holds(np.uint8)
    # The sum of a row's links, and the same with those to sources.
    to_others = holds(np.float32)
    outflow = holds(np.float64)
    sink = holds(np.float64)
    # Its row in the next level.
    parents = holds(np.uint32)
    # A cycle is in single precision, which halves its memory traffic.
    diagonal = holds(np.float32)
    load = holds(np.float32)
    values = holds(np.float32)
    spare = holds(np.float32)

    def with_other_sinks(self) -> "Level":
        """Return one that shares its links."""
        copy = Level()
        for name in self._members:
            is_own = name in ("sink", "diagonal", "load", "values", "spare")
            setattr(copy, name, getattr(self, name).copy() if is_own else getattr(self, name))
        return copy


def lay_out(level: Level, links: Links, blocks: Array, ranks: Array) -> tuple[Array, Array]:
    """Give the level its arrays. Return each site's row, and each entry's link, or one past the last for padding.

    `ranks` put the sites of a block in the order of its lines.
    """
    degrees = np.bincount(links.one, minlength=len(blocks)) + np.bincount(links.other, minlength=len(blocks))
    if 2 * np.count_nonzero(degrees == degrees.max()) < len(degrees):
        ranks = degrees.max() - degrees  # It is not regular. This way, a bunch needs little padding.
    order, sizes = np.argsort(blocks * (ranks.max() + 1) + ranks, kind="stable"), np.bincount(blocks)
    # A spare bunch at each end is read by lanes that do not count.
    bounds, rows = np.cumsum([BUNCH, *(sizes + -sizes % BUNCH)]), np.empty(len(blocks), np.uint32)
    rows[order] = np.arange(len(blocks)) + np.repeat(bounds[:-1] - np.cumsum(sizes) + sizes, sizes)
    level.first_rows, level.end_rows = bounds[:-1].astype(np.uint32), (bounds[:-1] + sizes).astype(np.uint32)
    by_row = np.zeros(count := bounds[-1] + BUNCH, np.int64)
    by_row[rows] = degrees
    lengths = BUNCH * np.maximum.reduceat(by_row, np.arange(0, count, BUNCH))
    level.first_entries, level.others = np.append(0, np.cumsum(lengths)), np.zeros(lengths.sum(), np.uint32)
    entries, free = np.full(len(level.others), len(links.one), np.uint32), level.first_entries[:-1, None] + range(BUNCH)
    for own, other in (links, links[::-1]):
        _enter(level, rows[own], rows[other], free.ravel(), entries)
    level.conductances = np.zeros(len(entries), np.float32)
    level.outflow, level.sink, level.parents = np.zeros(count), np.zeros(count), np.zeros(count, np.uint32)
    level.to_others, level.diagonal, level.load, level.values, level.spare = np.zeros((5, count), np.float32)
    return rows, entries


def share_entries(level: Level) -> None:
    """On a regular lattice, rows in a line have equal links to rows in another line. One entry then serves them all."""
    shared, most = Level(), int(WORTH_SHARING * len(level.others))
    shared.first_entries, shared.others = np.zeros_like(level.first_entries), np.zeros(most, np.uint32)
    shared.conductances, shared.lanes = np.zeros(most, np.float32), np.zeros(most, np.uint8)
    if count := _share(level, shared):
        level.first_entries, level.others = shared.first_entries, shared.others[:count].copy()
        level.conductances, level.lanes = shared.conductances[:count].copy(), shared.lanes[:count].copy()


@compiled_callee
def _enter(level: Level, rows: Array, others: Array, free: Array, entries: Array) -> None:
    for link in range(len(rows)):
        entry = free[rows[link]]
        level.others[entry], entries[entry], free[rows[link]] = others[link], link, entry + BUNCH


@compiled_callee
def _share(level: Level, shared: Level) -> int:
    """Return the number of entries, or 0 if there are too many."""
    count = 0
    for bunch in range(len(level.first_entries) - 1):
        for entry in range(level.first_entries[bunch], level.first_entries[bunch + 1]):
            lane, conductance, place = entry % BUNCH, level.conductances[entry], shared.first_entries[bunch]
            other = level.others[entry] - lane
            while place < count and (shared.others[place] != other or shared.conductances[place] != conductance):
                place += 1
            if place == len(shared.others):
                return 0
            if conductance:
                shared.others[place], shared.conductances[place], count = other, conductance, max(count, place + 1)
                shared.lanes[place] |= 1 << lane
        shared.first_entries[bunch + 1] = count
    return count


@compiled_in_place
def rows_of(level: Level, block: int) -> range:
    return range(np.uint64(level.first_rows[block]), np.uint64(level.end_rows[block]))


@compiled_callee
def find_inflows(level: Level, block: int, values: Array, inflows: Array) -> None:
    """For each row of the block, add up its neighbours' values times their conductances."""
    for bunch in range(level.first_rows[block] // BUNCH, (level.end_rows[block] + BUNCH - 1) // BUNCH):
        first, end = level.first_entries[np.uint64(bunch)], level.first_entries[np.uint64(bunch + 1)]
        if len(level.lanes):
            add_up(level.others, level.conductances, level.lanes, first, end, values, inflows, bunch * BUNCH)
        else:
            add_up(level.others, level.conductances, None, first, end, values, inflows, bunch * BUNCH)
