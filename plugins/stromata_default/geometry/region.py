"""A growth region with a formula: a ball, an ellipsoid or a box, centred on the origin."""

import functools
import math
from typing import Literal

import attrs
import numpy as np

from stromata import Array, Geometry, compiled, parameter

# In spacings: the sites kept around a 3D region, so that every site in it has its true cell.
RIND = 3.0
LEAST_SITES_ACROSS = 3
# So few stay in the processor's cache.
POINTS_AT_ONCE = 1 << 14


@attrs.frozen
class SimpleRegion(Geometry):
    size_mm: float = parameter(5.0, unit="mm", above=0, maximum=1e4, help="Width of the box along x")
    region: Literal["ball", "ellipsoid", "box"] = parameter("ball", help="The growth region, which spans the box")
    aspect: tuple[float, ...] = parameter(
        (), above=0, maximum=100, help="For an ellipsoid or box: its width along y (and z), over that along x"
    )

    def __attrs_post_init__(self) -> None:
        if self.region == "ball" and self.aspect:
            raise ValueError('a ball has no aspect; set region = "ellipsoid"')
        if (self.aspect or self.region == "ellipsoid") and len(self.aspect) != self.dimensions - 1:
            example = [0.6, 0.4][: self.dimensions - 1]
            raise ValueError(f"in {self.dimensions}D, aspect must look like {example}, not {list(self.aspect)}")
        if 2 * self.half_widths.min() < LEAST_SITES_ACROSS * self.spacing_mm:
            raise ValueError(
                f"the box must be at least {LEAST_SITES_ACROSS} spacings wide; check size_mm and spacing_um"
            )

    @property
    def spacing_mm(self) -> float:
        return self.spacing_um / 1000

    @functools.cached_property
    def half_widths(self) -> Array:
        return self.size_mm / 2 * np.array([1.0, *(self.aspect or [1.0] * (self.dimensions - 1))])

    def box(self) -> Array:
        return np.array([-self.half_widths, self.half_widths])

    def contains(self, points: Array) -> Array:
        if self.region == "box":
            return super().contains(points)
        return _in_ellipsoid(points, self.half_widths)

    def has_sites_at(self, points: Array) -> Array:
        """In 3D the box's corners, half of its volume, are left without sites."""
        if self.dimensions == 2 or self.region == "box":
            return np.ones(len(points), bool)
        return _in_ellipsoid(points, self.half_widths * self._swelling)

    @property
    def _swelling(self) -> float:
        return 1 + RIND * self.spacing_mm / float(self.half_widths.min())

    def site_count(self) -> float:
        trimmed = self.dimensions == 3 and self.region != "box"
        return super().site_count() * (min(math.pi / 6 * self._swelling**3, 1) if trimmed else 1)

    def boundary_distance(self, origin: Array, directions: Array) -> Array:
        if self.region == "box":
            with np.errstate(divide="ignore"):
                return ((self.half_widths - np.sign(directions) * origin) / np.abs(directions)).min(axis=1)
        origins, directions = (np.array(array, float, ndmin=2, order="C") for array in (origin, directions))
        if directions.shape[1:] != (self.dimensions,) or origins.shape not in (directions.shape, (1, self.dimensions)):
            raise ValueError(f"origin {origins.shape} and directions {directions.shape} have shapes that do not match")
        return _ellipsoid_exits(origins, directions, self.half_widths)


@compiled
def _ellipsoid_exits(origins: Array, directions: Array, semi_axes: Array) -> Array:
    """Return the positive root t of |(origin + t direction) / semi_axes| = 1."""
    exits = np.empty(len(directions))
    for ray in range(len(directions)):
        squared = along = inside = 0.0
        for axis in range(directions.shape[1]):
            start, heading = (
                origins[min(ray, len(origins) - 1), axis] / semi_axes[axis],
                directions[ray, axis] / semi_axes[axis],
            )
            squared, along, inside = squared + heading**2, along + heading * start, inside + start**2
        exits[ray] = (np.sqrt(max(along**2 + squared * (1 - inside), 0.0)) - along) / squared
    return exits


def _in_ellipsoid(points: Array, semi_axes: Array) -> Array:
    inside = np.empty(len(points), bool)
    for first in range(0, len(points), POINTS_AT_ONCE):
        columns = zip(np.transpose(points[first : first + POINTS_AT_ONCE]), semi_axes**-2.0, strict=True)
        inside[first : first + POINTS_AT_ONCE] = sum(column * column * scale for column, scale in columns) <= 1
    return inside
