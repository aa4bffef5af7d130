"""The neighbours of squares and cubes, looked up on their grid, in the order that cutting their cells would give.

A rule's random draws follow that order. Cutting takes the nearest site first, as rounding has it, and equally near ones
by bin and then by number.
"""

from typing import NamedTuple

import numpy as np

from stromata.space.bins import Axes
from stromata.space.voronoi import FIRST_SEARCH
from stromata.support.arrays import Array
from stromata.support.compiling import compiled_in_place

# What the grid holds where it has no site: on its rim, and within it.
RIM, GAP = -1, -2
# A neighbour's key is its precedence, and then its number in this many bits.
SITE_BITS = 31
# Along a longer side, rounding may clip the corner of a square on a wall, which changes its order.
MOST_SITES_ALONG = 8192
# In spacings: how far a site may be from its place on the grid.
ROUNDING = 1e-10
# A square's sides anticlockwise from the lowest, as ways. Ways 2k and 2k + 1 lead down and up axis k.
ANTICLOCKWISE = (2, 1, 3, 0)


class Grid(NamedTuple):
    """The number of the site at each place, x fastest, with a rim.

    `lines[axis, k]` is the coordinate of the sites that are k spacings from the origin, and `precedence[way, k]` ranks
    their step that way.
    """

    sites: Array
    strides: Array
    origin: Array
    spacing: float
    lines: Array
    precedence: Array


def grid_of(positions: Array, box: Array, spacing: float) -> Grid | None:
    """Return None unless the sites lie in the box, on rows and columns that are a spacing apart."""
    axes = tuple(range(positions.shape[1]))
    low, high = np.array([(column.min(), column.max()) for column in positions.T]).T
    shape = np.rint((high - low) / spacing).astype(np.int64) + 1
    is_compact = 1 < shape.min() <= shape.max() <= MOST_SITES_ALONG and shape.prod() <= 4 * len(positions)
    if not (is_compact and (box[0] <= low).all() and (high <= box[1]).all()):
        return None
    sites = np.full(shape[::-1] + 2, RIM, np.int32)
    sites[(slice(1, -1),) * len(axes)] = GAP
    lines, precedence = np.full((len(axes), shape.max()), np.nan), np.zeros((2 * len(axes), shape.max()), np.int64)
    grid = Grid(sites.ravel(), np.cumprod([1, *(shape[:-1] + 2)]), low, spacing, lines, precedence)
    if not _place(positions, axes, grid):
        return None
    steps = np.diff(lines)
    if not all((np.abs(steps[axis, : shape[axis] - 1] / spacing - 1) < ROUNDING).all() for axis in axes):
        return None
    nearness = np.searchsorted(np.sort(steps**2, axis=None), steps**2) * 3 ** len(axes)
    bins = np.nan_to_num((lines - low[:, None]) / (FIRST_SEARCH[len(axes)] * spacing)).astype(np.int64)
    bins_crossed = np.diff(bins) * 3 ** np.array(axes)[:, None]
    precedence[0::2, 1:], precedence[1::2, :-1] = nearness - bins_crossed, nearness + bins_crossed
    return grid


def neighbours_on(grid: Grid, positions: Array) -> tuple[Array, Array]:
    """Return the starts and the neighbours. A site beside a gap has another shape, and is given none."""
    count, dimensions = positions.shape
    starts, neighbours = np.zeros(count + 1, np.int64), np.empty(2 * dimensions * count + 1, np.int32)
    _list_each(positions, tuple(range(dimensions)), grid, np.empty((3, 2 * dimensions), np.int64), starts, neighbours)
    return starts, neighbours[: starts[-1]]


@compiled_in_place
def _line(positions: Array, site: int, axis: int, grid: Grid) -> int:
    return int((positions[site, axis] - grid.origin[axis]) / grid.spacing + 0.5)


@compiled_in_place
def _place(positions: Array, axes: Axes, grid: Grid) -> bool:
    """Fill in the grid's sites and lines. Return whether each site has a place of its own, exactly on the lines."""
    for site in range(len(positions)):
        place = 0
        for axis in range(len(axes)):
            line = _line(positions, site, axis, grid)
            if abs(grid.lines[axis, line] - positions[site, axis]) > 0:  # Not so while the line is NaN.
                return False
            grid.lines[axis, line] = positions[site, axis]
            place += (line + 1) * grid.strides[axis]
        if grid.sites[place] != GAP:
            return False
        grid.sites[place] = site
    return True


@compiled_in_place
def _list_each(positions: Array, axes: Axes, grid: Grid, room: Array, starts: Array, neighbours: Array) -> None:
    keys, others, order = room[0], room[1], room[2]
    ways, used = 2 * len(axes), 0
    for site in range(len(positions)):
        place, has_gap = 0, False
        for axis in range(len(axes)):
            line = _line(positions, site, axis, grid)
            place += (line + 1) * grid.strides[axis]
            keys[2 * axis], keys[2 * axis + 1] = grid.precedence[2 * axis, line], grid.precedence[2 * axis + 1, line]
        for way in range(ways):
            others[way] = grid.sites[np.uint64(place + (2 * (way & 1) - 1) * grid.strides[way >> 1])]
            keys[way] = (keys[way] << SITE_BITS) + (others[way] if others[way] >= 0 else -1 - way)
            has_gap |= others[way] == GAP
        for way in range(ways):
            rank = 0
            for other in range(ways):
                rank += keys[other] < keys[way]
            order[np.uint64(rank)] = way
        if len(axes) == 2:
            _go_round(order, others)
        for rank in range(0 if has_gap else ways):
            neighbours[np.uint64(used)] = found = others[np.uint64(order[rank])]
            used += found >= 0
        starts[site + 1] = used


@compiled_in_place
def _go_round(order: Array, others: Array) -> None:
    """Turn the order of a square's cuts into that of its sides. A cut along the first side makes the next one first."""
    first = 0
    for rank in range(4):
        first += (order[rank] == ANTICLOCKWISE[first & 3]) & (others[np.uint64(order[rank])] >= 0)
    for rank in range(4):
        order[rank] = ANTICLOCKWISE[(first + rank) & 3]
