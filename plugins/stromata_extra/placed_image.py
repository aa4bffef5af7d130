"""The parameters that every component with an image shares."""

import functools
from pathlib import Path

import attrs
import numpy as np

from stromata import Image, InputError, parameter, read_image


@attrs.frozen(slots=False)
class PlacedImage:
    file: Path = parameter(help="PNG, JPEG, TIFF (a stack in 3D) or NIfTI")
    pixel_size_um: float | None = parameter(None, unit="µm", above=0, help="Required, except for NIfTI")
    plane_spacing_um: float | None = parameter(None, unit="µm", above=0, help="Required for a TIFF stack")
    channel: str = parameter("all", help='"red", "green", "blue" or "1" to "6"; "all" is their mean')
    shift_mm: tuple[float, ...] = parameter((), unit="mm", help="Moves it from the origin, or from its NIfTI place")

    def image(self, dimensions: int) -> Image:
        image = _read(self.file, self.file.stat().st_mtime_ns, self.pixel_size_um, self.plane_spacing_um, self.channel)
        if image.dimensions != dimensions:
            raise InputError(f"{self.file}: is {image.dimensions}D, and the geometry has dimensions = {dimensions}")
        if len(self.shift_mm) not in (0, dimensions):
            raise InputError(f"shift_mm must have {dimensions} coordinates")
        affine = image.affine.copy()
        affine[:-1, -1] += self.shift_mm or 0
        return Image(image.values, affine)


@attrs.frozen(slots=False)
class PlacedMask(PlacedImage):
    threshold: float | None = parameter(None, help="In the image's values; if unset, half way from least to most")
    dark: bool = parameter(False, help="Whether the mask is what is darker than the threshold, not brighter")

    def mask(self, dimensions: int) -> Image:
        image = self.image(dimensions)
        low, high = float(image.values.min()), float(image.values.max())
        middle = (low + high) / 2 if low < high else 0
        inside = (image.values > (middle if self.threshold is None else self.threshold)) != self.dark
        if not inside.any():
            raise InputError(f"{self.file}: the mask is empty; its values run from {low:g} to {high:g}")
        return Image(np.ascontiguousarray(inside), image.affine)


@functools.lru_cache(maxsize=3)
def _read(
    path: Path, _changed: int, pixel_size_um: float | None, plane_spacing_um: float | None, channel: str
) -> Image:
    return read_image(path, pixel_size_um, plane_spacing_um=plane_spacing_um, channel=channel)
