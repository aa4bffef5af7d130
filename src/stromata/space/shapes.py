"""The polygons of chosen cells, made only when something is drawn or exported."""

from typing import NamedTuple

import numpy as np

from stromata.space.bins import Axes
from stromata.space.polygon import WALL
from stromata.space.polyhedron import (
    MOST_CORNERS,
    MOST_FACES,
    Workspace,
    cut_polyhedron,
    measure_polyhedron,
    new_workspace,
    trace_face,
)
from stromata.space.voronoi import CUT_SLACK, LEAST_FACE, Scratch, Sites, cut_cell, new_scratch
from stromata.support.arrays import Array
from stromata.support.compiling import compiled_in_place
from stromata.support.threads import parallel_map, spans

SITES_PER_TASK = 1 << 11
NO_PLANE = -1
# In spacings: moves a cutting plane off the sites and faces of a regular lattice.
PLANE_NUDGE = 1e-3


class Polygons(NamedTuple):
    """Polygon k belongs to site `owners[k]` and has `sizes[k]` corners, which follow each other in `corners`.

    `points` has each cell's corners once, in 3D coordinates. Faces run anticlockwise, seen from outside.
    """

    points: Array
    corners: Array
    sizes: Array
    owners: Array


def cell_polygons(sites: Sites, chosen: Array, *, hidden_by: Array | None = None) -> Polygons:
    """Return the cells in 2D, or their faces in 3D; but no face towards a site in `hidden_by`."""
    hiding = np.zeros(len(sites.positions), np.bool_)
    if hidden_by is not None:
        hiding[hidden_by] = True
    return _polygons(sites, chosen, hiding, NO_PLANE, 0.0)


def section_polygons(sites: Sites, chosen: Array, axis: int, level: float) -> Polygons:
    """Return the polygons in which the plane `position[axis] == level` meets the chosen 3D cells."""
    return _polygons(sites, chosen, np.zeros(1, np.bool_), axis, level + PLANE_NUDGE * sites.spacing)


def _polygons(sites: Sites, chosen: Array, hiding: Array, axis: int, level: float) -> Polygons:
    def part_for(span: tuple[int, int]) -> Polygons:
        count = span[1] - span[0]
        out = Polygons(  # Untouched pages cost nothing.
            np.empty((count * MOST_CORNERS // 2, 3)),
            np.empty(count * MOST_CORNERS * 2, np.int64),
            np.empty(count * MOST_FACES, np.int64),
            np.empty(count * MOST_FACES, np.int64),
        )
        some = np.array(chosen[span[0] : span[1]], np.int64)
        points, corners, polygons = _trace(
            sites,
            sites.axes(),
            some,
            hiding,
            axis,
            level,
            new_workspace(),
            new_scratch(sites),
            np.arange(MOST_CORNERS),
            out,
        )
        return Polygons(
            *(array[:used].copy() for array, used in zip(out, (points, corners, polygons, polygons), strict=True))
        )

    parts = parallel_map(part_for, spans(len(chosen), SITES_PER_TASK) or [(0, 0)])
    first_point = 0
    for part in parts:
        part.corners[:] += first_point
        first_point += len(part.points)
    return Polygons(*(np.concatenate(column) for column in zip(*parts, strict=True)))


@compiled_in_place
def _trace(
    sites: Sites,
    axes: Axes,
    chosen: Array,
    hiding: Array,
    axis: int,
    level: float,
    cell: Workspace,
    scratch: Scratch,
    ring: Array,
    out: Polygons,
) -> tuple[int, int, int]:
    points = corners = polygons = 0
    for site in chosen:
        count, faces, _ = cut_cell(sites, axes, site, cell, scratch)
        first_face, faces = 0, 1 if len(axes) == 2 else faces
        if len(axes) == 3 and axis != NO_PLANE:  # The plane bisects the site and its mirror image.
            across = 2 * (level - scratch.centre[axis])
            x, y, z = across if axis == 0 else 0.0, across if axis == 1 else 0.0, across if axis == 2 else 0.0
            count = cut_polyhedron(cell, count, x, y, z, faces, CUT_SLACK * sites.spacing**2)
            if count == 0:
                continue
            first_face, faces = faces, faces + 1
            measure_polyhedron(cell, count, faces)
        polygons_before = polygons
        for face in range(first_face, faces):
            if len(axes) == 3:
                hidden = axis == NO_PLANE and cell.beyond[face] != WALL and hiding[cell.beyond[face]]
                if hidden or cell.areas[face] <= LEAST_FACE * sites.spacing**2:
                    continue
            size = count if len(axes) == 2 else trace_face(cell, face, ring)
            for corner in range(size):
                out.corners[corners + corner] = points + ring[corner]
            out.sizes[polygons], out.owners[polygons] = size, site
            corners, polygons = corners + size, polygons + 1
        if polygons > polygons_before:
            for corner in range(count):
                for coordinate in range(3):
                    out.points[points + corner, coordinate] = (
                        cell.corners[corner, coordinate] + scratch.centre[coordinate]
                    )
            points += count
    return points, corners, polygons
