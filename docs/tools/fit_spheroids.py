"""Fit melanoma-spheroid to real spheroids of one seeding size, and predict the others, for docs/toml-models.md.

It takes about ten minutes on two cores. The table is Browning and others' (eLife 10, e73020), line 983b.
Copy a particle of fit/posterior.csv into the scenario, and run it again: the docs' table is of the bundled file.

Usage: python docs/tools/fit_spheroids.py confocal_983b.csv SCRATCH_FOLDER
"""

import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from scipy.optimize import curve_fit

import stromata
from pages import keep_image, replace_section
from stromata import Array
from stromata.render.curves import SERIES_COLOURS, panel_grid
from stromata.scenario.layers import bundled_studies
from stromata.scenario.toml_files import read_toml
from stromata.studies.validation.writing import markdown_table
from stromata.support.files import write_rows, write_text

FITTED, SEEDINGS, FIRST_DAY = 5000, (2500, 5000, 10000), 3
LAST_DAY = 40
METRICS = ("outer_radius_mm", "necrotic_radius_mm")
SPACING_UM = 30.0
STUDY = bundled_studies()["melanoma-fit"]

Series = dict[str, Array]


def medians(table: Path, seeding: int) -> Series:
    columns: dict[str, Any] = {"Day": "days", "R": "mm", "η": "number"}
    rows = stromata.read_table(table, columns, units={"R": "um"}, where={"InitialCondition": seeding})
    days, radii = np.unique(rows["Day"]), dict(zip(METRICS, (rows["R"], rows["R"] * rows["η"]), strict=True))
    middle = {name: np.array([np.median(values[rows["Day"] == day]) for day in days]) for name, values in radii.items()}
    return {"day": days - FIRST_DAY, **middle}


def first_cells(data: Series) -> dict[str, int]:
    """Every model starts from the measured radius on the first day."""
    return {"tumor.cells": round(4 / 3 * math.pi * (1000 * data[METRICS[0]][0] / SPACING_UM) ** 3)}


def fit(table: Path, folder: Path) -> None:
    """The bundled study, pointed at the real table."""
    data = {
        "file": str(table.resolve()),
        "first_day": FIRST_DAY,
        "where": {"InitialCondition": FITTED},
        "units": {"R": "um"},
        "columns": {METRICS[0]: "R", METRICS[1]: ["η", "R"]},
    }
    if not (folder / "fit" / "conclusion.txt").exists():
        write_text(folder / "study.toml", tomli_w.dumps(read_toml(STUDY) | {"data": data}))
        stromata.calibrate(folder / "study.toml", folder / "fit")
    print((folder / "fit" / "conclusion.txt").read_text(encoding="utf-8"))


def simulated(settings: dict[str, int], runs: int) -> list[Series]:
    """On seeds and lattices that the fit does not use."""
    seeds = ({"run.seed": seed, "run.lattice_seed": seed} for seed in range(100, 100 + runs))
    return [
        stromata.Simulation(stromata.load_scenario("melanoma-spheroid", settings | each)).run().metrics
        for each in seeds
    ]


def predict(data: Series) -> Series:
    runs = simulated(first_cells(data) | {"run.days": LAST_DAY}, 7)
    return {metric: np.median([run[metric] for run in runs], axis=0) for metric in METRICS}


def fit_logistic(fitted: Series) -> Callable[[Series], Series]:
    """A logistic outer radius, and a necrotic radius that lags it by a fixed depth."""

    def outer(day: Array, first: float, rate: float, limit: float) -> Array:
        return limit / (1 + (limit / first - 1) * np.exp(-rate * day))

    days, radii = fitted["day"], fitted[METRICS[0]]
    (rate, limit), _ = curve_fit(lambda day, *free: outer(day, radii[0], *free), days, radii, [0.2, 0.35])
    (depth,), _ = curve_fit(
        lambda day, lag: np.maximum(outer(day, radii[0], rate, limit) - lag, 0), days, fitted[METRICS[1]], [0.1]
    )

    def predict(data: Series) -> Series:
        radius = outer(np.arange(LAST_DAY + 1), data[METRICS[0]][0], rate, limit)
        return dict(zip(METRICS, (radius, np.maximum(radius - depth, 0)), strict=True))

    return predict


def main(table: Path, scratch: Path) -> None:
    data = {seeding: medians(table, seeding) for seeding in SEEDINGS}
    fit(table, scratch)
    rows = [
        (FIRST_DAY + day, *(round(1000 * run[metric][day]) for metric in METRICS))
        for run in simulated({}, 3)
        for day in range(0, 19, 2)
    ]
    write_rows(STUDY.with_name("simulated-spheroids.csv"), ["day", "radius (µm)", "necrotic radius (µm)"], rows)
    fits = {"`melanoma-spheroid`": predict, "logistic curve": fit_logistic(data[FITTED])}
    figure, panels = panel_grid(
        len(SEEDINGS), "Outer (solid) and necrotic (dashed) radii; dots are the measured medians"
    )
    lines = []
    for (name, model), colour in zip(fits.items(), SERIES_COLOURS, strict=False):
        errors, last_growth = [], 0.0
        for axes, (seeding, seen) in zip(panels, data.items(), strict=True):
            predicted, days = model(seen), seen["day"].astype(int)
            # The first day is left out: its outer radius was given.
            errors.append(
                " / ".join(f"{1000 * np.sqrt(np.mean((predicted[m][days] - seen[m])[1:] ** 2)):.0f}" for m in METRICS)
            )
            last_growth = 1000 * np.diff(predicted[METRICS[0]][[30, 40]])[0] if seeding == FITTED else last_growth
            for metric, style in zip(METRICS, ("-", "--"), strict=True):
                curve = 1000 * predicted[metric][:26]
                axes.plot(
                    FIRST_DAY + np.arange(len(curve)),
                    curve,
                    style,
                    color=colour,
                    label=name.strip("`") * (style == "-"),
                )
                axes.plot(FIRST_DAY + days, 1000 * seen[metric], "k.")
            axes.set(
                title=f"{seeding:,} cells" + (" (fitted)" if seeding == FITTED else ""),
                xlabel="day",
                ylabel="radius (µm)",
            )
        lines.append([name, *errors, f"{last_growth:+.0f}"])
    figure.set_size_inches(11, 3.8)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(scratch / "spheroids.png")
    keep_image(scratch / "spheroids.png", "spheroids")
    header = ["model", "2,500 cells", "5,000 (fitted)", "10,000", "change of the outer radius, days 30 to 40"]
    replace_section("toml-models.md", "spheroids", markdown_table(header, lines))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
