"""A uniform grid of bins, to find the points near a site."""

from typing import NamedTuple

import numpy as np

from stromata.support.arrays import Array
from stromata.support.compiling import compiled_in_place

# (0, 1) or (0, 1, 2). numba knows a tuple's length, and so compiles no code for the other dimension.
Axes = tuple[int, ...]


class Bins(NamedTuple):
    """Sites grouped by bin, x fastest. In 2D there is one layer of bins."""

    sites: Array
    starts: Array
    origin: Array
    shape: Array
    side: float


def sort_into_bins(positions: Array, side: float) -> Bins:
    dimensions = positions.shape[1]
    origin, shape = np.zeros(3), np.ones(3, np.int64)
    for axis in range(dimensions):
        origin[axis] = positions[:, axis].min()
        shape[axis] = (positions[:, axis].max() - origin[axis]) / side + 1
    bins = Bins(np.empty(len(positions), np.int32), np.zeros(shape.prod() + 2, np.int32), origin, shape, side)
    _fill(positions, bins, np.zeros(len(positions), np.int32))
    return bins


@compiled_in_place
def _fill(positions: Array, bins: Bins, home: Array) -> None:
    count, dimensions = positions.shape
    for site in range(count):
        for axis in range(dimensions - 1, -1, -1):
            index = int((positions[site, axis] - bins.origin[axis]) / bins.side)
            home[site] = home[site] * bins.shape[axis] + index
        bins.starts[home[site] + 2] += 1
    for index in range(1, len(bins.starts)):
        bins.starts[index] += bins.starts[index - 1]
    # Each bin's cursor sits one place ahead, and ends as the start of the next bin.
    for site in range(count):
        slot = bins.starts[home[site] + 1]
        bins.starts[home[site] + 1] += 1
        bins.sites[slot] = site


@compiled_in_place
def _bin_range(offset: float, radius: float, side: float, count: int) -> tuple[int, int]:
    return max(int((offset - radius) / side), 0), min(int((offset + radius) / side), count - 1) + 1


@compiled_in_place
def gather_shell(
    bins: Bins, positions: Array, axes: Axes, centre: Array, inner: float, outer: float, near: Array, squared: Array
) -> int:
    """List in `near` the sites with inner < distance <= outer, nearest first, with their `squared` distances.

    Return their number.
    """
    x, y, z = centre[0], centre[1], centre[2]
    x_from, x_to = _bin_range(x - bins.origin[0], outer, bins.side, bins.shape[0])
    y_from, y_to = _bin_range(y - bins.origin[1], outer, bins.side, bins.shape[1])
    z_from, z_to = _bin_range(z - bins.origin[2], outer, bins.side, bins.shape[2])
    found = np.uint64(0)  # numba tests a signed index for being negative.
    for layer in range(z_from, z_to):
        for row in range(y_from, y_to):
            first = (layer * bins.shape[1] + row) * bins.shape[0]
            for slot in range(np.uint64(bins.starts[first + x_from]), np.uint64(bins.starts[first + x_to])):
                site = np.uint32(bins.sites[slot])
                distance = (positions[site, 0] - x) ** 2 + (positions[site, 1] - y) ** 2
                if len(axes) == 3:
                    distance += (positions[site, 2] - z) ** 2
                near[found], squared[found] = site, distance
                found += np.uint64((distance > inner * inner) & (distance <= outer * outer))
    for unsorted in range(1, np.int64(found)):
        site, distance = near[unsorted], squared[unsorted]
        place = unsorted
        while place > 0 and squared[place - 1] > distance:
            near[place], squared[place] = near[place - 1], squared[place - 1]
            place -= 1
        near[place], squared[place] = site, distance
    return int(np.int64(found))
