"""The curves of metrics.csv, with those of the pinned run dashed."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_hex, to_rgb
from nicegui import ui

from stromata.render.curves import LABELS, SERIES_COLOURS
from stromata.studio.showing.painter import day_text
from stromata.studio.showing.recording import Recording
from stromata.studio.widgets import box, choice, text
from stromata.support.arrays import Array

CELLS = "cells of each type"
USUAL = (CELLS, "tumor_radius_mm", "clones", "invasion_ratio", "asphericity")
CHARTS = 3
PINNED_INK = "#6b6f76"
# A longer curve keeps the lowest and the highest point of each of this many stretches.
STRETCHES = 200
# The last row of a chart's data is never drawn. Its one value marks the day that is shown.
MARK_THE_DAY = """[u => { const x = u.valToPos(u.data[0][u.data.at(-1).indexOf(0)], 'x', true), pen = u.ctx;
    pen.fillStyle = '#8a94a3'; pen.fillRect(x, u.bbox.top, devicePixelRatio, u.bbox.height) }]"""
# The pinned run's band is hatched, as its curve is dashed.
HATCHED = """u => {
    const tile = document.createElement('canvas'), side = tile.width = tile.height = 6 * devicePixelRatio;
    const pen = tile.getContext('2d'); pen.strokeStyle = '%s'; pen.lineWidth = devicePixelRatio; pen.globalAlpha = 0.55;
    pen.moveTo(0, 0); pen.lineTo(side, side); pen.stroke(); return u.ctx.createPattern(tile, 'repeat') }"""
FROM_ZERO = "(u, low, high) => [Math.min(1.05 * low, 0), Math.max(1.05 * high, 0) || (low < 0 ? 0 : 1)]"
SHORT_NUMBERS = """(u, ticks) => ticks.map(tick => tick.toLocaleString('en',
    {notation: Math.abs(tick) >= 1e4 ? 'compact' : 'standard', maximumSignificantDigits: 4}))"""


class Charts:
    def __init__(self) -> None:
        self._box, self._columns = box("charts"), [""]
        self._charts: list[Chart] = []
        self._picked: dict[int, str] = {}

    def forget_choices(self) -> None:
        self._columns, self._picked = [""], {}

    def show(self, runs: Sequence[Recording], day: float, colours: dict[str, str]) -> None:
        """The present run is the last."""
        types = [kind.name for kind in runs[-1].cell_types] if runs else []
        columns = [CELLS, *(name for name in runs[-1].metrics if name not in ("day", *types)), *types] if runs else []
        columns = [CELLS] if runs and runs[-1].is_empty_dish else columns
        if columns != self._columns:
            self._columns = columns
            with self._box.clear():
                invades = bool(runs) and any(kind.invasive for kind in runs[-1].cell_types)
                usual = [name for name in USUAL if name in columns and (name != "invasion_ratio" or invades)]
                defined = [name for name in columns[1:] if not np.isnan(runs[-1].metrics[name][0])]
                names = list(dict.fromkeys(usual + defined + columns))[:CHARTS]
                self._charts = [
                    Chart(columns, picked if (picked := self._picked.get(place)) in columns else name, pick)
                    for place, name in enumerate(names)
                    for pick in [functools.partial(self._picked.__setitem__, place)]
                ]
        for chart in self._charts:
            chart.show(runs, day, colours)


class Chart:
    def __init__(self, columns: list[str], first: str | None, on_pick: Callable[[str], None]) -> None:
        with box("chart"):
            with box("chart-head"):
                options = {name: LABELS.get(name, name.replace("_", " ")) for name in columns}
                self._column = choice(options, first, "Curve", on_pick)
                self._column.on_value_change(lambda: self.show(*self._last))
                self._column.props("borderless", remove="outlined")
                self._value = text("", "value")
            self._plot = ui.uplot({}, [[]], keep_zoom=False)

    def show(self, runs: Sequence[Recording], day: float, colours: dict[str, str]) -> None:
        self._last, column = (runs, day, colours), str(self._column.value)
        curves: list[tuple[Array, Array]] = []
        styles: list[dict[str, Any]] = []
        bands: list[dict[str, Any]] = []
        for place, run in enumerate(runs):
            cells = [kind.name for kind in run.cell_types if kind.living or kind.bulk]  # Not obstacles.
            names = cells if column == CELLS else [column]
            own = {kind.name: kind.colour for kind in run.cell_types} | colours
            for name in filter(run.metrics.__contains__, names):
                is_pinned = place < len(runs) - 1
                ink = _ink(own.get(name, SERIES_COLOURS[0]) if column == CELLS or not is_pinned else PINNED_INK)
                if edges := band(run, name):
                    fill = {":fill": HATCHED % ink} if is_pinned else {"fill": f"{ink}38"}
                    bands.append({"series": [len(curves) + 1, len(curves) + 2], **fill})
                    curves += edges
                    styles += [{"stroke": f"{ink}55", "width": 0.75}] * 2
                curves.append(thinned(run.metrics["day"], run.metrics[name]))
                styles.append({"stroke": ink, **({"dash": [6, 5], "width": 1.5} if is_pinned else {"width": 2.25})})
        days = np.unique(np.concatenate([[day], *(days for days, _ in curves)]))
        rows = [days, *(np.interp(days, *curve, left=np.nan, right=np.nan) for curve in curves)]
        rows.append(np.where(days == day, 0, np.nan))
        self._plot.options = _options(styles, max(map(_days_ahead, runs))) | {"bands": bands}
        self._plot.data = [[None if value != value else value for value in row.tolist()] for row in rows]
        values = [value_text(run, column, day) for run in runs] if column != CELLS else [""]
        self._value.text = values[-1] + "".join(f"  (pinned: {value})" for value in values[:-1])


def _days_ahead(run: Recording) -> float:
    """A run that may stop by itself often has far more days than it will use."""
    settings = run.scenario.run
    last_day = max([run.last_day, *(float(metrics["day"][-1]) for metrics in run.replicates.metrics)])
    if run.finished or not settings.stop_when:
        return last_day if run.finished else settings.days
    return min(settings.days, 25 * 2 ** int(last_day // 25).bit_length())


def band(run: Recording, column: str) -> list[tuple[Array, Array]]:
    """Return the top and the bottom of the outer band of `stromata ensemble`, where two replicates have a value."""
    summary = run.replicates.summary
    if not summary or not (rows := summary["metric"] == column).any() or len(run.replicates.metrics) < 2:
        return []
    known = summary["defined"][rows] >= 2
    return [(summary["day"][rows], np.where(known, summary[edge][rows], np.nan)) for edge in ("p95", "p05")]


def value_text(run: Recording, column: str, day: float) -> str:
    """The last value measured, with its day if that is an earlier one."""
    if column not in run.metrics:
        return "none"
    row = max(int(np.searchsorted(run.metrics["day"], day, side="right")) - 1, 0)
    value, measured = float(run.metrics[column][row]), run.metrics["day"][row]
    words = "undefined" if value != value else f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
    return words if measured == day else f"{words} on day {day_text(measured)}"


def thinned(days: Array, values: Array) -> tuple[Array, Array]:
    if len(days) <= 2 * STRETCHES:
        return days, values
    length = -(-len(days) // STRETCHES)
    stretches = np.pad(values, (0, -len(days) % length), mode="edge").reshape(-1, length)
    starts = np.arange(len(stretches)) * length
    rows = np.r_[0, starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1), len(days) - 1]
    rows = np.unique(np.minimum(rows, len(days) - 1))
    return days[rows], values[rows]


def _ink(colour: str) -> str:
    """A pale line cannot be seen on white."""
    is_pale = np.dot(to_rgb(colour), [0.3, 0.6, 0.1]) > 0.7
    return to_hex(tuple(np.multiply(to_rgb(colour), 0.82 if is_pale else 1)))


def _options(styles: list[dict[str, Any]], last_day: float) -> dict[str, Any]:
    axis = {"font": "12px Roboto", "stroke": "#556070", "ticks": {"show": False}, "grid": {"width": 1}, "gap": 4}
    return {
        "legend": {"show": False},
        "cursor": {"show": False},
        "padding": [8, 14, 0, 0],
        "scales": {"x": {"time": False, "range": [0, last_day or 1]}, "y": {":range": FROM_ZERO}},
        "axes": [
            {**axis, "size": 20, "label": "day", "labelSize": 14, "labelFont": "12px Roboto"},
            {**axis, "size": 46, "space": 26, ":values": SHORT_NUMBERS},
        ],
        "series": [{}, *({**style, "points": {"show": False}} for style in styles), {"show": False}],
        "hooks": {":draw": MARK_THE_DAY},
    }
