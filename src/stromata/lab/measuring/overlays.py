"""An image with what was measured drawn on it, to check by eye."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from stromata.lab.images.reading import Image
from stromata.lab.measuring.analysing import Analysis
from stromata.render.figure import add_scale_bar
from stromata.render.overlay import draw_overlay, legend_handles

CORE, CELLS, MARKS, WARNING = "#ff3b30", "#19c2ff", "#ffd60a", "#8a4b00"
WIDTH_INCHES, DPI, MOST_SHOWN_PIXELS = 8.0, 160, 2000


def overlay_figure(image: Image, analysis: Analysis, title: str, doubts: Sequence[str]) -> Figure:
    """A stack is shown by its plane through the core's centre."""
    values, core, cells, level = image.values, analysis.core, analysis.pattern & ~analysis.core, None
    sizes = image.pixel_sizes
    if image.dimensions == 3:
        level = analysis.shape.centre[2]
        values = values[..., min(round(level / sizes[2]), values.shape[2] - 1)]
        core, cells = (mask[..., round((level - analysis.origin[2]) / analysis.pixel)] for mask in (core, cells))
    width, height = np.array(values.shape) * sizes[:2]
    figure = Figure(
        (WIDTH_INCHES, WIDTH_INCHES * float(np.clip(height / width, 0.4, 1.5)) + 0.9 + 0.2 * len(doubts)),
        DPI,
        layout="constrained",
    )
    axes, skip = figure.add_subplot(), max(values.shape) // MOST_SHOWN_PIXELS + 1
    extent = (-sizes[0] / 2, width - sizes[0] / 2, -sizes[1] / 2, height - sizes[1] / 2)
    # Mid-greys, so that marks show on either polarity.
    low, high = float(values.min()), float(values.max())
    shades = {"cmap": "gray", "vmin": low - 0.1 * (high - low), "vmax": high + 0.3 * (high - low)}
    axes.imshow(values[::skip, ::skip].T, origin="lower", extent=extent, **shades)  # type: ignore[arg-type]
    axes.set(xticks=[], yticks=[], autoscale_on=False)
    for mask, colour, line in ((cells, CELLS, 0.5), (core, CORE, 1.1)):
        if mask.any():
            x, y = (analysis.origin[axis] + analysis.pixel * np.arange(-1, mask.shape[axis] + 1) for axis in (0, 1))
            axes.contour(x, y, np.pad(mask, 1).T, [0.5], colors=colour, linewidths=line)
    draw_overlay(axes, analysis.shape, analysis.tips, level=level, spacing=float(sizes.max()), ink=MARKS)
    add_scale_bar(axes, width, 10)
    axes.set_title(f"{title} (threshold {analysis.threshold:.5g})", fontsize=10, parse_math=False, wrap=True)
    warnings = "\n".join(textwrap.fill(f"Warning: {doubt}", 115) for doubt in doubts)
    axes.set_xlabel(warnings, color=WARNING, fontsize=9, parse_math=False)
    outlines = [Line2D([], [], color=CORE, label="core"), Line2D([], [], color=CELLS, label="invading cells")]
    figure.legend(handles=outlines + legend_handles(), loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure
