"""Saturated random sequential addition (RSA) of equal spheres. Lengths are in sphere diameters.

Space that may still take a centre is kept as a list of voxels. Each round throws darts into them at a
uniform rate, gives every dart a random arrival time, and keeps those that RSA would. Voxels are then halved,
and any that lies within one diameter of a single centre is dropped. When none is left the packing is
saturated (Zhang and Torquato, Phys. Rev. E 88, 053312).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from stromata import Array, compiled, parallel_map
from stromata_default.geometry import voxels as space
from stromata_default.geometry.voxels import END, Chains, Grid, Voxels

COVERAGE = {2: 0.547074, 3: 0.384131}
# Mean darts in a voxel: for the rounds before the first halving, and for all later ones.
OPENING_RATES = (0.5, 1.5, 4.0)
RATE = 1.0
# After this many halvings a voxel is as small as the rounding error of its position.
MOST_HALVINGS = 44
BINS_PER_TASK = 1 << 14
MOST_TASKS = 256
UNDECIDED, KEPT, REJECTED = 0, 1, 2


def sphere_diameter(spacing: float, dimensions: int) -> float:
    """Return the diameter whose saturated packing has the given mean spacing."""
    unit_ball = math.pi / 4 if dimensions == 2 else math.pi / 6
    return spacing * (COVERAGE[dimensions] / unit_ball) ** (1 / dimensions)


def rsa_points(
    box: Array, spacing: float, rng: np.random.Generator, wanted: Callable[[Array], Array] | None = None
) -> Array:
    """Return the centres of a saturated random packing with this mean spacing, in the box's own unit.

    Parameters
    ----------
    box : array of shape (2, dimensions)
        The lowest and the highest corner.
    spacing : float
    rng : numpy.random.Generator
    wanted : callable, optional
        `wanted(points)` says roughly (to a spacing) where in the box centres are wanted.

    Returns
    -------
    array of shape (centres, dimensions)

    Examples
    --------
    >>> from stromata_default import rsa_points
    >>> 380 < len(rsa_points(np.array([[0, 0], [20, 20]]), 1.0, np.random.default_rng(1))) < 460
    True
    """
    diameter = sphere_diameter(spacing, box.shape[1])

    def accepts(points: Array) -> Array:
        return np.ones(len(points), bool) if wanted is None else wanted(box[0] + points * diameter)

    points = np.ascontiguousarray(_saturate((box[1] - box[0]) / diameter, accepts, rng))
    points *= diameter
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
    across = around[len(around) // 3 : -len(around) // 3]  # The steps that keep x.
    around = around[np.argsort(np.abs(around), kind="stable")]

    grid = Grid(side / 2.0 ** np.arange(MOST_HALVINGS + 1)[:, None], strides)

    def first_voxels(span: Array) -> Voxels:
        indices = np.column_stack(np.unravel_index(np.arange(*span), counts[::-1])[::-1])
        bins = ((indices[wanted((indices + 0.5) * side[:dimensions])] + 1) @ strides[:-1]).astype(np.int32)
        return Voxels(bins, np.arange(len(bins) + 1, dtype=np.int32), np.empty((len(bins), 0), np.uint8))

    tasks = min(max(int(counts.prod()) // BINS_PER_TASK, 1), MOST_TASKS)
    limits = np.linspace(0, counts.prod(), tasks + 1).astype(int)
    voxels = parallel_map(first_voxels, np.column_stack([limits[:-1], limits[1:]]))
    streams = rng.spawn(tasks)
    room = sum(len(part.bins) for part in voxels)  # Enough, unless the box is only a few spheres across.
    spheres = Chains(np.empty((room, 3)), np.empty(room, np.int32), np.full(strides[-1], END, np.int32), around)
    dart_heads, placed = spheres.heads.copy(), 0

    def throw(rate: float, halve: bool, task: int) -> Array:
        own, depth = voxels[task], voxels[task].paths.shape[1]
        corners = space.corners_of(own, grid)
        nearby = space.spheres_near(own, corners, grid.sides[depth], spheres, across)
        if halve:
            uncovered = space.uncovered_children(own, corners, grid.sides[depth + 1], nearby)
            own = space.halved(own, uncovered, int(np.bitwise_count(uncovered).sum()))
            corners, voxels[task] = space.corners_of(own, grid), space.without_empty_bins(own)
        darts = streams[task].poisson(rate, len(corners))
        draws = streams[task].random((darts.sum(), dimensions))
        return space.free_darts(own, corners, grid.sides[depth + halve], nearby, darts, draws).copy()

    for rate, halve in [(rate, False) for rate in OPENING_RATES] + [(RATE, True)] * MOST_HALVINGS:
        busy = [task for task in range(tasks) if len(voxels[task].bins)]
        if not busy:
            break
        points, bins = _first_comers(parallel_map(partial(throw, rate, halve), busy), dart_heads, around, rng)
        if (end := placed + len(bins)) > len(spheres.points):
            spheres = Chains(np.resize(spheres.points, (end, 3)), np.resize(spheres.following, end), *spheres[2:])
        spheres.points[placed:end] = points
        _file(spheres, bins, placed)
        placed = end
        del points, bins
    return spheres.points[:placed, :dimensions]


def _first_comers(thrown: list[Array], heads: Array, around: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Keep each dart that overlaps no kept dart of an earlier time. Return their points and bins.

    The answer is unique, so it does not matter which thread decides a dart first.
    """
    bins = np.concatenate([part[:, 3].astype(np.int32) for part in thrown])
    points = np.concatenate([part[:, :3] for part in thrown])
    thrown.clear()
    darts = Chains(points, np.empty(len(bins), np.int32), heads, around)
    _file(darts, bins, 0)
    times, status = rng.random(len(bins)), np.full(len(bins), UNDECIDED, np.uint8)
    waiting = np.array_split(np.arange(len(bins), dtype=np.int32), len(bins) // BINS_PER_TASK + 1)
    while waiting:
        waiting = [part for part in parallel_map(partial(_decide, darts, bins, times, status), waiting) if len(part)]
    heads[bins] = END
    kept = np.flatnonzero(status == KEPT)
    return points.take(kept, axis=0), bins[kept]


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
