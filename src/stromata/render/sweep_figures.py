"""A sweep's curves and its phase diagram."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.offsetbox import AnnotationBbox, OffsetImage

from stromata.render.curves import DPI, Summary, label_of, panel_grid
from stromata.support.arrays import Array

MOST_SCATTERED_KEYS = 4
THUMBNAIL_INCHES = 1.7


def _shown(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else label_of(str(value))


def _plottable(values: Array) -> Array:
    return values if values.dtype.kind in "iuf" else np.array([_shown(value) for value in values])


def sweep_curves(
    summary: Summary, keys: Sequence[str], metrics: Sequence[str], logs: Sequence[str], *, is_grid: bool
) -> Figure:
    """A grid gets a curve along its first key for each value of the others; a hypercube, a scatter for each key."""
    across = keys[:1] if is_grid else keys[:MOST_SCATTERED_KEYS]
    title = f"Day {summary['day'].max():g}: the median" + (", and 90% of the replicates" if is_grid else "")
    figure, panels = panel_grid(len(metrics) * len(across), title, 3 if len(across) == 1 else len(across))
    others = np.array([", ".join(_shown(summary[key][row]) for key in keys[1:]) for row in range(len(summary["day"]))])
    series = list(dict.fromkeys(others))
    for axes, (metric, key) in zip(panels, ((metric, key) for metric in metrics for key in across), strict=True):
        x, own = _plottable(summary[key]), summary["metric"] == metric
        for index, name in enumerate(series if is_grid else ()):
            rows, colour = (
                np.flatnonzero(own & (others == name)),
                colormaps["viridis"](0.85 * index / max(len(series) - 1, 1)),
            )
            rows = rows[np.argsort(x[rows], kind="stable")] if x.dtype.kind in "iuf" else rows
            axes.fill_between(
                x[rows], summary["p05"][rows], summary["p95"][rows], color=colour, alpha=0.15, linewidth=0
            )
            axes.plot(x[rows], summary["median"][rows], "o-", color=colour, markersize=3, label=name)
        if not is_grid:
            axes.plot(x[own], summary["median"][own], "o", markersize=3)
        axes.set(xlabel=label_of(key), ylabel=label_of(metric), **({"xscale": "log"} if key in logs else {}))
    if is_grid and 1 < len(series) <= 24:
        handles, title = panels[0].get_legend_handles_labels(), label_of(", ".join(keys[1:]))
        figure.legend(*handles, title=title, loc="outside lower center", ncols=6, frameon=False)
    return figure


def phase_diagram(
    pictures: Sequence[tuple[Mapping[str, Any], Array]], keys: Sequence[str], logs: Sequence[str], *, is_grid: bool
) -> Figure:
    """Place each picture at its values of the first two keys. Every picture shows its whole region."""
    x, y = ([point[key] for point, _ in pictures] for key in (keys[0], keys[min(1, len(keys) - 1)]))
    y = y if len(keys) > 1 else [""] * len(x)
    columns, rows = list(dict.fromkeys(x)), list(dict.fromkeys(y))
    shape = (len(columns), len(rows)) if is_grid else (6, 5)
    figure = Figure([THUMBNAIL_INCHES * count + 1.1 for count in shape], DPI, layout="constrained")  # type: ignore[arg-type]
    axes = figure.add_subplot()
    if is_grid:
        for across, up, (_, image) in zip(map(columns.index, x), map(rows.index, y), pictures, strict=True):
            axes.imshow(image, extent=(across - 0.48, across + 0.48, up - 0.48, up + 0.48))
        axes.set(xlim=(-0.5, len(columns) - 0.5), ylim=(-0.5, len(rows) - 0.5))
        axes.set_xticks(range(len(columns)), map(_shown, columns))
        axes.set_yticks(range(len(rows)), map(_shown, rows))
    else:
        axes.set(**{f"{axis}scale": "log" for axis, key in zip("xy", keys, strict=False) if key in logs})
        (dots,) = axes.plot(_plottable(np.array(x)), _plottable(np.array(y)), ".")
        for place, (_, image) in zip(dots.get_xydata(), pictures, strict=True):  # type: ignore[arg-type]
            axes.add_artist(AnnotationBbox(OffsetImage(image, zoom=70 / len(image)), tuple(place), pad=0))  # type: ignore[arg-type]
        axes.margins(0.08)
    held = "".join(f"; {key} = {_shown(pictures[0][0][key])}" for key in keys[2:]) * is_grid
    axes.set(xlabel=label_of(keys[0]), ylabel=label_of(keys[1]) if len(keys) > 1 else "")
    axes.set_title(label_of(f"Replicate 1 on its last day{held}"), fontsize=10, wrap=True)
    return figure
