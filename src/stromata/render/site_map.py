"""The site under each pixel of a plane. Once that is known, a flat picture is a look-up, and needs no OpenGL."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from stromata.space.lattice import Lattice
from stromata.support.arrays import Array
from stromata.support.compiling import compiled

# In spacings: a site further than this from a plane, or from the frame, has no cell there.
REACH = 2.0
# In spacings: in a bundled lattice, next to no point is further than this from a site.
USUAL_REACH = 1.1


class SiteMap(NamedTuple):
    """The pixel at [row, column] shows `sites[places[row, column]]`. Beyond the box, its place is `len(sites)`."""

    sites: Array
    places: Array


def site_map(lattice: Lattice, centre: Array, half_width: float, pixels: int) -> SiteMap:
    """Rows run downwards. In 3D the plane is the level one through `centre`."""
    sites: Array | None = None
    for axis in reversed(range(lattice.dimensions)):
        along = lattice.positions[:, axis] if sites is None else lattice.positions[sites, axis]
        near = np.abs(along - centre[axis]) <= half_width * (axis < 2) + REACH * lattice.spacing
        sites = np.flatnonzero(near) if sites is None else sites[near]
    assert sites is not None
    per_mm, points = pixels / (2 * half_width), np.zeros((len(sites), 3))
    points[:, : lattice.dimensions] = (lattice.positions[sites] - centre) * per_mm
    points = points * [1, -1, 1] + [(pixels - 1) / 2, (pixels - 1) / 2, 0]
    places = np.full((pixels, pixels), len(sites))
    _claim_pixels(places, np.full(places.shape, np.inf), points, USUAL_REACH * lattice.spacing * per_mm)

    steps, (low, high) = (np.arange(pixels) - (pixels - 1) / 2) / per_mm, lattice.box - centre
    in_box = np.outer((-steps >= low[1]) & (-steps <= high[1]), (steps >= low[0]) & (steps <= high[0]))
    in_box &= bool((low[2:] <= 0).all() and (high[2:] >= 0).all())
    places[~in_box] = len(sites)
    rows, columns = np.nonzero(in_box & (places == len(sites)))
    if len(rows) and len(sites):
        unclaimed = np.column_stack([columns, rows, np.zeros(len(rows))])
        places[rows, columns] = KDTree(points, balanced_tree=False).query(unclaimed)[1]
    return SiteMap(sites, places)


@compiled
def _claim_pixels(places: Array, least: Array, points: Array, reach: float) -> None:
    """Give each pixel to the nearest point within reach. It is quick enough to follow a drag, which a search is not."""
    size = len(places)
    for place in range(len(points)):
        x, y, z = points[place, 0], points[place, 1], points[place, 2]
        for row in range(max(int(y - reach), 0), min(int(y + reach) + 1, size)):
            for column in range(max(int(x - reach), 0), min(int(x + reach) + 1, size)):
                squared = (column - x) ** 2 + (row - y) ** 2 + z**2
                if squared <= reach**2 and squared < least[row, column]:
                    least[row, column], places[row, column] = squared, place
