"""The levels of a multigrid. A coarser one merges the sites of each square or cube, twice as wide as before.

Its sink is then just a sum, so the levels suit whatever cells there are. A library's would have to be built again at
every step.
"""

import itertools
from typing import NamedTuple

import numpy as np

from stromata.space.multigrid.levels import Level, Links, lay_out, share_entries
from stromata.support.arrays import Array

COARSEST_SITES = 8
# By dimensions: the level at which a block is one site. So it is 16 or 8 spacings wide.
BLOCK_DEPTH = {2: 4, 3: 3}
# Enough to tell the lines of a hexagonal lattice apart.
LINES_A_SPACING = 2
# A merged site lies further from a source than its parts did. This is the added resistance, in units of one link's:
# 1/4 beside a flat boundary, and ln 2 / 2π beside a thin vessel.
SOURCE_RESISTANCE = 0.2


class _Graph(NamedTuple):
    """A level by sites. `merged` has each link's place in the next level, or one past the end."""

    links: Links
    cubes: Array
    ranks: Array
    parents: Array
    merged: Array


class Hierarchy:
    """`rows` and `block_rows` place the sites in the first level, and the blocks in theirs.

    `coarse_copies` are the levels from that of the blocks on, once more.
    """

    def __init__(
        self, links: Links, conductances: Array, to_sources: Array, points: Array, *, can_change: bool
    ) -> None:
        """`points` are in spacings, as conductances are. Only one that `can_change` keeps what `scale` needs."""
        self._graphs = graphs = _graphs(links, points)
        self.block_depth = min(BLOCK_DEPTH[points.shape[1]], len(graphs) - 1)
        self._linked, self._touching = _linked(graphs[self.block_depth]), _touching(graphs[self.block_depth].cubes)
        self.levels, self._rows, self._entries = [Level() for _ in graphs], list[Array](), list[Array]()
        blocks = np.zeros(1, np.int64)
        for depth, (graph, level) in reversed(list(enumerate(zip(graphs, self.levels, strict=True)))):
            blocks = graph.parents if depth + 1 == self.block_depth else blocks[graph.parents]
            rows, entries = lay_out(level, graph.links, blocks, graph.ranks)
            if self._rows:
                level.parents[rows] = self._rows[0][graph.parents]
            self._rows.insert(0, rows)
            self._entries.insert(0, entries)
        self.rows, self.block_rows = self._rows[0], self._rows[self.block_depth]
        self._first, self._shares, sources = (conductances, to_sources), list[Array](), to_sources
        for depth, graph in enumerate(graphs, 1):
            sources = np.bincount(graph.parents, sources)
            self._shares.append(1 / (1 + SOURCE_RESISTANCE * sources / 2 ** (depth * (points.shape[1] - 2))))
            sources = sources * self._shares[-1]
        self.scale(np.float32(1), np.float32(1))
        if not can_change:
            for level in self.levels:
                share_entries(level)
            del self._graphs, self._entries, self._first, self._shares
        self.coarse_copies = [level.with_other_sinks() for level in self.levels[self.block_depth :]]

    def with_neighbours(self, by_block: Array, *, at_corners: bool = False) -> Array:
        """Return the highest of each block's value and those of the blocks that it is linked to, or else touches."""
        table = self._touching if at_corners else self._linked
        return by_block if len(by_block) == 1 else by_block.take(table).max(axis=0)

    @property
    def links(self) -> Links:
        return self._graphs[0].links

    def scale(self, of_links: Array | np.float32, of_sources: Array | np.float32) -> None:
        """Take the first conductances times these factors."""
        conductances, to_sources = self._first[0] * of_links, self._first[1] * of_sources
        for depth, (level, (links, *_, parents, merged)) in enumerate(zip(self.levels, self._graphs, strict=True)):
            rounded = np.append(conductances, 0).astype(np.float32)
            level.conductances[:] = rounded[self._entries[depth]]
            to_others = sum(np.bincount(ends, rounded[:-1], len(parents)) for ends in links)
            level.to_others[self._rows[depth]], level.outflow[self._rows[depth]] = to_others, to_sources + to_others
            self.coarsest_flows = float(np.sum(to_others)), float(to_sources.sum())
            if depth + 1 < len(self.levels):
                count = len(self._graphs[depth + 1].links.one)
                conductances = np.bincount(merged, conductances, count + 1)[:count] / 2  # They are twice as far apart.
                to_sources = self._shares[depth] * np.bincount(parents, to_sources)


def _graphs(links: Links, points: Array) -> list[_Graph]:
    points = points - points.min(axis=0) + 1e-6
    graphs, cubes, ranks = [], points.astype(np.int32), _ranks((LINES_A_SPACING * points).astype(np.int32))
    while len(cubes) > COARSEST_SITES:
        wider, parents = _merged(cubes // 2)
        coarser, merged = _merged_links(parents[links.one], parents[links.other], len(wider))
        graphs.append(_Graph(links, cubes, ranks, parents, merged))
        links, cubes, ranks = coarser, wider, _ranks(wider)
    return [*graphs, _Graph(links, cubes, ranks, np.zeros(len(cubes), np.uint32), np.zeros(0, np.uint32))]


def _linked(graph: _Graph) -> Array:
    """Return a column for each site: those that it is linked to, and itself at least once."""
    own, other = np.concatenate(graph.links), np.concatenate(graph.links[::-1])
    order, degrees = np.argsort(own), np.bincount(own, minlength=len(graph.cubes))
    table = np.tile(np.arange(len(degrees)), (degrees.max() + 1, 1))
    table[np.arange(len(own)) - np.repeat(np.cumsum(degrees) - degrees, degrees), own[order]] = other[order]
    return table


def _touching(cubes: Array) -> Array:
    """Like `_linked`, with the cubes that touch it, if only at a corner."""
    grid, sites = np.full(cubes.max(axis=0) + 3, -1), np.arange(len(cubes))
    grid[tuple(cubes.T + 1)] = sites
    table = np.array([grid[tuple((cubes + shift).T)] for shift in itertools.product(range(3), repeat=grid.ndim)])
    return np.where(table < 0, sites, table)


def _ranks(cubes: Array) -> Array:
    """They rise along x, then along y, then along z."""
    return np.ravel_multi_index(tuple(cubes.T[::-1]), cubes.max(axis=0)[::-1] + 1)


def _merged(cubes: Array) -> tuple[Array, Array]:
    """Return the distinct cubes in the order in which they first appear, and the place of each given one."""
    _, firsts, places = np.unique(_ranks(cubes), return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return cubes[firsts[order]], np.argsort(order)[places].astype(np.uint32)


def _merged_links(one: Array, other: Array, count: int) -> tuple[Links, Array]:
    """Return the distinct links between different sites, and each given link's place among them."""
    between = np.flatnonzero(one != other)
    keys = np.maximum(one, other)[between].astype(np.int64) * count + np.minimum(one, other)[between]
    keys, found = np.unique(keys, return_inverse=True)
    places = np.full(len(one), len(keys), np.uint32)
    places[between] = found
    return Links((keys // count).astype(np.uint32), (keys % count).astype(np.uint32)), places
