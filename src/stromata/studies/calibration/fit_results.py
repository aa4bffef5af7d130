"""What a calibration writes: its estimates, its predictive band, and the reasons to doubt them."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import tomli_w

from stromata.runs.inputs import portable
from stromata.runs.study import Study
from stromata.scenario.loading import load_scenario
from stromata.studies.calibration.inference import Posterior
from stromata.studies.calibration.observations import Observations
from stromata.studies.designs import Design
from stromata.studies.folder import StudyFolder
from stromata.studies.summaries import Columns, summarise
from stromata.support.arrays import Array
from stromata.support.files import write_text

# The 90% interval of a key that the data do not constrain keeps more than this share of its prior's.
UNCONSTRAINED = 0.75
ENTANGLED = 0.7
# Each run of the band is measured with this many errors, spread evenly over their distribution.
ERRORS_A_RUN = 40


def least_effective_size(keys: int) -> int:
    return 15 + 5 * keys


def conclude_fit(
    design: Design[Any],
    data: Observations,
    posterior: Posterior,
    predictions: list[Columns],
    folder: StudyFolder,
    misses: list[str],
) -> Study:
    from stromata.render.inference_figures import posterior_figure, prediction_figure
    from stromata.render.pictures import save_figure

    keys, points = [factor.key for factor in design.factors], [design.point(shares) for shares in posterior.shares]
    particles = {key: np.array([point[key] for point in points]) for key in keys}
    particles |= {"weight": posterior.weights, "distance": posterior.distances}
    best = points[posterior.distances.argmin()]
    levels, prediction = posterior.levels(), _band(predictions, data.medians, "error")
    low, median, high = (np.array(list(design.point(level).values())) for level in levels)
    width = np.minimum((levels[2] - levels[0]) / 0.9, 1)
    summary = {
        "parameter": np.array(keys),
        "median": median,
        "p05": low,
        "p95": high,
        "best": np.array(list(best.values())),
    }
    summary |= {"width_over_prior": width, "constrained": width <= UNCONSTRAINED}
    summary["effective_sample_size"] = np.full(len(keys), posterior.effective_size)

    generations = f"{posterior.generations} generation{'s' if posterior.generations > 1 else ''}"
    lines = [f"Median (90% interval) after {posterior.runs:,} runs in {generations}:"]
    lines += [f"  {key} = {median[k]:.4g} ({low[k]:.4g} to {high[k]:.4g})" for k, key in enumerate(keys)]
    lines.append(f"The effective sample size is {posterior.effective_size:.0f}, of {len(points):,} particles.")
    if design.settings.forecast_days:
        lines += _forecast(prediction, data)
    doubts = [*_doubts_of_keys(keys, posterior, levels), *_doubts_of_band(data.medians, predictions)]
    lines += [f"Warning: {doubt}" for doubt in (*doubts, *(f"{each}; those count as misses." for each in misses))]
    write_text(design.folder / "best.toml", tomli_w.dumps(portable(load_scenario(design.scenario, best))[0]))
    ranges = {
        factor.key: (factor.range.low, factor.range.high, factor.range.log) for factor in design.factors if factor.range
    }
    save_figure(posterior_figure(particles, ranges, summary), design.folder / "posterior.png")
    save_figure(prediction_figure(prediction, data.rows, data.first_day), design.folder / "prediction.png")
    tables = {"summary": summary, "posterior": particles, "prediction": prediction, "data": data.rows}
    return folder.conclude(tables, "\n".join(lines))


def _band(runs: list[Columns], medians: Columns, error: str) -> Columns:
    """Summarise the runs as they would be measured, with that column of `medians` as the standard deviation."""
    from scipy.special import stdtrit

    band, levels = summarise(runs), (np.arange(ERRORS_A_RUN) + 0.5) / ERRORS_A_RUN
    band |= {"model_p05": band["p05"].copy(), "model_p95": band["p95"].copy()}
    for metric in dict.fromkeys(medians["metric"][medians[error] > 0]):
        own, rows = medians["metric"] == metric, band["metric"] == metric
        can_be_negative = any((each < 0).any() for each in (medians["value"][own], *(run[metric] for run in runs)))
        measured = []
        for run in runs:
            size, freedom = (
                np.interp(run["day"], medians["day"][own], column)
                for column in (medians[error][own], np.clip(medians["freedom"][own], 3, 1e6))
            )
            values = run[metric] + size * stdtrit(freedom, levels[:, None])
            measured += [
                {"day": run["day"], metric: each if can_be_negative else np.maximum(each, 0)} for each in values
            ]
        widened = summarise(measured)
        for name in ("p05", "p25", "p75", "p95"):
            band[name][rows] = widened[name]
    return band


def _forecast(band: Columns, data: Observations) -> Iterator[str]:
    last = band["day"] == band["day"].max()
    yield f"Forecast for day {band['day'].max() + data.first_day:g}:"
    for row in np.flatnonzero(last & np.isin(band["metric"], data.medians["metric"])):
        metric, median, low, high = (band[name][row] for name in ("metric", "median", "p05", "p95"))
        yield f"  {metric} = " + (f"{median:.3g} ({low:.3g} to {high:.3g})" if median == median else "undefined")


def _doubts_of_keys(keys: list[str], posterior: Posterior, levels: Array) -> Iterator[str]:
    if posterior.effective_size < (least := least_effective_size(len(keys))):
        yield (
            f"the effective sample size is under {least}, so the intervals are rough and may be too narrow. Raise"
            f" population to {max(3 * least, 2 * len(posterior.weights))} and most_runs with it, in a new folder,"
            " or fit fewer keys."
        )
    for key, (low, median, high) in zip(keys, levels.T, strict=True):
        if (width := min((high - low) / 0.9, 1)) > UNCONSTRAINED:
            yield f"the data do not constrain {key}: its interval is {width:.0%} as wide as its prior's."
        elif not 0.1 < median < 0.9:
            yield f"{key} presses against an end of its range; widen that if the model allows."
    covariance = np.atleast_2d(np.cov(posterior.shares.T, aweights=posterior.weights))
    for first, second in itertools.combinations(range(len(keys)), 2):
        correlation = covariance[first, second] / np.sqrt(covariance[first, first] * covariance[second, second])
        if abs(correlation) > ENTANGLED:
            yield f"the data cannot tell {keys[first]} from {keys[second]} (correlation {correlation:+.2f})."


def _doubts_of_band(medians: Columns, predictions: list[Columns]) -> Iterator[str]:
    band = _band(predictions, medians, "median_error")
    for metric in dict.fromkeys(medians["metric"]):
        own, rows = medians["metric"] == metric, band["metric"] == metric
        days, values = medians["day"][own], medians["value"][own]
        low, high = (np.interp(days, band["day"][rows], band[end][rows]) for end in ("p05", "p95"))
        missed = ~((low <= values) & (values <= high)) & (days > 0)
        if missed.sum() > max(len(days) / 3, 1):
            yield f"the fit misses {metric} on {missed.sum()} of {len(days)} days; the model may not suit them."
    if exact := list(dict.fromkeys(medians["metric"][np.isnan(medians["error"])])):
        yield (
            f"there are no replicates of {', '.join(exact)}, so the fit and the band take the data for exact. Give a"
            f" standard deviation under [data], as in measurement_error = {{{exact[0]} = 0.01}}."
        )
