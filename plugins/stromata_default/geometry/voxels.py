"""The space that may still take a sphere's centre, as voxels within bins. Lengths are in sphere diameters.

A plane is handled as one layer of space with z = 0. A branch here would go either way at random, so the loops write
each candidate, and move on only if it is wanted. Indices are unsigned, since numba tests others for being negative.
"""

import math
from typing import NamedTuple

import numpy as np

from stromata import Array, compiled_in_place
from stromata_default.geometry.lanes import SPHERES_AT_ONCE, children_covered, lowest_bit, spheres_within

CHILDREN, LAST_CHILD = 8, 7
MOST_NEARBY = 27 * 8
USUAL_NEARBY = 24
END = -1
# A squared distance. It keeps a sphere that only rounding would put out of reach.
IN_REACH = 1 + 1e-6
DRAWS_AT_ONCE = 1 << 15
ONE = np.uint64(1)


class Chains(NamedTuple):
    """Points filed by bin as linked lists. A rim of empty bins spares the searches any bounds check."""

    points: Array
    following: Array
    heads: Array
    around: Array


class Grid(NamedTuple):
    """`shifts[k, child]` leads from a voxel's corner to its child's in the kth halving. The last child's is its size.

    `row` and `layer` are the steps along y and z, in bins.
    """

    shifts: Array
    row: np.uint32
    layer: np.uint32


class Voxels(NamedTuple):
    """The voxels of bin `bins[k]` are rows `firsts[k]:firsts[k + 1]` of `paths`.

    A path says which child was taken at each halving. At the peak there are ten voxels for each sphere, and
    their coordinates would take ten times the memory.
    """

    bins: Array
    firsts: Array
    paths: Array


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


