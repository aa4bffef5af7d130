"""Throw darts into voxels, and find those that overlap no sphere."""

import math
from typing import NamedTuple

import numpy as np

from stromata import Array, compiled_in_place
from stromata_default.geometry import voxels as space
from stromata_default.geometry.lanes import SPHERES_AT_ONCE, spheres_within
from stromata_default.geometry.voxels import (
    CHILDREN,
    LAST_CHILD,
    MOST_NEARBY,
    ONE,
    Chains,
    Children,
    Grid,
    Nearby,
    Voxels,
)

USUAL_NEARBY = 24
DRAWS_AT_ONCE = 1 << 15


class Darts(NamedTuple):
    points: Array
    bins: Array


class Thrower:
    """One thread's work on one part of the box at a time. It keeps its arrays, since fresh memory is slow."""

    def __init__(self, grid: Grid, across: Array, dimensions: int) -> None:
        self._grid, self._across, self._dimensions = grid, across, dimensions
        self._arrays: dict[str, Array] = {}

    def throw(
        self, voxels: Voxels, spheres: Chains, rate: float, halve: bool, rng: np.random.Generator
    ) -> tuple[Voxels, Darts]:
        """Throw darts, at a mean rate for each voxel or else for each child that no one sphere covers.

        Return what they were thrown into, and those that overlap no sphere.
        """
        count, depth = len(voxels.paths), voxels.depth
        corners, shifts = self._room("corners", float, count, 3), self._grid.shifts[depth + halve]
        space.find_corners(voxels, self._grid, corners)
        nearby, left = self._spheres_near(voxels.bins, spheres), voxels
        if halve:
            children = Children(np.zeros_like(voxels.firsts), self._room("children", np.uint32, CHILDREN * count + 1))
            space.list_uncovered(voxels.firsts, corners, shifts, nearby, children)
            left = space.as_voxels(children, voxels)
        else:  # The first child has its parent's corner.
            children = Children(voxels.firsts, CHILDREN * np.arange(count, dtype=np.uint32))
        targets = targets_of_darts(len(left.paths), rate, rng)
        points, bins = self._room("points", float, len(targets), 3), self._room("bins", np.uint32, len(targets))
        free = 0
        for first in range(0, len(targets), DRAWS_AT_ONCE):
            some = targets[first : first + DRAWS_AT_ONCE]
            draws, room = rng.random((len(some), self._dimensions)), Darts(points[free:], bins[free:])
            index = int(children.firsts.searchsorted(some[0], side="right")) - 1
            free += _list_free(corners, shifts, nearby, children, index, some, draws, room)
        return left, Darts(*map(space.copy_off_heap, (points[:free], voxels.bins.take(bins[:free]))))

    def _spheres_near(self, bins: Array, spheres: Chains) -> Nearby:
        spans, found = self._room("spans", np.int64, len(bins), 2), np.empty(MOST_NEARBY + 1, np.int32)
        columns = USUAL_NEARBY * len(bins) + 2 * MOST_NEARBY
        while True:
            nearby = Nearby(spans, self._room("nearby", float, 3, columns))
            if space.list_nearby(bins, spheres, self._across, found, nearby):
                nearby.points[:, spans[-1, 1] : spans[-1, 1] + SPHERES_AT_ONCE] = np.inf
                return nearby
            columns *= 2

    def _room(self, name: str, kind: type, *shape: int) -> Array:
        size = math.prod(shape)
        if name not in self._arrays or len(self._arrays[name]) < size:
            self._arrays[name] = space.off_heap(kind, size + size // 2)
        return self._arrays[name][:size].reshape(shape)


def targets_of_darts(voxels: int, rate: float, rng: np.random.Generator) -> Array:
    """Return `np.repeat(np.arange(voxels), rng.poisson(rate, voxels))`, from the same draws, in half of the time.

    By Knuth's method, a voxel gets darts for as long as the product of its draws stays above exp(-rate).
    """
    parts, voxel, product, least = [np.empty(0, np.uint32)], 0, 1.0, math.exp(-rate)
    while voxel < voxels:
        draws = rng.random(min(voxels - voxel, DRAWS_AT_ONCE))  # Each voxel takes one at least.
        product = _multiply_up(draws, product, least)
        darts = np.flatnonzero(draws > least)
        darts -= np.arange(-voxel, len(darts) - voxel)  # Every other draw has ended a voxel.
        parts.append(darts.astype(np.uint32))
        voxel += len(draws) - len(darts)
    return np.concatenate(parts)


@compiled_in_place
def _multiply_up(draws: Array, product: float, least: float) -> float:
    for index in range(len(draws)):
        draws[index] = product = product * draws[index] if product > least else draws[index]
    return product


@compiled_in_place
def _list_free(
    corners: Array,
    shifts: Array,
    nearby: Nearby,
    children: Children,
    index: int,
    targets: Array,
    draws: Array,
    out: Darts,
) -> int:
    """List the darts that overlap no sphere, each with its bin's index, from that of the first. Return how many."""
    side, last_axis = (shifts[LAST_CHILD, 0], shifts[LAST_CHILD, 1], shifts[LAST_CHILD, 2]), draws.shape[1] - 1
    home, kept = np.uint64(index), np.uint64(0)
    for dart in range(len(targets)):
        while targets[dart] >= children.firsts[home + ONE]:
            home += ONE
        number = children.numbers[targets[dart]]
        voxel, child, first, overlaps = number // CHILDREN, number % CHILDREN, nearby.spans[home, 0], 0
        x = corners[voxel, 0] + shifts[child, 0] + side[0] * draws[dart, 0]
        y = corners[voxel, 1] + shifts[child, 1] + side[1] * draws[dart, 1]
        z = corners[voxel, 2] + shifts[child, 2] + side[2] * draws[dart, last_axis]
        while first < nearby.spans[home, 1]:
            overlaps |= spheres_within(nearby.points, first, (x, y, z), 1.0)
            first += SPHERES_AT_ONCE
        out.points[kept, 0], out.points[kept, 1], out.points[kept, 2], out.bins[kept] = x, y, z, home
        kept += np.uint64(overlaps == 0)
    return kept  # type: ignore[return-value]
