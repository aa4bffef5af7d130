"""The lattice that components see."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from stromata.space import outlines
from stromata.space.nearest import nearest_target
from stromata.space.regular import PATTERNS, Pattern
from stromata.space.squares import grid_of
from stromata.space.tessellation import Faces, PartialTessellation, list_neighbours, list_square_neighbours, tessellate
from stromata.space.vacancies import node_boxes
from stromata.space.voronoi import Sites, index_sites
from stromata.support.arrays import Array, read_only
from stromata.support.compiling import compiled, compiled_in_place

_SITE_TYPE = np.dtype(np.int64)
# Below this, cutting every cell costs less than keeping track of which are cut.
MOST_SITES_CUT_AT_ONCE = 200_000


class Lattice:
    """Sites and their Voronoi cells. Lengths are in mm, and every array is read-only.

    A large random lattice cuts only the cells that its methods are asked about. Reading `neighbour_starts`,
    `neighbour_sites`, `face_areas`, `volumes` or `wall_areas` cuts them all.

    Parameters
    ----------
    positions : array of shape (sites, dimensions)
        The sites' coordinates.
    inside : array of bool
        Whether each site is in the growth region.
    box : array of shape (2, dimensions)
        The lowest and the highest corner.
    spacing : float
        (volume / sites)^(1 / dimensions).
    pattern : str
        "irregular", "square", "hexagonal", or "moore": squares that also touch at their corners.

    Examples
    --------
    >>> points = [[x, y] for x in range(3) for y in range(3)]
    >>> lattice = stromata.Lattice(points, [True] * 9, [[-0.5, -0.5], [2.5, 2.5]], 1.0)
    >>> lattice.neighbour_counts([0, 4]).tolist()
    [2, 4]
    """

    def __init__(
        self, positions: ArrayLike, inside: ArrayLike, box: ArrayLike, spacing: float, pattern: str = "irregular"
    ) -> None:
        self.positions = read_only(np.ascontiguousarray(positions, np.float64))
        self.inside = read_only(np.ascontiguousarray(inside, np.bool_))
        self.box = read_only(np.ascontiguousarray(box, np.float64))
        self.spacing, self.pattern = float(spacing), str(pattern)
        self.dimensions: int = self.positions.shape[1]
        if (self.pattern, self.dimensions) not in PATTERNS:
            raise ValueError(f"there is no lattice of the pattern {self.pattern!r} in {self.dimensions}D")
        self._is_whole = len(self) <= MOST_SITES_CUT_AT_ONCE or self.pattern != "irregular"

    def __len__(self) -> int:
        return len(self.positions)

    def _to_cut(self) -> tuple[Sites, Pattern]:
        return index_sites(self.positions, self.inside, self.box, self.spacing), PATTERNS[self.pattern, self.dimensions]

    @cached_property
    def _whole(self) -> tuple[Array, Faces]:
        # Made on first use: reading or drawing a saved run does not need it.
        self._is_whole = True
        vars(self).pop("_partial", None)
        vars(self).pop("_links", None)
        return tessellate(*self._to_cut())

    @cached_property
    def _links(self) -> tuple[Array, Array]:
        """The starts and the neighbours. A large regular lattice is quickly cut again if sizes are wanted too."""
        if self.pattern != "irregular" and len(self) > MOST_SITES_CUT_AT_ONCE and "_whole" not in vars(self):
            if self.pattern == "square" and (grid := grid_of(self.positions, self.box, self.spacing)):
                return list_square_neighbours(grid, self.positions, self._to_cut)
            return list_neighbours(*self._to_cut())
        return self._whole[0], self._whole[1].neighbours

    def _links_at(self, sites: Array) -> tuple[Array, Array, Array]:
        """Return the starts, stops and neighbours of `_faces_at`."""
        if self.pattern == "irregular":
            return self._faces_at(sites)[:3]
        starts, neighbours = self._links
        return starts[:-1], starts[1:], neighbours

    @cached_property
    def _partial(self) -> PartialTessellation:
        return PartialTessellation(*self._to_cut())

    def _faces_at(self, sites: Array) -> Faces:
        """Return faces that include those of these sites."""
        return self._whole[1] if self._is_whole else self._partial.including(sites)

    def _fill_holes(self, sites: Array, roles: Array) -> tuple[Array, Array]:
        """Return the surface of the mass whose role is PRIMARY, and its holes, which get that role too.

        `sites` are of that mass, and include all of its surface.
        """
        surface = outlines.surface_sites(faces := self._faces_at(sites), sites, roles, outlines.PRIMARY)
        if not len(surface):
            return surface, surface
        centre = self.positions.take(surface, axis=0).mean(axis=0)
        if not self._is_whole:
            faces = self._partial.including_ball(centre, self.distance(surface, centre).max())
        return surface, outlines.fill_holes(faces, surface, roles, centre, self._zeros(np.bool_))

    def _zeros(self, kind: type) -> Array:
        """Room for a compiled loop's marks. NumPy's untouched zeros cost nothing, while numba would write them all."""
        return np.zeros(len(self), kind)

    @cached_property
    def _node_boxes(self) -> Array:
        return node_boxes(self.positions)

    @property
    def neighbour_starts(self) -> Array:
        """Site i's entries in `neighbour_sites` and `face_areas` are `starts[i]:starts[i + 1]`."""
        return self._links[0]

    @property
    def neighbour_sites(self) -> Array:
        return self._links[1]

    @property
    def face_areas(self) -> Array:
        """The area (in 2D, the length) of the face shared with each entry of `neighbour_sites`."""
        return self._whole[1].areas

    @property
    def volumes(self) -> Array:
        """Each site's volume (in 2D, its area)."""
        return self._whole[1].volumes

    @property
    def wall_areas(self) -> Array:
        """The area of each site's faces on the box's walls."""
        return self._whole[1].wall_areas

    def neighbours(self, sites: ArrayLike) -> tuple[Array, Array]:
        """Return all (site, neighbour) pairs as two arrays, grouped by site in the order given."""
        return _pairs(*self._links_at(sites := site_numbers(sites, len(self))), sites)

    def neighbour_sum(self, values: ArrayLike, sites: ArrayLike) -> Array:
        """For each of the sites, add up its neighbours' entries in `values`, which has one for every site."""
        values, sites = np.asarray(values), site_numbers(sites, len(self))
        if values.shape != (len(self),):
            raise ValueError(f"expected one value for each of {len(self)} sites, got shape {values.shape}")
        _, neighbours = self.neighbours(sites)
        owners = np.repeat(np.arange(len(sites)), self.neighbour_counts(sites))
        return np.bincount(owners, values[neighbours], len(sites))

    def neighbour_mean(self, values: ArrayLike, sites: ArrayLike) -> Array:
        """Like `neighbour_sum`, divided by each site's number of neighbours."""
        return self.neighbour_sum(values, sites) / np.maximum(self.neighbour_counts(sites), 1)

    def neighbour_counts(self, sites: ArrayLike) -> Array:
        """Return each site's number of neighbours."""
        starts, stops, _ = self._links_at(sites := site_numbers(sites, len(self)))
        return stops[sites] - starts[sites]

    def distance(self, sites: ArrayLike, point: ArrayLike) -> Array:
        """Return each site's distance from one point."""
        point = np.array(point, np.float64)
        if point.shape != (self.dimensions,):
            raise ValueError(f"expected a point with {self.dimensions} coordinates, got shape {point.shape}")
        sites = site_numbers(sites, len(self))
        _measure_distances(self.positions, sites, point, distances := np.empty(len(sites)))
        return distances

    def groups(self, sites: ArrayLike) -> Array:
        """Number the connected groups that these sites form from 0, and return each site's number."""
        return _groups(*self._links_at(sites := site_numbers(sites, len(self))), sites, self._zeros(np.int32))

    def holes(self, sites: ArrayLike) -> Array:
        """Return the other sites that these seal in, in ascending order: no path leads out from them."""
        sites, roles = site_numbers(sites, len(self)), np.zeros(len(self), np.uint8)
        roles[sites] = outlines.PRIMARY
        return np.sort(self._fill_holes(sites, roles)[1])

    def nearest(self, sites: ArrayLike, targets: ArrayLike) -> tuple[Array, Array]:
        """For each site, return the nearest of the target sites and its distance: (-1, inf) if there is none."""
        sites, targets = site_numbers(sites, len(self)), site_numbers(targets, len(self))
        if len(sites) == 0 or len(targets) == 0:
            return np.full(len(sites), -1), np.full(len(sites), np.inf)
        return nearest_target(self.positions, sites, targets)


