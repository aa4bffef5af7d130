"""The neighbours, faces and volumes of all sites, or of those that have been asked about."""

import mmap
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from stromata.space.bins import Axes
from stromata.space.polygon import WALL
from stromata.space.polyhedron import MOST_FACES, Workspace, new_workspace
from stromata.space.regular import Pattern, list_corner_neighbours, list_faces
from stromata.space.squares import Grid, neighbours_on
from stromata.space.voronoi import LEAST_FACE, Scratch, Sites, cut_cell, new_scratch
from stromata.support.arrays import Array, read_only
from stromata.support.compiling import compiled, compiled_in_place
from stromata.support.errors import InputError
from stromata.support.machine import gigabytes, memory_limit
from stromata.support.threads import parallel_map, spans

SITES_PER_TASK = 1 << 12
# Cells are cut in batches, so that their faces are never all in memory twice.
SITES_PER_BATCH = 1 << 16
# For faces, over what the cells so far predict. Untouched pages cost nothing.
SPARE_ROOM = 1.25
# With the positions, the bins and a few fields.
BYTES_PER_SITE, BYTES_PER_FACE = 100, 8
# In spacings. A tumor's reach grows by less than this in a step, so most steps need no search for new sites.
BALL_MARGIN = 3.0


class Faces(NamedTuple):
    """Site i's neighbours and the areas of its faces are at `starts[i]:stops[i]`. The rest is by site."""

    starts: Array
    stops: Array
    neighbours: Array
    areas: Array
    volumes: Array
    wall_areas: Array
    positions: Array


class _Batch(NamedTuple):
    """The cells of some sites, one after another."""

    counts: Array
    volumes: Array
    wall_areas: Array
    neighbours: Array
    areas: Array


def tessellate(sites: Sites, pattern: Pattern) -> tuple[Array, Faces]:
    """Cut every cell. Also return the `starts` with the end after them."""
    starts, columns = _cut_all(sites, pattern, ("neighbours", "areas", "volumes", "wall_areas"))
    return starts, Faces._make([starts[:-1], starts[1:], *columns, read_only(sites.positions)])


def list_neighbours(sites: Sites, pattern: Pattern) -> tuple[Array, Array]:
    """Return only those `starts`, and the neighbours. They take half of the memory."""
    starts, (neighbours,) = _cut_all(sites, pattern, ("neighbours",))
    return starts, neighbours


def list_square_neighbours(
    grid: Grid, positions: Array, to_cut: Callable[[], tuple[Sites, Pattern]]
) -> tuple[Array, Array]:
    """As `list_neighbours`. Only the cells beside a gap in the grid are cut."""
    _check_memory(len(positions), 2 * positions.shape[1])
    starts, neighbours = neighbours_on(grid, positions)
    if len(left := np.flatnonzero(starts[1:] == starts[:-1])):
        batch, added = _cut(*to_cut(), left), np.zeros_like(starts)
        neighbours = np.insert(neighbours, np.repeat(starts[left], batch.counts), batch.neighbours)
        added[left + 1] = batch.counts
        starts += np.cumsum(added, out=added)
    return read_only(starts), read_only(neighbours)


def _cut_all(sites: Sites, pattern: Pattern, names: tuple[str, ...]) -> tuple[Array, list[Array]]:
    count = len(sites.positions)
    _check_memory(count, pattern.neighbours)
    columns: dict[str, Array] = {}
    starts, used = np.zeros(count + 1, np.int64), dict.fromkeys(names, 0)
    for first, last in spans(count, SITES_PER_BATCH):
        batch = _cut(sites, pattern, np.arange(first, last))
        starts[first + 1 : last + 1] = starts[first] + np.cumsum(batch.counts)
        for name in names:
            more = getattr(batch, name)
            room = int((used[name] + len(more)) * SPARE_ROOM * count / last)
            columns[name] = _appended(columns.get(name, more[:0]), used[name], more, room)
            used[name] += len(more)
    return read_only(starts), [read_only(columns[name][: used[name]]) for name in names]


def _check_memory(count: int, neighbours: float) -> None:
    """A scenario's own check cannot tell whether a rule will ask for every cell."""
    if (needed := count * (BYTES_PER_SITE + BYTES_PER_FACE * neighbours)) > (limit := memory_limit()).size:
        raise InputError(
            f"all the cells of {count:,} sites are needed, which takes {gigabytes(needed)} of memory, and {limit};"
            " make the box smaller or spacing_um larger"
        )


def _mostly_zeros(count: int, kind: str) -> Array:
    """NumPy would ask for pages of 2 MB, and a tumor's branches touch nearly all of those."""
    return np.frombuffer(mmap.mmap(-1, count * np.dtype(kind).itemsize, access=mmap.ACCESS_COPY), kind)


def _appended(array: Array, used: int, more: Array, room: int) -> Array:
    """If `more` does not fit after the entries that are used, they move to an array of length `room`."""
    if used + len(more) > len(array):
        array, old = np.empty(room, array.dtype), array
        array[:used] = old[:used]
    array[used : used + len(more)] = more
    return array


