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
from typing import Any

import numpy as np

from stromata import Array, compiled_in_place, parallel_map
from stromata_default.geometry.darts import Darts, Thrower
from stromata_default.geometry.voxels import (
    CHILDREN,
    END,
    MOST_NEARBY,
    Chains,
    Grid,
    Voxels,
    copy_off_heap,
    list_around,
)

COVERAGE = {2: 0.547074, 3: 0.384131}
# Mean darts in a voxel: for the rounds before the first halving, and for all later ones.
OPENING_RATES = (0.5, 1.5, 4.0)
RATE = 1.0
# After this many halvings a voxel is as small as the rounding error of its position.
MOST_HALVINGS = 44
BINS_PER_TASK = 1 << 14
MOST_TASKS = 256
# Spheres and darts, for each bin. It is enough unless the box is only a few spheres across; untouched pages are free.
SPARE_ROOM = 1.25
# Bits, so that those of a dart's rivals can be joined.
REJECTED, UNDECIDED, KEPT = 0, 1, 2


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
    is_upper = np.arange(CHILDREN)[:, None] >> np.arange(3) & 1
    grid = Grid(is_upper * side / 2.0 ** np.arange(MOST_HALVINGS + 1)[:, None, None], *strides[1:3].astype(np.uint32))

    def first_voxels(span: Array) -> Voxels:
        indices = np.array(np.unravel_index(np.arange(*span), counts[::-1])[::-1])
        bins = ((indices + 1) * strides[:-1, None]).sum(axis=0, dtype=np.int32)
        bins = bins.compress(wanted((indices.T + 0.5) * side[:dimensions]))
        firsts = np.arange(len(bins) + 1, dtype=np.uint32)
        return Voxels(copy_off_heap(bins), copy_off_heap(firsts), np.empty((len(bins), 0), np.uint8), 0)

    tasks = min(max(int(counts.prod()) // BINS_PER_TASK, 1), MOST_TASKS)
    limits = np.linspace(0, counts.prod(), tasks + 1).astype(int)
    voxels = parallel_map(first_voxels, np.column_stack([limits[:-1], limits[1:]]))
    streams, placed = rng.spawn(tasks), 0
    room = int(SPARE_ROOM * sum(len(part.bins) for part in voxels))
    spheres = Chains(np.empty((room, 3)), np.empty(room, np.int32), np.full(strides[-1], END, np.int32))

    def throw(rate: float, halve: bool, idle: list[Thrower], task: int) -> Darts:
        try:
            thrower = idle.pop()
        except IndexError:
            thrower = Thrower(grid, across, dimensions)
        voxels[task], darts = thrower.throw(voxels[task], spheres, rate, halve, streams[task])
        idle.append(thrower)
        return darts

    for rate, halve in [(rate, False) for rate in OPENING_RATES] + [(RATE, True)] * MOST_HALVINGS:
        busy = [task for task in range(tasks) if len(voxels[task].bins)]
        if not busy:
            break
        thrown = parallel_map(partial(throw, rate, halve, []), busy)
        if (end := placed + sum(len(darts.bins) for darts in thrown)) > len(spheres.points):
            spheres = Chains(np.resize(spheres.points, (end, 3)), np.resize(spheres.following, end), spheres.heads)
        np.concatenate([darts.points for darts in thrown], out=spheres.points[placed:end])
        bins = np.concatenate([darts.bins for darts in thrown])
        del thrown
        placed = _keep_first_comers(spheres, placed, bins, around, rng)
    return spheres.points[:placed, :dimensions]


def _keep_first_comers(chains: Chains, first: int, bins: Array, around: Array, rng: np.random.Generator) -> int:
    """The darts follow the spheres, from `first` on. Keep each that overlaps no kept dart of an earlier time.

    Return the new number of spheres. The answer is unique, so it does not matter which thread decides a dart first.
    """
    _file(chains, first, bins)
    times, status = rng.random(len(bins)), np.full(len(bins), UNDECIDED, np.uint8)
    waiting = np.array_split(np.arange(len(bins), dtype=np.uint32), len(bins) // BINS_PER_TASK + 1)

    def still_waiting(part: Array) -> Array:
        return part[: _decide(chains, first, bins, around, times, status, part, np.empty(MOST_NEARBY + 1, np.int32))]

    while waiting:
        waiting = [part for part in parallel_map(still_waiting, waiting) if len(part)]
    kept = _take_out_darts(chains, first, bins, status)
    _file(chains, first, bins[:kept])
    return first + kept


@compiled_in_place
def _file(chains: Chains, first: int, bins: Array) -> None:
    for index in range(len(bins)):
        chains.following[first + index] = chains.heads[bins[index]]
        chains.heads[bins[index]] = first + index


@compiled_in_place
def _take_out_darts(chains: Chains, first: int, bins: Array, status: Array) -> int:
    """Undo their filing, and move up the points and bins of those that are kept. Return their number."""
    kept = 0
    for dart in range(len(bins)):
        if chains.following[first + dart] < first:
            chains.heads[bins[dart]] = chains.following[first + dart]
        for axis in range(3):
            chains.points[first + kept, axis] = chains.points[first + dart, axis]
        bins[kept] = bins[dart]
        kept += status[dart] == KEPT
    return kept


@compiled_in_place
def _decide(
    chains: Chains, first: int, bins: Array, around: Array, times: Array, status: Array, waiting: Array, found: Array
) -> int:
    """Decide what can be decided. Move up the darts that still wait for an earlier one, and return their number."""
    points, left = chains.points, 0
    for index in range(len(waiting)):
        dart, rivals = waiting[index], REJECTED
        x, y, z, time = points[first + dart, 0], points[first + dart, 1], points[first + dart, 2], times[dart]
        home: Any = np.int64(bins[dart])  # Else `list_around` is compiled twice.
        for entry in range(list_around(chains, first, home, around, found)):
            row, other = np.uint32(found[entry]), np.uint32(found[entry] - first)
            along_x, along_y, along_z = points[row, 0] - x, points[row, 1] - y, points[row, 2] - z
            overlaps = along_x * along_x + along_y * along_y + along_z * along_z < 1
            earlier = (times[other] < time) | ((times[other] == time) & (other < dart))
            rivals |= status[other] * (overlaps & earlier)
        status[dart] = REJECTED if rivals & KEPT else UNDECIDED if rivals else KEPT
        waiting[left] = dart
        left += rivals == UNDECIDED
    return left
