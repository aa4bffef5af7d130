"""One run as a view shows it: its pixels on any day, and the site that each of them shows."""

import copy
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from stromata.kernel.state import CELL_TYPE
from stromata.render.balls import ball_at, draw_balls
from stromata.render.colours import OUTSIDE, label_of, rgb
from stromata.render.raster import is_outlined, outline_colours
from stromata.render.scene import Scene
from stromata.render.site_map import site_map
from stromata.runs.reading import Snapshot
from stromata.space.lattice import Lattice
from stromata.studio.showing.recording import Recording
from stromata.studio.showing.view import View, Window
from stromata.support.arrays import Array

LIVE_PIXELS = 640
# Of a cell over a field, as shares of its width: the radius of its dot, and of the white ring around that.
DOT, RING = 0.25, 0.33
LEAST_DOTTED_PIXELS = 8
# Where cells are too small for dots, each type's patches get a border of this share of the picture's width.
BORDER = 1 / 320
# They are hatched too, with lines this many borders apart.
HATCHING = 6
# A darker outline would not show on a cell whose brightest channel is below this.
DARK = 60


class Plane:
    """The site under each pixel of a flat picture, as in a `SiteMap`, and what follows from that for every day."""

    def __init__(self, lattice: Lattice, centre: tuple[float, ...], half_width: float, pixels: int) -> None:
        self.sites, self.places = site_map(lattice, np.array(centre), half_width, pixels)
        self.pixels_per_spacing = pixels * lattice.spacing / (2 * half_width)

    @functools.cached_property
    def outlined_places(self) -> Array:
        """The pixels of an outline point into a second set of colours."""
        places, edge = self.places, np.zeros(self.places.shape, bool)
        edge[1:, 1:] = (places[1:, 1:] != places[:-1, 1:]) | (places[1:, 1:] != places[1:, :-1])
        return places + edge * (len(self.sites) + 1)

    @functools.cached_property
    def dots(self) -> tuple[Array, Array]:
        """How much of each pixel its site's dot covers, and its ring. In a slice, a site may lie beside its pixels."""
        places, squared = self.places, np.zeros(self.places.shape)
        sizes = np.maximum(np.bincount(places.ravel()), 1)
        for along in np.indices(places.shape):
            squared += (along - (np.bincount(places.ravel(), along.ravel()) / sizes)[places]) ** 2
        widths = np.minimum(np.sqrt(sizes), self.pixels_per_spacing)[places]
        dot, ring = (radius * widths + 0.5 - np.sqrt(squared) for radius in (DOT, RING))
        return dot.clip(0, 1).astype(np.float32), ring.clip(0, 1).astype(np.float32)


class Point(NamedTuple):
    x: float
    y: float


