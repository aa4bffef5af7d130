"""A growth region of any shape."""

import functools

import attrs
import numpy as np

from stromata import Array, Geometry, Image
from stromata_default import rsa_points
from stromata_extra.lab.placed_image import PlacedMask

# In spacings: the sites kept around the region, so that every site in it has its true cell.
RIND = 3.0


@attrs.frozen(slots=False)
class MaskRegion(PlacedMask, Geometry):
    """The paper's random lattice, in a growth region that an image or volume marks. It may be concave."""

    @functools.cached_property
    def _region(self) -> Image:
        return self.mask(self.dimensions, is_region=True)

    @functools.cached_property
    def _box(self) -> Array:
        return self._region.box() + np.array([[-RIND], [RIND]]) * self.spacing_um / 1000

    def box(self) -> Array:
        return self._box.copy()

    def contains(self, points: Array) -> Array:
        return self._region.sample(points, outside=0) > 0

    def sites(self, rng: np.random.Generator) -> Array:
        from scipy import ndimage

        spacing, region = self.spacing_um / 1000, self._region
        if self.dimensions == 2:
            return rsa_points(self._box, spacing, rng)
        reach = np.ceil(RIND * spacing / region.pixel_sizes).astype(int)
        padded = np.pad(region.values, np.column_stack([reach, reach]))
        affine = region.affine.copy()
        affine[:-1, -1] = region.points([-reach])[0]
        near = Image(ndimage.maximum_filter(padded, 2 * reach + 1), affine)
        return rsa_points(self._box, spacing, rng, lambda points: near.sample(points, outside=0) > 0)
