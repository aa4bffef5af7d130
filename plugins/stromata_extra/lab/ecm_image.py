"""ECM from an image of real tissue."""

import math

import attrs
import numpy as np

from stromata import Array, EcmField, Geometry, Image, InputError, Lattice, World, parameter
from stromata_extra.lab.placed_image import PlacedImage

SAMPLES_PER_SPACING = 3
SAMPLES_AT_ONCE = 1_000_000


@attrs.frozen(slots=False)
class EcmImage(PlacedImage, EcmField):
    """Density from an image's brightness v, averaged over each site.

    A pixel has ρ = ρ_black + (ρ_white - ρ_black) t^gamma, where t = (v - black) / (white - black), cut off at
    0 and 1. Brightness is no calibrated density: this map is your assumption.
    """

    black: float | None = parameter(None, help="In the image's values; if unset, its least")
    white: float | None = parameter(None, help="In the image's values; if unset, its most")
    gamma: float = parameter(1.0, above=0, help="Below 1 brings out faint fibres")
    density_at_black: float = parameter(0.0, minimum=0, maximum=1, help="The density where the image is black")
    density_at_white: float = parameter(1.0, minimum=0, maximum=1, help="The density where the image is white")
    density_beyond: float | None = parameter(
        None, minimum=0, maximum=1, help="Where the image does not reach; if unset, it must cover the region"
    )

    def check(self, geometry: Geometry) -> None:
        self._levels(self.image(geometry.dimensions))

    def _levels(self, image: Image) -> tuple[float, float]:
        black = float(image.values.min()) if self.black is None else self.black
        white = float(image.values.max()) if self.white is None else self.white
        if black >= white:
            raise InputError(f"{self.file}: black ({black:g}) must be below white ({white:g}); is the image blank?")
        return black, white

    def initial(self, world: World) -> Array:
        lattice, image = world.lattice, self.image(world.lattice.dimensions)
        black, white = self._levels(image)
        shade = np.clip((image.values.astype(np.float32) - black) / (white - black), 0, 1) ** self.gamma
        pixels = Image(self.density_at_black + (self.density_at_white - self.density_at_black) * shade, image.affine)
        density = _site_means(lattice, pixels)
        uncovered = np.isnan(density) & lattice.inside
        if uncovered.any() and self.density_beyond is None:
            low, high = np.round(Image(np.ones(image.values.shape, bool), image.affine).box(), 3).tolist()
            raise InputError(
                f"{self.file}: spans {low} to {high} mm, and misses {uncovered.sum():,} of the region's"
                f" {lattice.inside.sum():,} sites; check pixel_size_um, shrink the region, or set density_beyond"
            )
        return np.clip(np.nan_to_num(density, nan=self.density_beyond or 0), 0, 1)


def _site_means(lattice: Lattice, image: Image) -> Array:
    """Return the image's mean over each site's Voronoi cell, or NaN where it has no pixel there."""
    from scipy.spatial import KDTree

    at_centres = image.sample(lattice.positions, outside=np.nan)
    if image.pixel_sizes.min() >= SAMPLES_PER_SPACING * lattice.spacing:
        return at_centres
    cuts = np.ceil(image.pixel_sizes * SAMPLES_PER_SPACING / lattice.spacing).astype(int)
    shape, tree = tuple(cuts * image.values.shape), KDTree(lattice.positions)
    totals, counts = np.zeros(len(lattice)), np.zeros(len(lattice))
    for start in range(0, math.prod(shape), SAMPLES_AT_ONCE):
        fine = np.column_stack(
            np.unravel_index(np.arange(start, min(start + SAMPLES_AT_ONCE, math.prod(shape))), shape)
        )
        points = image.points((fine + 0.5) / cuts - 0.5)
        in_box = ((points >= lattice.box[0]) & (points <= lattice.box[1])).all(axis=1)
        distance, sites = tree.query(points[in_box], distance_upper_bound=2 * lattice.spacing)
        near = np.isfinite(distance)
        np.add.at(totals, sites[near], image.values[tuple((fine[in_box][near] // cuts).T)])
        np.add.at(counts, sites[near], 1)
    return np.where(counts > 0, totals / np.maximum(counts, 1), at_centres)
