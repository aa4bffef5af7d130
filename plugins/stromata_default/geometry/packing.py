"""Saturated random sequential addition (RSA) of equal spheres. Lengths are in sphere diameters.

Space that may still take a centre is kept as a list of voxels. Each round throws darts into them at a
uniform rate, gives every dart a random arrival time, and keeps those that RSA would. Voxels are then halved,
and any that lies within one diameter of a single centre is dropped. When none is left the packing is
saturated (Zhang and Torquato, Phys. Rev. E 88, 053312).

A plane is handled as one layer of space with z = 0.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from stromata import Array, compiled, parallel_map

COVERAGE = {2: 0.547074, 3: 0.384131}
# Mean darts in a voxel: for the rounds before the first halving, and for all later ones.
OPENING_RATES = (0.5, 1.5, 4.0)
RATE = 1.0
# After this many halvings a voxel is as small as the rounding error of its position.
MOST_HALVINGS = 44
BINS_PER_TASK = 1 << 14
MOST_TASKS = 256
MOST_NEARBY = 27 * 8
UNDECIDED, KEPT, REJECTED = 0, 1, 2
END = -1


class Chains(NamedTuple):
    """Points filed by bin as linked lists. A rim of empty bins spares the searches any bounds check."""

    points: Array
    following: Array
    heads: Array
    around: Array


class Voxels(NamedTuple):
    """Voxels, or darts, sorted by the bin that holds them."""

    points: Array
    bins: Array


def sphere_diameter(spacing: float, dimensions: int) -> float:
    """Return the diameter whose saturated packing has the given mean spacing."""
    unit_ball = math.pi / 4 if dimensions == 2 else math.pi / 6
    return spacing * (COVERAGE[dimensions] / unit_ball) ** (1 / dimensions)


def rsa_points(
    box: Array, spacing: float, rng: np.random.Generator, wanted: Callable[[Array], Array] | None = None
) -> Array:
    """Return the centres of a saturated random packing with this mean spacing, in the box's own unit.

    If given, `wanted(points)` says roughly (to a spacing) where in the box centres are wanted.
    """
    diameter = sphere_diameter(spacing, box.shape[1])

    def accepts(points: Array) -> Array:
        return np.ones(len(points), bool) if wanted is None else wanted(box[0] + points * diameter)

    points = _saturate((box[1] - box[0]) / diameter, accepts, rng) * diameter
    points += box[0]
    return np.minimum(points, box[1], out=points)


def _saturate(size: Array, wanted: Callable[[Array], Array], rng: np.random.Generator) -> Array:
    """Return centres in the box from 0 to `size`, filling the bins whose centres `wanted` accepts."""
    dimensions = len(size)
    counts = np.maximum(size.astype(int), 1)
    side = np.zeros(3)
    side[:dimensions] = size / counts
    strides = np.cumprod([1, *(counts + 2)])
    around = (np.indices((3,) * dimensions).reshape(dimensions, -1).T - 1) @ strides[:-1]
    around = around[np.argsort(np.abs(around), kind="stable")]

    def first_voxels(span: Array) -> Voxels:
        indices = np.column_stack(np.unravel_index(np.arange(*span), counts[::-1])[::-1])
        indices = indices[wanted((indices + 0.5) * side[:dimensions])]
        corners = np.zeros((len(indices), 3))
        corners[:, :dimensions] = indices * side[:dimensions]
        return Voxels(corners, ((indices + 1) @ strides[:-1]).astype(np.int32))

    tasks = min(max(int(counts.prod()) // BINS_PER_TASK, 1), MOST_TASKS)
    limits = np.linspace(0, counts.prod(), tasks + 1).astype(int)
    voxels = parallel_map(first_voxels, np.column_stack([limits[:-1], limits[1:]]))
    streams = rng.spawn(tasks)
    room = 2**dimensions * sum(len(part.bins) for part in voxels) + 1  # Untouched pages cost nothing.
    spheres = Chains(np.empty((room, 3)), np.empty(room, np.int32), np.full(strides[-1], END, np.int32), around)
    dart_heads, placed = spheres.heads.copy(), 0

    def throw(rate: float, halve: bool, task: int) -> Voxels:
        if halve:
            voxels[task] = _halve(voxels[task], side, dimensions, spheres)
        return _throw(voxels[task], side, streams[task].poisson(rate, len(voxels[task].bins)), spheres, streams[task])

    for rate, halve in [(rate, False) for rate in OPENING_RATES] + [(RATE, True)] * MOST_HALVINGS:
        busy = [task for task in range(tasks) if len(voxels[task].bins)]
        if not busy:
            break
        if halve:
            side /= 2
        thrown = parallel_map(partial(throw, rate, halve), busy)
        kept = _first_comers(thrown, dart_heads, around, rng)
        spheres.points[placed : placed + len(kept.bins)] = kept.points
        _file(spheres, kept.bins, placed)
        placed += len(kept.bins)
    return spheres.points[:placed, :dimensions]


def _first_comers(thrown: list[Voxels], heads: Array, around: Array, rng: np.random.Generator) -> Voxels:
    """Keep each dart that overlaps no kept dart of an earlier time.

    The answer is unique, so it does not matter which thread decides a dart first.
    """
    points, bins = (np.concatenate(column) for column in zip(*thrown, strict=True))
    darts = Chains(points, np.empty(len(bins), np.int32), heads, around)
    _file(darts, bins, 0)
    times, status = rng.random(len(bins)), np.full(len(bins), UNDECIDED, np.uint8)
    waiting = np.array_split(np.arange(len(bins)), len(bins) // BINS_PER_TASK + 1)
    while waiting:
        waiting = [part for part in parallel_map(partial(_decide, darts, bins, times, status), waiting) if len(part)]
    heads[bins] = END
    kept = np.flatnonzero(status == KEPT)
    return Voxels(points.take(kept, axis=0), bins[kept])


@compiled
def _file(chains: Chains, bins: Array, first: int) -> None:
    for index, home in enumerate(bins):
        chains.following[first + index] = chains.heads[home]
        chains.heads[home] = first + index


@compiled
def _decide(darts: Chains, bins: Array, times: Array, status: Array, waiting: Array) -> Array:
    """Decide what can be decided, and return the darts that still wait for an earlier one."""
    points, left = darts.points, 0
    for dart in waiting:
        x, y, z, verdict = points[dart, 0], points[dart, 1], points[dart, 2], KEPT
        for step in darts.around:
            other = darts.heads[bins[dart] + step]
            while other != END and verdict != REJECTED:
                squared = (points[other, 0] - x) ** 2 + (points[other, 1] - y) ** 2 + (points[other, 2] - z) ** 2
                earlier = (times[other] < times[dart]) | ((times[other] == times[dart]) & (other < dart))
                if (squared < 1) & earlier:
                    fate = status[other]  # Read once: another thread may be deciding it.
                    verdict = REJECTED if fate == KEPT else UNDECIDED if fate == UNDECIDED else verdict
                other = darts.following[other]
        status[dart] = verdict
        waiting[left] = dart
        left += verdict == UNDECIDED
    return waiting[:left]


@compiled
def _gather(spheres: Chains, home: int, nearby: Array) -> int:
    found = 0
    for step in spheres.around:
        sphere = spheres.heads[home + step]
        while sphere != END:
            for axis in range(3):
                nearby[axis, found] = spheres.points[sphere, axis]
            found += 1
            sphere = spheres.following[sphere]
    return found


@compiled
def _throw(voxels: Voxels, side: Array, darts: Array, spheres: Chains, rng: np.random.Generator) -> Voxels:
    """Throw each voxel's number of darts, and return those that overlap no sphere."""
    points, bins = np.empty((darts.sum() + 1, 3)), np.empty(darts.sum() + 1, np.int32)
    nearby, found, gathered_for, free = np.empty((3, MOST_NEARBY)), 0, END, 0
    for voxel, home in enumerate(voxels.bins):
        for _ in range(darts[voxel]):
            if home != gathered_for:
                found, gathered_for = _gather(spheres, home, nearby), home
            x = voxels.points[voxel, 0] + side[0] * rng.random()
            y = voxels.points[voxel, 1] + side[1] * rng.random()
            z = voxels.points[voxel, 2] + side[2] * rng.random() if side[2] else 0.0
            overlaps = False
            for sphere in range(found):
                overlaps |= (nearby[0, sphere] - x) ** 2 + (nearby[1, sphere] - y) ** 2 + (
                    nearby[2, sphere] - z
                ) ** 2 < 1
            points[free, 0], points[free, 1], points[free, 2], bins[free] = x, y, z, home
            free += not overlaps
    return Voxels(points[:free].copy(), bins[:free].copy())