class PartialTessellation:
    """Cells that are cut when they are first needed. A site that has not been has no faces and no volume."""

    def __init__(self, sites: Sites, pattern: Pattern) -> None:
        self._sites, self._pattern, self._lock = sites, pattern, threading.Lock()
        count = len(sites.positions)
        starts, stops, volumes, wall_areas = (_mostly_zeros(count, kind) for kind in ("i8", "i8", "f8", "f4"))
        neighbours, areas = np.empty(0, np.int32), np.empty(0, np.float32)
        self._faces = Faces(starts, stops, neighbours, areas, volumes, wall_areas, sites.positions)
        self._done, self._used = np.zeros(count, np.bool_), 0
        self._ball = (np.zeros(sites.positions.shape[1]), -np.inf)

    def including(self, wanted: Array) -> Faces:
        with self._lock:
            missing = _claim(self._done, wanted)
            try:
                missing.sort()
                for first, last in spans(len(missing), SITES_PER_BATCH):
                    self._add(missing[first:last])
            except BaseException:
                self._done[missing] = False
                raise
            return Faces(*map(read_only, self._faces))

    def including_ball(self, centre: Array, radius: float) -> Faces:
        if np.linalg.norm(centre - self._ball[0]) + radius > self._ball[1] - self._sites.spacing:
            radius += BALL_MARGIN * self._sites.spacing
            for sites in self._sites_within(centre, radius):
                self.including(sites)
            self._ball = (centre, radius)
        return Faces(*map(read_only, self._faces))

    def _sites_within(self, centre: Array, radius: float) -> Iterator[Array]:
        for first, last in spans(len(self._done), 16 * SITES_PER_BATCH):
            yield first + np.flatnonzero(_are_within(self._sites.positions[first:last], centre, radius))

    def _add(self, sites: Array) -> None:
        batch, faces = _cut(self._sites, self._pattern, sites), self._faces
        start, self._used = self._used, self._used + len(batch.neighbours)
        neighbours = _appended(faces.neighbours, start, batch.neighbours, 2 * self._used)
        faces = faces._replace(neighbours=neighbours, areas=_appended(faces.areas, start, batch.areas, 2 * self._used))
        stops = start + np.cumsum(batch.counts)
        faces.starts[sites], faces.stops[sites] = stops - batch.counts, stops
        faces.volumes[sites], faces.wall_areas[sites] = batch.volumes, batch.wall_areas
        self._faces = faces


@compiled
def _claim(done: Array, wanted: Array) -> Array:
    missing, found = np.empty(len(wanted), np.int64), 0
    for site in wanted:
        if not done[site]:
            done[site], missing[found] = True, site
            found += 1
    return missing[:found]


@compiled
def _are_within(positions: Array, centre: Array, radius: float) -> Array:
    within = np.empty(len(positions), np.bool_)
    for site in range(len(positions)):
        squared = 0.0
        for axis in range(len(centre)):
            squared += (positions[site, axis] - centre[axis]) ** 2
        within[site] = squared <= radius**2
    return within


def _cut(sites: Sites, pattern: Pattern, chosen: Array) -> _Batch:
    def cut_some(span: tuple[int, int]) -> _Batch:
        count = span[1] - span[0]
        counts, volumes, wall_areas = (np.zeros(count, dtype) for dtype in (np.int64, np.float64, np.float32))
        room = count * MOST_FACES
        out = _Batch(counts, volumes, wall_areas, np.empty(room, np.int32), np.empty(room, np.float32))
        regular, some = pattern if pattern.faces else None, chosen[span[0] : span[1]]
        used = _cut_each(sites, sites.axes(), regular, some, new_workspace(), new_scratch(sites), out)
        return out._replace(neighbours=out.neighbours[:used].copy(), areas=out.areas[:used].copy())

    parts = parallel_map(cut_some, spans(len(chosen), SITES_PER_TASK))
    return _Batch(*(np.concatenate(column) for column in zip(*parts, strict=True)))


@compiled_in_place
def _cut_each(
    sites: Sites, axes: Axes, pattern: Pattern | None, chosen: Array, cell: Workspace, scratch: Scratch, out: _Batch
) -> int:
    least_area, used = LEAST_FACE * sites.spacing ** (len(axes) - 1), 0
    for index, site in enumerate(chosen):
        first, faces, volume = used, 0, sites.spacing ** len(axes)
        if pattern is not None and list_faces(sites, axes, pattern, site, cell, scratch):
            faces = pattern.faces
        if not faces:
            _, faces, volume = cut_cell(sites, axes, site, cell, scratch)
        for face in range(faces):
            if cell.beyond[face] == WALL:
                out.wall_areas[index] += cell.areas[face]
            elif cell.areas[face] > least_area:
                out.neighbours[used], out.areas[used] = cell.beyond[face], cell.areas[face]
                used += 1
        if pattern is not None and pattern.corner_reach:
            used = _add_new(scratch.near, list_corner_neighbours(sites, axes, pattern, scratch), first, used, out)
        out.counts[index], out.volumes[index] = used - first, volume
    return used


@compiled_in_place
def _add_new(others: Array, count: int, first: int, used: int, out: _Batch) -> int:
    """Add neighbours without a face to those at `first:used`. Beside a gap in the lattice, some are there already."""
    end = used
    for index in range(min(count, MOST_FACES - (used - first))):
        known = False
        for entry in range(first, used):
            known |= out.neighbours[entry] == others[index]
        if not known:
            out.neighbours[end], out.areas[end] = others[index], 0.0
            end += 1
    return end