def site_numbers(sites: ArrayLike, count: int) -> Array:
    """Check site numbers, or a mask over all sites, before compiled code trusts them."""
    array = np.asarray(sites)
    if array.dtype != _SITE_TYPE or array.ndim != 1 or not array.flags.carray:
        if array.dtype == np.bool_ and array.shape == (count,):
            return np.flatnonzero(array)
        if array.ndim > 1 or (array.size and array.dtype.kind not in "iu"):
            raise ValueError(f"expected site numbers, got an array of {array.dtype} with shape {array.shape}")
        array = np.array(array, np.int64, ndmin=1)
    if len(array) and not _all_below(array, count):
        raise ValueError(f"site numbers run from 0 to {count - 1}, got {array.min()} to {array.max()}")
    return array


@compiled
def _all_below(sites: Array, count: int) -> bool:
    highest = np.uint64(0)
    for index in range(len(sites)):
        highest = max(highest, np.uint64(sites[index]))  # A negative number wraps round to a huge one.
    return bool(highest < np.uint64(count))


@compiled
def _pairs(starts: Array, stops: Array, neighbours: Array, sites: Array) -> tuple[Array, Array]:
    total = 0
    for site in sites:
        total += stops[site] - starts[site]
    first, second = np.empty(total, np.int64), np.empty(total, np.int64)
    pair = 0
    for site in sites:
        for entry in range(starts[site], stops[site]):
            first[pair], second[pair] = site, neighbours[entry]
            pair += 1
    return first, second


@compiled_in_place
def _measure_distances(positions: Array, sites: Array, point: Array, distances: Array) -> None:
    for index in range(len(sites)):
        site = sites[index]
        squared = (positions[site, 0] - point[0]) ** 2 + (positions[site, 1] - point[1]) ** 2
        if len(point) == 3:
            squared += (positions[site, 2] - point[2]) ** 2
        distances[index] = np.sqrt(squared)


@compiled
def _groups(starts: Array, stops: Array, neighbours: Array, sites: Array, marks: Array) -> Array:
    waiting = -1
    for site in sites:
        marks[site] = waiting
    queue, groups = np.empty(len(sites) + 1, np.int64), 0
    for first in sites:
        if marks[first] != waiting:
            continue
        groups += 1
        queue[0], marks[first], visited, end = first, groups, 0, 1
        while visited < end:
            for entry in range(starts[queue[visited]], stops[queue[visited]]):
                if marks[neighbours[entry]] == waiting:
                    queue[end], marks[neighbours[entry]] = neighbours[entry], groups
                    end += 1
            visited += 1
    labels = np.empty(len(sites), np.int64)
    for index, site in enumerate(sites):
        labels[index] = marks[site] - 1
    return labels