class Thrower:
    """One thread's work on one part of the box at a time. It keeps its arrays, since fresh memory is slow."""

    def __init__(self, grid: Grid, dimensions: int) -> None:
        self._grid, self._dimensions = grid, dimensions
        self._arrays: dict[str, Array] = {}

    def throw(
        self, voxels: Voxels, spheres: Chains, rate: float, halve: bool, rng: np.random.Generator
    ) -> tuple[Voxels, Array, Array]:
        """Throw darts, at a mean rate for each voxel or else for each child that no one sphere covers.

        Return what they were thrown into, and the points and bins of those that overlap no sphere.
        """
        count, depth = voxels.paths.shape
        corners, shifts = self._room("corners", float, count, 3), self._grid.shifts[depth + halve]
        _find_corners(voxels, self._grid, corners)
        nearby, left = self._spheres_near(voxels.bins, spheres), voxels
        if halve:
            children = Children(np.zeros_like(voxels.firsts), self._room("children", np.uint32, CHILDREN * count + 1))
            _list_uncovered(voxels.firsts, corners, shifts, nearby, children)
            left = _as_voxels(children, voxels)
        else:  # The first child has its parent's corner.
            children = Children(voxels.firsts, CHILDREN * np.arange(count, dtype=np.uint32))
        targets = targets_of_darts(len(left.paths), rate, rng)
        draws = rng.random(out=self._room("draws", float, len(targets), self._dimensions))
        points, bins = self._room("points", float, len(targets), 3), self._room("bins", np.uint32, len(targets))
        free = _list_free(corners, shifts, nearby, children, targets, draws, points, bins)
        return left, points[:free].copy(), voxels.bins.take(bins[:free])

    def _spheres_near(self, bins: Array, spheres: Chains) -> Nearby:
        spans, found = self._room("spans", np.int64, len(bins), 2), np.empty(MOST_NEARBY + 1, np.int32)
        columns = USUAL_NEARBY * len(bins) + 2 * MOST_NEARBY
        while not _list_nearby(bins, spheres, found, nearby := Nearby(spans, self._room("nearby", float, 3, columns))):
            columns *= 2
        nearby.points[:, spans[-1, 1] : spans[-1, 1] + SPHERES_AT_ONCE] = np.inf
        return nearby

    def _room(self, name: str, kind: type, *shape: int) -> Array:
        size = math.prod(shape)
        if name not in self._arrays or len(self._arrays[name]) < size:
            self._arrays[name] = np.empty(size + size // 4, kind)
        return self._arrays[name][:size].reshape(shape)


def _as_voxels(children: Children, parents: Voxels) -> Voxels:
    paths = np.empty((children.firsts[-1], parents.paths.shape[1] + 1), np.uint8)
    _extend_paths(parents.paths, children.numbers, paths)
    used = children.firsts[1:] != children.firsts[:-1]
    return Voxels(parents.bins.compress(used), children.firsts.compress(np.append(used, True)), paths)


def targets_of_darts(voxels: int, rate: float, rng: np.random.Generator) -> Array:
    """Return `np.repeat(np.arange(voxels), rng.poisson(rate, voxels))`, from the same draws, in half of the time.

    By Knuth's method, a voxel gets darts for as long as the product of its draws stays above exp(-rate).
    """
    parts, voxel, product, least = [np.empty(0, np.int64)], 0, 1.0, math.exp(-rate)
    while voxel < voxels:
        draws = rng.random(min(voxels - voxel, DRAWS_AT_ONCE))  # Each voxel takes one at least.
        product = _multiply_up(draws, product, least)
        darts = np.flatnonzero(draws > least)
        darts -= np.arange(-voxel, len(darts) - voxel)  # Every other draw has ended a voxel.
        parts.append(darts)
        voxel += len(draws) - len(darts)
    return np.concatenate(parts)


@compiled_in_place
def _multiply_up(draws: Array, product: float, least: float) -> float:
    for index in range(len(draws)):
        draws[index] = product = product * draws[index] if product > least else draws[index]
    return product


@compiled_in_place
def list_around(chains: Chains, home: int, found: Array) -> int:
    """List the points of a bin and of those around it. Return their number."""
    count = visited = np.uint64(0)
    for step in range(len(chains.around)):
        found[count] = head = chains.heads[np.uint64(home + chains.around[step])]
        count += np.uint64(head != END)
    while visited < count:
        first, visited = visited, count
        for entry in range(first, visited):
            found[count] = after = chains.following[np.uint32(found[entry])]
            count += np.uint64(after != END)
    return count  # type: ignore[return-value]


@compiled_in_place
def _find_corners(voxels: Voxels, grid: Grid, corners: Array) -> None:
    (bins, firsts, paths), shifts = voxels, grid.shifts
    for index in range(len(bins)):
        home = np.uint32(bins[index])
        layer, row, column = home // grid.layer, home % grid.layer // grid.row, home % grid.row
        for voxel in range(firsts[index], firsts[index + 1]):
            x = (column - 1.0) * shifts[0, LAST_CHILD, 0]
            y = (row - 1.0) * shifts[0, LAST_CHILD, 1]
            z = (layer - 1.0) * shifts[0, LAST_CHILD, 2]
            for depth in range(1, paths.shape[1] + 1):
                child = paths[voxel, depth - 1]
                x, y, z = x + shifts[depth, child, 0], y + shifts[depth, child, 1], z + shifts[depth, child, 2]
            corners[voxel, 0], corners[voxel, 1], corners[voxel, 2] = x, y, z


@compiled_in_place
def _list_nearby(bins: Array, spheres: Chains, found: Array, nearby: Nearby) -> bool:
    """Return whether there was room. A slab is a bin and those `around` it, which here are those with the same x.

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
            for entry in range(list_around(spheres, slab, found)):
                for axis in range(3):
                    points[axis, used] = spheres.points[np.uint32(found[entry]), axis]
                used += ONE
            slab += 1
        nearby.spans[index, 0], nearby.spans[index, 1] = first, used
    return True


@compiled_in_place
def _list_uncovered(firsts: Array, corners: Array, shifts: Array, nearby: Nearby, children: Children) -> None:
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
def _extend_paths(paths: Array, numbers: Array, longer: Array) -> None:
    depth = paths.shape[1]
    for earlier in range(depth):
        for row in range(len(longer)):
            longer[row, earlier] = paths[numbers[row] // CHILDREN, earlier]
    for row in range(len(longer)):
        longer[row, depth] = numbers[row] % CHILDREN


@compiled_in_place
def _list_free(
    corners: Array,
    shifts: Array,
    nearby: Nearby,
    children: Children,
    targets: Array,
    draws: Array,
    points: Array,
    bins: Array,
) -> int:
    """List the darts that overlap no sphere, each with the index of its bin. Return their number."""
    side, last_axis = (shifts[LAST_CHILD, 0], shifts[LAST_CHILD, 1], shifts[LAST_CHILD, 2]), draws.shape[1] - 1
    dart = kept = np.uint64(0)
    for index in range(len(children.firsts) - 1):
        while dart < np.uint64(len(targets)) and targets[dart] < children.firsts[index + 1]:
            number = children.numbers[np.uint64(targets[dart])]
            voxel, child, first, overlaps = number // CHILDREN, number % CHILDREN, nearby.spans[index, 0], 0
            x = corners[voxel, 0] + shifts[child, 0] + side[0] * draws[dart, 0]
            y = corners[voxel, 1] + shifts[child, 1] + side[1] * draws[dart, 1]
            z = corners[voxel, 2] + shifts[child, 2] + side[2] * draws[dart, last_axis]
            while first < nearby.spans[index, 1]:
                overlaps |= spheres_within(nearby.points, first, (x, y, z), 1.0)
                first += SPHERES_AT_ONCE
            points[kept, 0], points[kept, 1], points[kept, 2], bins[kept] = x, y, z, index
            dart, kept = dart + ONE, kept + np.uint64(overlaps == 0)
    return kept  # type: ignore[return-value]
