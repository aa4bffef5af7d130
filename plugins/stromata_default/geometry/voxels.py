"""The space that may still take a sphere's centre, as voxels within bins. Lengths are in sphere diameters.

A plane is handled as one layer of space with z = 0. A branch here would go either way at random, so the loops write
each candidate, and move on only if it is wanted. Indices are unsigned, since numba tests others for being negative.
"""

import math
import mmap
from typing import NamedTuple

import numpy as np

from stromata import Array, compiled_in_place
from stromata_default.geometry.lanes import SPHERES_AT_ONCE, children_covered, lowest_bit, spheres_within

CHILDREN, LAST_CHILD = 8, 7
MOST_NEARBY = 27 * 8
END = -1
# A squared distance. It keeps a sphere that only rounding would put out of reach.
IN_REACH = 1 + 1e-6
LEAST_BYTES_OFF_HEAP = 1 << 17
ONE = np.uint64(1)


class Chains(NamedTuple):
    """Points filed by bin as linked lists, newest first. A rim of empty bins spares the searches any bounds check."""

    points: Array
    following: Array
    heads: Array


class Grid(NamedTuple):
    """`shifts[k, child]` leads from a voxel's corner to its child's in the kth halving. The last child's is its size.

    `row` and `layer` are the steps along y and z, in bins.
    """

    shifts: Array
    row: np.uint32
    layer: np.uint32


class Voxels(NamedTuple):
    """The voxels of bin `bins[k]` are rows `firsts[k]:firsts[k + 1]` of `paths`.

    A path says which child was taken at each of `depth` halvings, in four bits. At the peak there are ten voxels for
    each sphere, and their coordinates would take ten times the memory.
    """

    bins: Array
    firsts: Array
    paths: Array
    depth: int


class Nearby(NamedTuple):
    """The spheres that can reach the kth bin's voxels are the columns of `points` from `spans[k, 0]` to `spans[k, 1]`.

    It does no harm to look past those: other spheres follow, or else points at infinity.
    """

    spans: Array
    points: Array


class Children(NamedTuple):
    """Those of the kth bin are at `firsts[k]:firsts[k + 1]` of `numbers`, each as `CHILDREN * voxel + child`."""

    firsts: Array
    numbers: Array


def off_heap(kind: type, *shape: int) -> Array:
    """An empty array whose memory goes back to the system with it. The heap would keep that of every round."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    if size < LEAST_BYTES_OFF_HEAP:
        return np.empty(shape, kind)
    return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), kind).reshape(shape)


def copy_off_heap(array: Array) -> Array:
    copy = off_heap(array.dtype.type, *array.shape)
    copy[:] = array
    return copy


def as_voxels(children: Children, parents: Voxels) -> Voxels:
    """A bin that has no child is left out."""
    paths = off_heap(np.uint8, int(children.firsts[-1]), parents.depth // 2 + 1)
    _extend_paths(parents.paths, parents.depth, children.numbers, paths)
    used = children.firsts[1:] != children.firsts[:-1]
    bins, firsts = parents.bins.compress(used), children.firsts.compress(np.append(used, True))
    return Voxels(copy_off_heap(bins), copy_off_heap(firsts), paths, parents.depth + 1)


@compiled_in_place
def list_around(chains: Chains, oldest: int, home: int, around: Array, found: Array) -> int:
    """List the points, from the `oldest` on, of the bins at these steps `around` one. Return their number."""
    count = visited = np.uint64(0)
    for step in range(len(around)):
        found[count] = head = chains.heads[np.uint64(home + around[step])]
        count += np.uint64(head >= oldest)
    while visited < count:
        first, visited = visited, count
        for entry in range(first, visited):
            found[count] = after = chains.following[np.uint32(found[entry])]
            count += np.uint64(after >= oldest)
    return count  # type: ignore[return-value]


@compiled_in_place
def find_corners(voxels: Voxels, grid: Grid, corners: Array) -> None:
    (bins, firsts, paths, halvings), shifts = voxels, grid.shifts
    for index in range(len(bins)):
        home = np.uint32(bins[index])
        layer, row, column = home // grid.layer, home % grid.layer // grid.row, home % grid.row
        for voxel in range(firsts[index], firsts[index + 1]):
            x = (column - 1.0) * shifts[0, LAST_CHILD, 0]
            y = (row - 1.0) * shifts[0, LAST_CHILD, 1]
            z = (layer - 1.0) * shifts[0, LAST_CHILD, 2]
            for depth in range(1, halvings + 1):
                child = paths[voxel, (depth - 1) >> 1] >> (0 if depth & 1 else 4) & LAST_CHILD
                x, y, z = x + shifts[depth, child, 0], y + shifts[depth, child, 1], z + shifts[depth, child, 2]
            corners[voxel, 0], corners[voxel, 1], corners[voxel, 2] = x, y, z


@compiled_in_place
def list_nearby(bins: Array, spheres: Chains, across: Array, found: Array, nearby: Nearby) -> bool:
    """Return whether there was room. A slab is a bin and those `across` from it, which have the same x.

    Along x, a bin shares two of its three slabs with the one before.
    """
    points, slab = nearby.points, 0
    first = second = third = used = np.uint64(0)
    for index in range(len(bins)):
        if used + 2 * MOST_NEARBY > points.shape[1]:
            return False
        slab = bins[index] - 1 if slab < bins[index] else slab
        while slab <= bins[index] + 1:
            first, second, third = second, third, used
            for entry in range(list_around(spheres, 0, slab, across, found)):
                for axis in range(3):
                    points[axis, used] = spheres.points[np.uint32(found[entry]), axis]
                used += ONE
            slab += 1
        nearby.spans[index, 0], nearby.spans[index, 1] = first, used
    return True


@compiled_in_place
def list_uncovered(firsts: Array, corners: Array, shifts: Array, nearby: Nearby, children: Children) -> None:
    """A sphere that covers a child holds the voxel's middle, which is a corner of each."""
    points, kept = nearby.points, np.uint64(0)
    side = shifts[LAST_CHILD, 0], shifts[LAST_CHILD, 1], shifts[LAST_CHILD, 2]
    for index in range(len(firsts) - 1):
        for voxel in range(firsts[index], firsts[index + 1]):
            x, y, z, first = corners[voxel, 0], corners[voxel, 1], corners[voxel, 2], nearby.spans[index, 0]
            covered = 0 if side[2] > 0 else 0b11110000  # A plane has no upper children.
            while first < nearby.spans[index, 1]:
                holders = spheres_within(points, first, (x + side[0], y + side[1], z + side[2]), IN_REACH)
                while holders:
                    near, holders = np.uint64(first + lowest_bit(holders)), holders & (holders - 1)
                    covered |= children_covered((x - points[0, near], y - points[1, near], z - points[2, near]), side)
                first += SPHERES_AT_ONCE
            for child in range(CHILDREN):
                children.numbers[kept] = CHILDREN * voxel + child
                kept += np.uint64(~covered >> child & 1)
        children.firsts[index + 1] = kept


@compiled_in_place
def _extend_paths(paths: Array, depth: int, numbers: Array, longer: Array) -> None:
    for earlier in range(paths.shape[1]):
        for row in range(len(longer)):
            longer[row, earlier] = paths[numbers[row] // CHILDREN, earlier]
    for row in range(len(longer)):
        child = numbers[row] % CHILDREN
        longer[row, depth >> 1] = longer[row, depth >> 1] | child << 4 if depth & 1 else child