@compiled
def _furthest_squared(offset: float, side: float) -> tuple[float, float]:
    """The squared distance along one axis to the far end of a voxel's lower and upper half."""
    return (abs(offset + side / 2) + side / 2) ** 2, (abs(offset + side * 1.5) + side / 2) ** 2


@compiled
def _halve(voxels: Voxels, side: Array, dimensions: int, spheres: Chains) -> Voxels:
    """Split each voxel into children of the given side, and return those that no single sphere covers."""
    children = 1 << dimensions
    points, bins = np.empty((children * len(voxels.bins), 3)), np.empty(children * len(voxels.bins), np.int32)
    nearby, found, gathered_for, kept = np.empty((3, MOST_NEARBY)), 0, END, 0
    for voxel, home in enumerate(voxels.bins):
        if home != gathered_for:
            found, gathered_for = _gather(spheres, home, nearby), home
        x, y, z = voxels.points[voxel, 0], voxels.points[voxel, 1], voxels.points[voxel, 2]
        covered = 0
        for sphere in range(found):
            along_x = _furthest_squared(x - nearby[0, sphere], side[0])
            along_y = _furthest_squared(y - nearby[1, sphere], side[1])
            along_z = _furthest_squared(z - nearby[2, sphere], side[2])
            for child in range(8):
                covered |= (along_x[child & 1] + along_y[(child >> 1) & 1] + along_z[child >> 2] < 1) << child
        for child in range(children):
            points[kept, 0] = x + (child & 1) * side[0]
            points[kept, 1] = y + ((child >> 1) & 1) * side[1]
            points[kept, 2] = z + (child >> 2) * side[2]
            bins[kept] = home
            kept += 1 - ((covered >> child) & 1)
    return Voxels(points[:kept].copy(), bins[:kept].copy())
