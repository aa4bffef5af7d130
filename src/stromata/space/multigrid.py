"""Solve (K + diag(sink)) c = load, where K is a graph's Laplacian, by conjugate gradients with a multigrid cycle.

A coarser level merges the sites of each square or cube, twice as wide as before. Its sink is then just a sum, so the
cycle suits whatever cells there are at no cost. A library's hierarchy would have to be built again at every step.
"""

from typing import NamedTuple

import numpy as np

from stromata.support.arrays import Array
from stromata.support.compiling import compiled

COARSEST_SITES = 8
MOST_ITERATIONS = 500
ROUNDING, SMALLEST = 1e-12, 1e-140
# Added to each load, since a processor is very slow with numbers that are too small for single precision.
FLOOR = 1e-25
# A merged site lies further from a source than its parts did. This is the added resistance, in units of one link's:
# 1/4 beside a flat boundary, and ln 2 / 2π beside a thin vessel.
SOURCE_RESISTANCE = 0.2


class Level(NamedTuple):
    """Each link joins one of `later` to one of `earlier`, in the order of `later`.

    A flat list of links is three times as quick to go through as rows of uneven length.
    `outflow` is the sum of a site's links, to sources too. `parents` are its sites in the next level.
    """

    later: Array
    earlier: Array
    conductances: Array
    outflow: Array
    parents: Array


class Accuracy(NamedTuple):
    """The error's estimate must be below these shares of the largest value, and of the largest change to the guess."""

    of_largest: float
    of_change: float