class Shot(Scene):
    run: Recording
    view: View
    unzoomed: Window
    _planes: Callable[[Lattice, tuple[float, ...], float, int], Plane]

    def seen(self, view: View, half_width: float, planes: Callable[..., Plane]) -> "Shot":
        """Return a copy with the view's frame. `planes` makes or recalls a `Plane`."""
        shot = copy.copy(self)
        shot.view, shot._planes, shot.centre, shot.half_width = view, planes, self.centre.copy(), half_width
        shot.unzoomed = shot.window
        if view.window:
            axes = slice(2 if self.flat else 3)
            shot.centre[axes], shot.half_width = view.window.centre[axes], view.window.half_width
        if view.level is not None and self.look.cut == "slice":
            shot.centre[2] = view.level
        return shot

    @property
    def window(self) -> Window:
        return Window(tuple(np.append(self.centre, 0)[:3].tolist()), self.half_width)

    @property
    def shows_outside(self) -> bool:
        if not self.flat:
            return False
        plane = self._plane()
        return not np.append(self.run.lattice.inside[plane.sites], False)[plane.places].all()

    @property
    def over(self) -> dict[str, str]:
        """The colours of what is drawn over a site field: cells, and marks such as vessels that no cell wipes out."""
        if not (self.flat and self.view.cells_over and self.look.fills_sites(self.run)):
            return {}
        first, marks = self.run.first_day, self.colouring.marks
        left_out = [
            mark.name
            for mark in marks
            if mark.under_cell is not None or mark.name == self.look.field or not first[mark.name].any()
        ]
        return {name: colour for name, colour in self.colouring.colours.items() if name not in left_out}

    def legend(self) -> dict[str, str]:
        over = {label_of(name): colour for name, colour in self.over.items()}
        return over | self.colouring.legend(flat=self.flat, outside=False)

    def _plane(self, pixels: int = LIVE_PIXELS) -> Plane:
        return self._planes(self.run.lattice, tuple(self.centre), self.half_width, pixels)

    def image(self, snapshot: Snapshot, pixels: int = LIVE_PIXELS) -> Array:
        if not self.flat:
            direction = self.view.direction
            return self.with_fibres(draw_balls(self, snapshot, direction, pixels), snapshot, direction)
        plane, kinds = self._plane(pixels), self.colouring.kinds(snapshot)
        colours, places = np.vstack([self.colouring(snapshot, kinds, plane.sites), rgb(OUTSIDE)]), plane.places
        if is_outlined(self, pixels):
            is_cell = np.append(snapshot[CELL_TYPE][plane.sites] > 0, False)[:, None]
            lines = np.where(colours.max(axis=1, keepdims=True) < DARK, colours + DARK, outline_colours(colours))
            colours = np.vstack([colours, np.where(is_cell, lines, colours)])
            places = plane.outlined_places
        image = self.with_fibres(colours.take(places, axis=0), snapshot)
        if over := self.over:
            names = ["", *self.colouring.names]
            kept = np.array([kind * (name in over) for kind, name in enumerate(names)], np.uint16)
            palette = np.array([rgb(over.get(name, "white")) for name in names])
            kinds = np.append(kept[kinds[plane.sites]], kept[0])[plane.places]
            # A larger picture of the same view looks the same.
            has_dots = plane.pixels_per_spacing * LIVE_PIXELS / pixels >= LEAST_DOTTED_PIXELS
            if has_dots:
                _add_dots(image, kinds, palette, plane)
            else:
                _add_borders(image, kinds, palette)
        return image

    def site_at(self, snapshot: Snapshot, point: Point) -> int | None:
        """Return the site that the live picture shows there. In a view that turns, that is the nearest cell."""
        column, row = (min(max(int(share * LIVE_PIXELS), 0), LIVE_PIXELS - 1) for share in point)
        if not self.flat:
            return ball_at(self, snapshot, self.view.direction, LIVE_PIXELS, row, column)
        plane = self._plane()
        sites = plane.sites[plane.places[row, column] :][:1]
        return int(sites[0]) if self.run.lattice.inside[sites].any() else None

    def point_of(self, site: int) -> Point | None:
        """Return where a site is, if it is in the frame and in the slice."""
        lattice = self.run.lattice
        if self.look.cut == "slice":
            plane = self._plane()
            pixels = np.argwhere((np.append(plane.sites, -1) == site)[plane.places])
            return Point(*(pixels.mean(axis=0)[::-1] + 0.5) / LIVE_PIXELS) if len(pixels) else None
        offset = self.view.axes(lattice)[:, : lattice.dimensions] @ (lattice.positions[site] - self.centre)
        return Point(*(0.5 + offset / (2 * self.half_width))) if abs(offset).max() <= self.half_width else None


def _add_dots(image: Array, kinds: Array, palette: Array, plane: Plane) -> None:
    dots, rings = plane.dots
    drawn = np.nonzero((kinds > 0) & (rings > 0))
    dot, ring = dots[drawn][:, None], rings[drawn][:, None]
    image[drawn] = np.round(dot * palette[kinds[drawn]] + (ring - dot) * 255 + (1 - ring) * image[drawn])


def _add_borders(image: Array, kinds: Array, palette: Array) -> None:
    width = round(BORDER * len(image))
    inner = ndimage.minimum_filter(kinds, 2 * width + 1) == ndimage.maximum_filter(kinds, 2 * width + 1)
    cells, along = kinds > 0, np.arange(len(image))
    inner &= np.add.outer(along, along) % (HATCHING * width) >= width
    halo = ndimage.maximum_filter(cells, width + 1) & ~cells
    image[halo] = image[halo] // 2 + 128
    image[cells & ~inner] = palette[kinds[cells & ~inner]]
