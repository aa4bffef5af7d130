"""Calibrate against data of known truths, for docs/studies.md. The toy takes five minutes, and the example one.

Usage: python docs/tools/check_calibration.py toy|example
"""

import sys
import tempfile

import numpy as np

import stromata
from pages import replace_section
from stromata.scenario.layers import bundled_studies
from stromata.scenario.toml_files import flat
from stromata.studies.calibration.fit_results import least_effective_size
from stromata.studies.calibration.inference import infer
from stromata.studies.validation.writing import markdown_table
from stromata.support.files import write_rows

EXAMPLE = bundled_studies()["calibrate-example"]
DATA_SEEDS, DAYS = (900, 901, 902), range(5, 31, 5)
TOY_NOISE = 0.1
# Keys, population, runs, and how many truths are drawn.
TOY_CASES = ((1, 10, 400, 100), (3, 10, 400, 60), (6, 20, 1000, 30), (3, 100, 2000, 30), (6, 150, 2000, 15))


def gaussian_fit(keys: int, population: int, runs: int, seed: int) -> tuple[float, float, float]:
    """Each key is seen once, with noise. Return the intervals' coverage, their mean width, and the effective size."""
    rng = np.random.default_rng(seed)
    truth = rng.random(keys)

    def simulate(_: int, points: list[stromata.Array]) -> list[stromata.Array | None]:
        return [point + rng.normal(0, TOY_NOISE, keys) for point in points]

    posterior = infer(simulate, truth + rng.normal(0, TOY_NOISE, keys), keys, population, runs, seed)
    assert posterior is not None
    low, _, high = posterior.levels()
    return np.mean((low <= truth) & (truth <= high)), np.mean(high - low), posterior.effective_size


def toy() -> None:
    rows = []
    for keys, population, runs, truths in TOY_CASES:
        covered, widths, sizes = np.transpose([gaussian_fit(keys, population, runs, seed) for seed in range(truths)])
        warned = np.mean(sizes < least_effective_size(keys))
        found = (
            f"{covered.mean():.0%} of {keys * truths}",
            f"{widths.mean():.2f}",
            f"{np.median(sizes):.0f}",
            f"{warned:.0%}",
        )
        rows.append([str(keys), str(population), f"{runs:,}", *found])
        print(rows[-1], flush=True)
    header = [
        "keys",
        "`population`",
        "runs",
        "90% intervals that hold the truth",
        "width",
        "effective size",
        "warned of",
    ]
    replace_section("studies.md", "toy-coverage", markdown_table(header, rows))


def example() -> None:
    """Remake the bundled example's data, on lattices and seeds that the calibration never uses, and fit them."""
    rows = []
    for tumor, seed in enumerate(DATA_SEEDS, 1):
        scenario = stromata.load_scenario("small-tumor", {"run.seed": seed, "run.lattice_seed": seed})
        metrics = stromata.Simulation(scenario).run().metrics
        columns = (1000 * metrics["outer_radius_mm"], metrics["invasion_ratio"], metrics["specific_surface"])
        rows += [(tumor, day, *(round(column[day], 3) for column in columns)) for day in DAYS]
    write_rows(EXAMPLE.with_name("simulated-growth.csv"), ["tumor", "day", "radius (µm)", "beta", "s"], rows)
    with tempfile.TemporaryDirectory() as scratch:
        study = stromata.calibrate(EXAMPLE, scratch)
    print(study.summary)
    truth, names = flat(scenario.to_table()), ("parameter", "median", "p05", "p95", "width_over_prior")
    lines = [
        [f"`{key}`", f"{truth[key]:g}", f"{median:.2f} ({low:.2f} to {high:.2f})", f"{width:.2f}"]
        for key, median, low, high, width in zip(*(study.tables["summary"][name] for name in names), strict=True)
    ]
    header = ["key", "truth", "median (90% interval)", "width over the prior's"]
    replace_section("studies.md", "example-fit", markdown_table(header, lines))


if __name__ == "__main__":
    {"toy": toy, "example": example}[sys.argv[1]]()