class Multigrid:
    def __init__(
        self, later: Array, earlier: Array, conductances: Array, to_sources: Array, points: Array, *, can_change: bool
    ) -> None:
        """`points` are in spacings, as conductances are. Only one that `can_change` keeps what `scale` needs."""
        self._levels: list[Level] = []
        self._first = conductances, to_sources
        # For each level but the last: each link's place in the next, or one past the end; and its sources' share.
        self._merges: list[tuple[Array, Array]] = []
        cubes, width = np.floor(points - points.min(axis=0, initial=np.inf) + 1e-6).astype(np.int32), 1
        while True:
            cubes, parents = _merged(cubes // 2)
            self._levels.append(_level(later, earlier, conductances, to_sources, parents))
            if len(parents) <= COARSEST_SITES:
                break
            width *= 2
            later, earlier, places = _merged_links(parents[later], parents[earlier], len(cubes))
            unresisted = np.bincount(parents, to_sources)
            share = 1 / (1 + SOURCE_RESISTANCE * unresisted / width ** (points.shape[1] - 2))
            conductances, to_sources = _coarser(places, conductances, len(later)), share * unresisted
            if can_change:
                self._merges.append((places, share))

    def link_ends(self) -> tuple[Array, Array]:
        return self._levels[0].later, self._levels[0].earlier

    def scale(self, of_links: Array, of_sources: Array) -> None:
        """Take the first conductances times these factors."""
        conductances, to_sources = self._first[0] * of_links, self._first[1] * of_sources
        for depth, level in enumerate(self._levels):
            self._levels[depth] = _level(level.later, level.earlier, conductances, to_sources, level.parents)
            if depth < len(self._merges):
                places, share = self._merges[depth]
                conductances = _coarser(places, conductances, len(self._levels[depth + 1].later))
                to_sources = share * np.bincount(level.parents, to_sources)

    def solve(self, sink: Array, load: Array, values: Array, accuracy: Accuracy) -> None:
        """Improve `values` until they are that accurate, or right to their rounding."""
        finest, inverses, level_sink = self._levels[0], [], sink
        for level, coarser in zip(self._levels, [*self._levels[1:], None], strict=True):
            inverse, level_sink = _inverse_diagonal(
                level.outflow, level_sink, level.parents, len((coarser or level).outflow)
            )
            inverses.append(inverse)
        residual, direction, image = np.empty(len(load)), np.zeros(len(load)), np.empty(len(load))
        _apply(*finest[:-1], sink, values, residual)
        np.subtract(load, residual, out=residual)
        previous, change, scale = np.inf, 0.0, float(max(residual.max(), -residual.min()))
        if scale < SMALLEST:
            return
        for _ in range(MOST_ITERATIONS):
            # The cycle's result estimates the error. It is in single precision, which halves its memory traffic.
            estimate = self._cycle(0, inverses, _scaled(residual, 1 / scale))
            product, error = _dot_and_largest(residual, estimate, scale)
            _turn(direction, estimate, scale, product / previous)
            curvature = _apply(*finest[:-1], sink, direction, image)
            if error < SMALLEST:
                return
            if not 0 < curvature < np.inf:
                break
            largest, moved = _advance(values, residual, direction, image, product / curvature)
            previous, change = product, max(change, moved)
            allowed = min(accuracy.of_largest * largest, accuracy.of_change * (change + SMALLEST))
            if error <= max(allowed, ROUNDING * largest):
                return
        raise FloatingPointError("the diffusion solver did not converge")

    def _cycle(self, depth: int, inverses: list[Array], load: Array) -> Array:
        """One of Gauss and Seidel's sweeps forwards, the coarser levels' correction, and a sweep back."""
        level, inverse = self._levels[depth], inverses[depth]
        values = _sweep_from_zero(*level[:3], inverse, load)
        if depth + 1 < len(self._levels):
            coarse_load = _restricted_residual(*level[:3], values, level.parents, len(inverses[depth + 1]))
            _add_coarse(values, self._cycle(depth + 1, inverses, coarse_load), level.parents)
        return _sweep_back(*level[:3], inverse, load, values)


def _level(later: Array, earlier: Array, conductances: Array, to_sources: Array, parents: Array) -> Level:
    rounded = conductances.astype(np.float32, copy=False)
    outflow = to_sources + np.bincount(later, rounded, len(parents)) + np.bincount(earlier, rounded, len(parents))
    return Level(later, earlier, rounded, outflow, parents)


def _merged_links(one: Array, other: Array, count: int) -> tuple[Array, Array, Array]:
    """Return the distinct links between different sites, and each given link's place among them."""
    between = np.flatnonzero(one != other)
    keys = np.maximum(one, other)[between].astype(np.int64) * count + np.minimum(one, other)[between]
    keys, found = np.unique(keys, return_inverse=True)
    places = np.full(len(one), len(keys), np.uint32)
    places[between] = found
    return (keys // count).astype(np.uint32), (keys % count).astype(np.uint32), places


def _coarser(places: Array, conductances: Array, count: int) -> Array:
    """The merged faces' sites are twice as far apart."""
    return np.bincount(places, conductances, count + 1)[:count] / 2


def _merged(cubes: Array) -> tuple[Array, Array]:
    """Return the distinct cubes in the order in which they first appear, and the place of each given one."""
    keys = np.ravel_multi_index(tuple(cubes.T), cubes.max(axis=0, initial=0) + 1)
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return cubes[firsts[order]], np.argsort(order)[places].astype(np.uint32)


@compiled
def _inverse_diagonal(outflow: Array, sink: Array, parents: Array, coarse_count: int) -> tuple[Array, Array]:
    inverse, coarse_sink = np.empty(len(sink), np.float32), np.zeros(coarse_count)
    for site in range(len(sink)):
        inverse[site] = 1 / (outflow[site] + sink[site])
        coarse_sink[parents[site]] += sink[site]
    return inverse, coarse_sink


@compiled
def _sweep_from_zero(later: Array, earlier: Array, conductances: Array, inverse: Array, load: Array) -> Array:
    """Later sites are still zero, so only the flow from earlier ones counts."""
    values = load * inverse
    for link in range(len(later)):
        values[later[link]] += conductances[link] * inverse[later[link]] * values[earlier[link]]
    return values


@compiled
def _restricted_residual(
    later: Array, earlier: Array, conductances: Array, values: Array, parents: Array, coarse_count: int
) -> Array:
    """After that sweep, the residual is just the flow from later sites."""
    coarse = np.zeros(coarse_count, np.float32)
    for link in range(len(later)):
        coarse[parents[earlier[link]]] += conductances[link] * values[later[link]]
    return coarse


@compiled
def _add_coarse(values: Array, coarse: Array, parents: Array) -> None:
    for site in range(len(values)):
        values[site] += coarse[parents[site]]


@compiled
def _sweep_back(later: Array, earlier: Array, conductances: Array, inverse: Array, load: Array, old: Array) -> Array:
    """The result takes the place of the load."""
    for link in range(len(later)):
        load[later[link]] += conductances[link] * old[earlier[link]]
    for site in range(len(load)):
        load[site] *= inverse[site]
    for step in range(len(later)):
        back = np.uint64(len(later) - 1 - step)
        load[earlier[back]] += conductances[back] * inverse[earlier[back]] * load[later[back]]
    return load


@compiled
def _apply(
    later: Array, earlier: Array, conductances: Array, outflow: Array, sink: Array, values: Array, image: Array
) -> float:
    """Write the matrix times the values to `image`, and return the product of the two."""
    for site in range(len(values)):
        image[site] = (outflow[site] + sink[site]) * values[site]
    for link in range(len(later)):
        image[later[link]] -= conductances[link] * values[earlier[link]]
        image[earlier[link]] -= conductances[link] * values[later[link]]
    product = 0.0
    for site in range(len(values)):
        product += image[site] * values[site]
    return product


@compiled
def _scaled(values: Array, factor: float) -> Array:
    scaled = np.empty(len(values), np.float32)
    for site in range(len(values)):
        scaled[site] = values[site] * factor + FLOOR
    return scaled


@compiled
def _dot_and_largest(residual: Array, estimate: Array, scale: float) -> tuple[float, float]:
    product = largest = 0.0
    for site in range(len(residual)):
        product, largest = product + residual[site] * estimate[site], max(largest, abs(estimate[site]))
    return product * scale, largest * scale


@compiled
def _turn(direction: Array, estimate: Array, scale: float, memory: float) -> None:
    for site in range(len(direction)):
        direction[site] = scale * estimate[site] + memory * direction[site]


@compiled
def _advance(values: Array, residual: Array, direction: Array, image: Array, length: float) -> tuple[float, float]:
    """Return the largest value, and the largest change."""
    largest = moved = 0.0
    for site in range(len(values)):
        values[site] += length * direction[site]
        residual[site] -= length * image[site]
        largest, moved = max(largest, abs(values[site])), max(moved, abs(length * direction[site]))
    return largest, moved
