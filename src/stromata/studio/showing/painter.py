"""Draw a day of a run, and of the pinned run beside it, with one frame and one scale of colours."""

import base64
import functools
import io
import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
from matplotlib.colors import ListedColormap, Normalize, to_hex
from PIL import Image

from stromata.kernel.state import CELL_TYPE
from stromata.render.colours import Colouring, Scale, label_of
from stromata.render.figure import scale_bar_label, scale_bar_length
from stromata.render.look import PictureOptions
from stromata.render.strokes import INK
from stromata.studio.showing.recording import Recording, widest
from stromata.studio.showing.shots import Plane, Shot
from stromata.studio.showing.view import View
from stromata.support.arrays import Array

# A frame that the tumor outgrows widens by this factor, so that it stands still most of the time.
WIDENING = 1.3
MOST_DAYS_FRAMED = 10
COLOUR_BAR_STOPS = 16
# The share of white in a field's colours while cells are drawn over it, so that dark cells show too.
PALING = 0.4


class ColourBar(NamedTuple):
    label: str
    low: float
    high: float
    colours: list[str]

    @classmethod
    def of(cls, scale: Scale) -> "ColourBar":
        colours = scale.colormap(np.linspace(0, 1, COLOUR_BAR_STOPS))
        return cls(scale.label, scale.norm.vmin or 0, scale.norm.vmax or 0, list(map(to_hex, colours)))


class Picture(NamedTuple):
    """`legend` has (colour, text) pairs, and `scale_bar` its share of the width and its text."""

    day: float
    source: str
    legend: list[tuple[str, str]]
    colour_bar: ColourBar | None
    scale_bar: tuple[float, str]
    shot: Shot


class _Panel:
    """`framed` has the centre that the run needs."""

    def __init__(self, run: Recording, look: PictureOptions) -> None:
        self.run, self.framed = run, Shot(run, look, [0])
        self._framed_day, self.half_width = -1.0, 0.0

    def follow_growth(self) -> None:
        """The frame holds all days so far, so that going back in time shows the tumor as smaller."""
        if days := [day for day in self.run.days if day > self._framed_day]:
            self._framed_day = days[-1]
            centre, needed = self.framed.frame(days[:: -math.ceil(len(days) / MOST_DAYS_FRAMED)])
            if needed > self.half_width:
                whole = float(np.ptp(self.run.lattice.box[:, :2], axis=0).max() / 2)
                roomy = needed if self.run.finished else min(needed * WIDENING, whole)
                self.framed.centre, self.half_width = centre, max(needed, roomy)


class Painter:
    """It keeps frames and maps of pixels between calls, so use it on one thread at a time."""

    def __init__(self) -> None:
        self._panels: dict[tuple[Recording, PictureOptions], _Panel] = {}
        self._planes = functools.lru_cache(4)(Plane)

    def pictures(self, runs: Sequence[Recording], day: float, view: View) -> list[Picture]:
        wanted = [(run, view.look(run)) for run in runs]
        self._panels = {key: self._panels.get(key) or _Panel(*key) for key in dict.fromkeys(wanted)}
        for panel in self._panels.values():
            panel.follow_growth()
        half_width, pictures = max((panel.half_width for panel in self._panels.values()), default=0), {}
        for key, panel in self._panels.items():
            shot = panel.framed.seen(view, half_width, self._planes)
            shot.colouring = colouring_of(shot, [day], runs)
            pictures[key] = _picture(shot, day)
            panel.framed._strokes = shot._strokes
        return [pictures[key] for key in wanted]


def _picture(shot: Shot, day: float) -> Picture:
    snapshot = shot.run.snapshot(day)
    legend = shot.legend() | ({"fibres": INK} if shot.look.fibres else {})
    counts = _counts(shot.run, day) if shot.over or not shot.colouring.field else {}
    if shot.run.is_empty_dish:
        legend = {name: colour for name, colour in legend.items() if name not in counts}
    scale, length = shot.colouring.scale, scale_bar_length(2 * shot.half_width)
    return Picture(
        snapshot.day,
        "data:image/png;base64," + base64.b64encode(png(shot.image(snapshot))).decode(),
        [(colour, f"{name} {counts[name]:,}" if name in counts else name) for name, colour in legend.items()],
        ColourBar.of(scale) if scale else None,
        (length / (2 * shot.half_width), scale_bar_label(length)),
        shot,
    )


def colouring_of(shot: Shot, days: Sequence[float], runs: Sequence[Recording]) -> Colouring:
    """A field without limits is scaled to all days of both runs."""
    colouring = Colouring(shot.run, shot.look, days)
    field = colouring.field
    if field and colouring.scale and None in (field.minimum, field.maximum):
        low, high = widest([run.ranges[field.name] for run in runs if field.name in run.ranges])
        if low < high:
            colouring.scale = attrs.evolve(colouring.scale, norm=Normalize(low, high))
    if shot.over and colouring.scale:
        pale = PALING + (1 - PALING) * colouring.scale.colormap(np.linspace(0, 1, 256))
        colouring.scale = attrs.evolve(colouring.scale, colormap=ListedColormap(pale))
    return colouring


def _counts(run: Recording, day: float) -> dict[str, int]:
    codes = run.snapshot(day)[CELL_TYPE]
    counts = np.bincount(codes[codes > 0], minlength=len(run.cell_types) + 1)[1:]
    return {label_of(kind.name): int(count) for kind, count in zip(run.cell_types, counts, strict=True)}


def png(image: Array, compress_level: int = 1) -> bytes:
    file = io.BytesIO()
    Image.fromarray(image).save(file, "png", compress_level=compress_level)
    return file.getvalue()


def day_text(day: float) -> str:
    return f"{round(day, 3):.10g}"


def level_text(level: float) -> str:
    return f"z = {round(1000 * level):,} µm"
