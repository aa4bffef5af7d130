"""The five measures of a pattern's shape. Simulations, images and overlays all use this code."""

from __future__ import annotations

import math

import attrs
import numpy as np

from stromata.space import outlines
from stromata.space.lattice import Lattice, site_numbers
from stromata.support.arrays import Array

COLUMNS = ("tumor_radius_mm", "asphericity", "invasion_ratio", "specific_surface", "angular_anisotropy")
SECTORS = 16
# In spacings beyond R_T: anything nearer is roughness, not a branch.
LEAST_BRANCH = 2.0
# Averaged over directions, the faces of any Voronoi lattice overstate a smooth surface by d * mean|cos θ|.
SMOOTHING = {2: math.pi / 4, 3: 2 / 3}


@attrs.frozen(eq=False)
class Shape:
    """The metrics, and what they were read from. Lengths are in mm."""

    values: dict[str, float | None]
    primary: Array
    centre: Array
    inradius: float
    circumradius: float
    tips: Array

    @property
    def sectors_around(self) -> int:
        """How many sectors meet the plane z = 0."""
        return SECTORS if len(self.centre) == 2 else math.isqrt(SECTORS)


def measure_shape(
    lattice: Lattice,
    bulk: Array,
    branches: Array,
    *,
    tip_prominence_spacings: float = 2.0,
    cell_size: float | None = None,
    surface_area: float | None = None,
) -> Shape | None:
    """Measure any pattern, given as two separate arrays of sites. Without bulk there is no shape.

    Parameters
    ----------
    lattice : Lattice
    bulk, branches : array of int
        The sites of the tumor's mass, and of its invasive cells and their trails.
    tip_prominence_spacings : float
        A side branch must be longer than this to have a tip.
    cell_size, surface_area : float, optional
        For sites that are pixels and not cells. They stand in for the spacing (mm) and for the sum of faces, which
        would count roughness finer than a cell.

    Returns
    -------
    Shape or None
        Its `values` has R_T, α, β, s and ψ, by the names of their columns.

    Examples
    --------
    >>> lattice = stromata.Simulation(small_scenario()).world.lattice
    >>> disc = np.flatnonzero(np.linalg.norm(lattice.positions, axis=1) < 0.3)
    >>> round(stromata.measure_shape(lattice, disc, []).values["tumor_radius_mm"], 2)
    0.3
    """
    bulk, branches = site_numbers(bulk, len(lattice)), site_numbers(branches, len(lattice))
    if not len(bulk):
        return None
    roles, groups = np.zeros(len(lattice), np.uint8), lattice.groups(bulk)
    primary = bulk[groups == np.bincount(groups).argmax()]
    roles[branches], roles[bulk], roles[primary] = outlines.BRANCH, outlines.MASS, outlines.PRIMARY
    surface, holes = lattice._fill_holes(primary, roles)
    primary, faces = np.concatenate([primary, holes]), lattice._faces_at(np.concatenate([holes, branches]))
    volumes = faces.volumes[primary]
    centre = np.einsum("i,ij->j", volumes, lattice.positions.take(primary, axis=0)) / volumes.sum()
    # A hole's faces are gone now that it is filled, so `surface` still has every site of the outline.
    areas, distances = outlines.outline(faces, surface, roles, outlines.PRIMARY, centre)
    radius, inradius, circumradius = (np.average(distances, weights=areas), distances.min(), distances.max())

    outer = np.concatenate([branches[roles[branches] == outlines.BRANCH], bulk[roles[bulk] == outlines.MASS]])
    if surface_area is None:
        faces_out = outlines.outline(faces, np.concatenate([surface, outer]), roles, outlines.BRANCH, centre)[0]
        surface_area = SMOOTHING[lattice.dimensions] * faces_out.sum()
    volume = volumes.sum() + faces.volumes[outer].sum()
    cell_size = cell_size or lattice.spacing
    overhang = (cell_size - lattice.spacing) / 2  # From a tip's last pixel back to the middle of its cell.
    reach = lattice.distance(outer, centre) - overhang
    inwards = np.argsort(-reach, kind="stable")[: np.count_nonzero(reach > radius + LEAST_BRANCH * cell_size)]
    least_length = tip_prominence_spacings * cell_size
    tips = outlines.branch_tips(faces, outer[inwards], reach[inwards], least_length, lattice._zeros(np.int32))
    reach = lattice.distance(tips, centre) - overhang
    dimensions = lattice.dimensions
    values = (
        radius,
        circumradius / inradius if inradius else None,
        max((reach.mean() / circumradius) ** dimensions - 1, 0.0) if len(tips) else 0.0,
        surface_area / volume * radius / dimensions,
        _anisotropy(lattice.positions[tips] - centre, reach - radius) if len(tips) else None,
    )
    named = {name: value if value is None else float(value) for name, value in zip(COLUMNS, values, strict=True)}
    return Shape(named, primary, centre, float(inradius), float(circumradius), tips)


def sector_of(offsets: Array) -> Array:
    """Sixteen equal angles; in 3D, four bands of equal area, each cut in four."""
    turn = np.arctan2(offsets[:, 1], offsets[:, 0]) / (2 * np.pi) % 1
    if offsets.shape[1] == 2:
        return (turn * SECTORS).astype(int) % SECTORS
    cuts = math.isqrt(SECTORS)
    height = (offsets[:, 2] / np.linalg.norm(offsets, axis=1) + 1) / 2
    return np.minimum((height * cuts).astype(int), cuts - 1) * cuts + (turn * cuts).astype(int) % cuts


def _anisotropy(offsets: Array, lengths: Array) -> float:
    sectors = sector_of(offsets)
    means = np.bincount(sectors, lengths, SECTORS) / np.maximum(np.bincount(sectors, minlength=SECTORS), 1)
    return float(np.abs(means - means.mean()).mean() / means.mean())
