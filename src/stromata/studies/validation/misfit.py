"""Our values beside the paper's."""

import numpy as np

from stromata.studies.summaries import Columns
from stromata.studies.validation.paper import PAPER, Observations


def comparison(at: Observations) -> Columns:
    rows = []
    for scenario, metric, day, value in PAPER.published():
        ours, shift = at(scenario, metric, day), metric in PAPER.SHIFTED
        median = np.median(ours)
        rows.append((scenario, metric, day, value, median, ours.min(), ours.max(), (shift + median) / (shift + value)))
    names = ("scenario", "metric", "day", "paper", "median", "minimum", "maximum", "ratio")
    return {name: np.array(column) for name, column in zip(names, zip(*rows, strict=True), strict=True)}


def misfit(table: Columns, metric: str | None = None) -> float:
    """exp(mean |ln ratio|), over all rows or one metric's. 1 is perfect."""
    ratios = table["ratio"] if metric is None else table["ratio"][table["metric"] == metric]
    with np.errstate(divide="ignore"):
        return float(np.exp(np.abs(np.log(ratios)).mean()))
