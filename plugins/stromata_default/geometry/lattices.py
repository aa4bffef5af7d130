"""The paper's random lattice, and two regular ones to compare it with."""

import math

import attrs
import numpy as np

from stromata import Array
from stromata_default.geometry.packing import rsa_points
from stromata_default.geometry.region import SimpleRegion


@attrs.frozen
class RsaVoronoi(SimpleRegion):
    """The Voronoi cells of a saturated random packing of spheres. It has no preferred direction."""

    def sites(self, rng: np.random.Generator) -> Array:
        return rsa_points(self.box(), self.spacing_mm, rng, self.has_sites_at)


@attrs.frozen
class Square(SimpleRegion):
    """Squares with 4 neighbours, or cubes with 6."""

    def sites(self, rng: np.random.Generator) -> Array:
        return _repeat(self, np.full(self.dimensions, self.spacing_mm), np.zeros((1, self.dimensions)))


@attrs.frozen
class Hexagonal(SimpleRegion):
    """Hexagons with 6 neighbours, or a hexagonal close packing with 12."""

    def sites(self, rng: np.random.Generator) -> Array:
        if self.dimensions == 2:
            period, motif = np.array([1, math.sqrt(3)]), np.array([[0, 0], [1 / 2, 1 / 2]])
        else:
            period = np.array([1, math.sqrt(3), math.sqrt(8 / 3)])
            motif = np.array([[0, 0, 0], [1 / 2, 1 / 2, 0], [1 / 2, 1 / 6, 1 / 2], [0, 2 / 3, 1 / 2]])
        period *= self.spacing_mm * (len(motif) / period.prod()) ** (1 / self.dimensions)
        return _repeat(self, period, motif)


def _repeat(region: SimpleRegion, period: Array, motif: Array) -> Array:
    """Tile the box with the motif, which is given in fractions of the period."""
    reach = np.ceil(region.half_widths / period).astype(int) + 1
    tiles = np.indices(tuple(2 * reach + 1)).reshape(region.dimensions, -1).T - reach
    parts = ((tiles + offset) * period for offset in motif)
    inner = region.half_widths - 1e-3 * region.spacing_mm  # A site on a wall would have half a cell.
    return np.concatenate([part[(np.abs(part) < inner).all(axis=1) & region.has_sites_at(part)] for part in parts])
