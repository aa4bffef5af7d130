"""The parameters that every component with an image shares."""

import functools
from pathlib import Path
from typing import Literal

import attrs

from stromata import Image, InputError, parameter, read_image

Pages = Literal["auto", "channels", "planes"]


@attrs.frozen(slots=False)
class PlacedImage:
    file: Path = parameter(help="PNG, JPEG, TIFF (a stack in 3D) or NIfTI")
    pixel_size_um: float | None = parameter(
        None, unit="µm", above=0, help="If unset, from ImageJ, OME or NIfTI metadata"
    )
    plane_spacing_um: float | None = parameter(
        None, unit="µm", above=0, help="For a TIFF stack; if unset, from its metadata"
    )
    channel: str = parameter("all", help='"red", "green", "blue" or a number such as "2"; "all" is their mean')
    pages: Pages = parameter("auto", help="What a TIFF's pages are, if its metadata is silent or wrong")
    shift_mm: tuple[float, ...] = parameter((), unit="mm", help="Moves it from the origin, or from its NIfTI place")

    def _source(self) -> Image:
        changed = self.file.stat().st_mtime_ns
        return _read(self.file, changed, self.pixel_size_um, self.plane_spacing_um, self.channel, self.pages)

    def image(self, dimensions: int) -> Image:
        image = self._source()
        if image.dimensions != dimensions:
            raise InputError(f"{self.file}: is {image.dimensions}D, and the geometry has dimensions = {dimensions}")
        if len(self.shift_mm) not in (0, dimensions):
            raise InputError(f"shift_mm must have {dimensions} coordinates")
        affine = image.affine.copy()
        affine[:-1, -1] += self.shift_mm or 0
        return Image(image.values, affine)


@attrs.frozen(slots=False)
class PlacedMask(PlacedImage):
    threshold: float | None = parameter(None, help="In the image's values; if unset, found as `measure` finds it")
    dark: bool | None = parameter(None, help="Whether the mask is darker than the rest; if unset, told from the image")

    def mask(self, dimensions: int, *, is_region: bool = False) -> Image:
        affine = self.image(dimensions).affine
        return Image(_mask(self._source(), self.threshold, self.dark, is_region, str(self.file)).values, affine)


@functools.lru_cache(maxsize=3)
def _read(
    path: Path, _changed: int, pixel_size_um: float | None, plane_spacing_um: float | None, channel: str, pages: Pages
) -> Image:
    return read_image(path, pixel_size_um, plane_spacing_um=plane_spacing_um, channel=channel, pages=pages)


@functools.lru_cache(maxsize=3)
def _mask(image: Image, threshold: float | None, dark: bool | None, is_region: bool, name: str) -> Image:
    polarity: Literal["auto", "bright", "dark"] = "auto" if dark is None else "dark" if dark else "bright"
    return image.mask(threshold=threshold, polarity=polarity, is_region=is_region, name=name)
