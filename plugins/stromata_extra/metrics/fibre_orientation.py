"""How the fibres meet the tumor's edge."""

import attrs
import numpy as np

from stromata import Array, Lattice, Metric, World, parameter

# A piece of the bulk that is smaller than this share of the largest is no part of the tumor's outline.
LEAST_PIECE = 0.1
# In spacings: the width over which the edge is smoothed, since from site to site it is jagged.
SMOOTHING = 2.0
# By dimensions: enough of the edge's sites to span that.
NEAREST_EDGE_SITES = {2: 16, 3: 64}
SITES_AT_ONCE = 20_000


@attrs.frozen
class FibreOrientation(Metric):
    """How far the fibres near the tumor point out of it: 1 if all cross its edge squarely, and 0 if they have no order.

    It is the mean of a (d cos²θ - 1) / (d - 1) over a band round the bulk, for the alignment a, the dimensions d, and
    the angle θ between a fibre and the edge's outward normal. Fibres along the edge give -1 in 2D, and -0.5 in 3D.
    """

    needs = ("fibre_x", "fibre_y", "fibre_z", "fibre_alignment")
    columns = ("fibre_outward_alignment",)

    within_um: float = parameter(50.0, unit="µm", above=0, help="The band's width. It is at least one site wide")

    def measure(self, world: World) -> dict[str, float | None]:
        lattice, dimensions = world.lattice, world.lattice.dimensions
        sites, normals = _band(lattice, _mass(world), max(self.within_um / 1000, lattice.spacing))
        if not len(sites):
            return dict.fromkeys(self.columns)
        cosines = sum(world[name, sites] * part for name, part in zip(self.needs, normals.T, strict=False))
        order = world["fibre_alignment", sites] * (dimensions * cosines**2 - 1) / (dimensions - 1)
        return {self.columns[0]: float(order.mean())}


def _mass(world: World) -> Array:
    """Return the bulk with its holes, and without stray cells."""
    if not len(bulk := world.bulk()):
        return bulk
    pieces = world.lattice.groups(bulk)
    sizes = np.bincount(pieces)
    kept = bulk[sizes[pieces] >= LEAST_PIECE * sizes.max()]
    return np.concatenate([kept, world.lattice.holes(kept)])


def _surface(lattice: Lattice, mass: Array, beyond: Array) -> tuple[Array, Array]:
    """For each site that touches the mass, return the middle of the faces between them, and their outward area."""
    areas, starts = lattice.face_areas, lattice.neighbour_starts
    counts = starts[mass + 1] - starts[mass]
    faces = np.repeat(starts[mass] - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    inner, outer = np.repeat(mass, counts), lattice.neighbour_sites[faces]
    inner, outer, faces = inner[beyond[outer]], outer[beyond[outer]], faces[beyond[outer]]
    steps = lattice.positions[outer] - lattice.positions[inner]
    edge, places, links = np.unique(outer, return_inverse=True, return_counts=True)
    middles, outward = lattice.positions[edge], np.zeros((len(edge), lattice.dimensions))
    np.subtract.at(middles, places, steps / (2 * links[places, None]))
    np.add.at(outward, places, steps * (areas[faces] / np.linalg.norm(steps, axis=1))[:, None])
    return middles, outward


def _band(lattice: Lattice, mass: Array, width: float) -> tuple[Array, Array]:
    """Return the region's sites within this width of the mass, and at each the unit normal of the edge nearby."""
    from scipy.spatial import KDTree

    positions, beyond = lattice.positions, lattice.inside.copy()
    beyond[mass] = False
    points, outward = _surface(lattice, mass, beyond)
    if not len(points):
        return mass[:0], outward
    surface = KDTree(points)
    for column, low, high in zip(positions.T, surface.mins - width, surface.maxes + width, strict=True):
        beyond &= (column > low) & (column < high)
    sites = np.flatnonzero(beyond)
    sites = sites[np.isfinite(surface.query(positions[sites], distance_upper_bound=width)[0])]
    normals, ranks = np.empty((len(sites), lattice.dimensions)), np.arange(NEAREST_EDGE_SITES[lattice.dimensions]) + 1
    for start in range(0, len(sites), SITES_AT_ONCE):
        some = slice(start, start + SITES_AT_ONCE)
        distances, nearest = surface.query(positions[sites[some]], ranks[: len(points)])
        weights = np.exp((distances[:, :1] ** 2 - distances**2) / (2 * (SMOOTHING * lattice.spacing) ** 2))
        normals[some] = np.einsum("sk,skj->sj", weights, outward[nearest])
    lengths = np.linalg.norm(normals, axis=1)
    return sites[lengths > 0], normals[lengths > 0] / lengths[lengths > 0, None]
