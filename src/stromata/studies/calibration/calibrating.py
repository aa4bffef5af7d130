"""Fit a scenario's keys to a measured time series."""

import gc
import math
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from stromata.kernel.parameters import parameter
from stromata.kernel.streams import stream
from stromata.runs.manifest import MANIFEST, read_manifest
from stromata.runs.simulation import Simulation
from stromata.runs.study import Study
from stromata.scenario.loading import load_scenario
from stromata.scenario.scenario import Scenario
from stromata.studies.calibration.fit_results import conclude_fit
from stromata.studies.calibration.inference import Posterior, infer, load_pyabc
from stromata.studies.calibration.observations import MOST_DAYS, Observations, load_observations
from stromata.studies.designs import Design, StudyLike, load_design
from stromata.studies.folder import Execution, StudyFolder, check_run_count
from stromata.studies.summaries import Columns
from stromata.studies.workers.jobs import Job, Result, Work, measure, replicate_seed, unpack_metrics
from stromata.support.arrays import Array
from stromata.support.errors import InputError, StromataError
from stromata.support.progress import log

PREDICTIVE_RUNS = 40
# Their numbers start here, clear of those of the fitting runs.
FIRST_PREDICTIVE = 500_000
PARTICLES_A_KEY = 25
LEAST_RUNS_A_PARTICLE = 6
# If none of this many runs can be compared with the data, the rest of the budget is not spent.
HOPELESS_RUNS = 200


@attrs.frozen
class CalibrationSettings:
    population: int = parameter(
        100,
        minimum=10,
        help=f"Particles in each generation; if unset and most_runs allows, at least {PARTICLES_A_KEY} a key",
    )
    most_runs: int = parameter(2000, minimum=1, help=f"The budget, which includes {PREDICTIVE_RUNS} for the band")
    forecast_days: int = parameter(
        0, minimum=0, maximum=MOST_DAYS, unit="days", help="How far the band goes past the data"
    )

    def __attrs_post_init__(self) -> None:
        if self.most_runs < (least := LEAST_RUNS_A_PARTICLE * self.population + PREDICTIVE_RUNS):
            raise ValueError(f"with population = {self.population}, most_runs must be at least {least}")


def calibrate(
    study: StudyLike,
    out: str | Path | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> Study:
    """Fit a scenario's keys to a table of measurements. Called again, it does only what is missing.

    Parameters
    ----------
    study, out, settings, workers, scheduler, force
        As in `sweep`.

    Returns
    -------
    Study
        Its tables are "summary", "posterior", "prediction" and "data".

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("lab.csv").write_text("day,radius (um)\\n1,60\\n1,64\\n")
    >>> _ = Path("fit.toml").write_text('''
    ... scenario = "small-tumor"
    ... set = {"geometry.size_mm" = 0.3}
    ... population = 10
    ... most_runs = 100
    ... vary = {"tumor.cells" = {low = 10, high = 100}}
    ... data = {file = "lab.csv", columns = {outer_radius_mm = "radius"}}
    ... ''')
    >>> list(stromata.calibrate("fit.toml", workers=1).tables["summary"])[:4]
    ['parameter', 'median', 'p05', 'p95']
    """
    execution = Execution(workers=workers, scheduler=scheduler, force=force)
    design = load_design(study, CalibrationSettings, out, settings, execution, extra=("data",))
    runs, data = planned_runs(design), load_observations(design)
    log.info(data.account)
    load_pyabc()
    design = attrs.evolve(
        design,
        scenario=load_scenario(design.scenario, {"run.days": math.ceil(data.medians["day"].max())}),
        settings=attrs.evolve(design.settings, population=_population(design, execution)),
    )
    with design.open("calibrate", runs, "most_runs", "forecast_days", data=data.definition, files=data.files) as folder:
        fit = _Fit(design, data, folder)
        try:
            posterior = fit.posterior()
            predictions = fit.predictions(posterior)
        finally:
            folder.write_failures(["run"], sorted(folder.failures.items()))
        return conclude_fit(design, data, posterior, predictions, folder, fit.misses())


def planned_runs(design: Design[CalibrationSettings]) -> int:
    """Check the study, apart from its data, and return the most runs that it needs."""
    design.require_ranges()
    if any(factor.key.startswith("run.") for factor in design.factors):
        raise InputError(f"{design.path}: vary: the keys of [run] cannot be fitted")
    check_run_count(design.settings.most_runs)
    return design.settings.most_runs


def _population(design: Design[CalibrationSettings], execution: Execution) -> int:
    """Unless it is set, it follows the keys. A folder keeps the one that it began with."""
    own = design.settings
    if "population" in design.written:
        return own.population
    affordable = (own.most_runs - PREDICTIVE_RUNS) // LEAST_RUNS_A_PARTICLE
    wanted = max(own.population, PARTICLES_A_KEY * len(design.factors))
    if (design.folder / MANIFEST).exists() and not execution.force:
        wanted = read_manifest(design.folder).get("study", {}).get("population", wanted)
    return min(wanted, affordable)


def _statistics(metrics: list[str], days: list[float], scenario: Scenario) -> Result:
    """Each metric on its day, interpolated between steps. A run that a rule ends before the data do has none."""
    per_day = scenario.run.steps_per_day
    simulation = Simulation(
        attrs.evolve(scenario, run=attrs.evolve(scenario.run, measure_every_days=scenario.run.days))
    )
    steps = [(math.floor(at), math.ceil(at), at % 1) for at in (round(day * per_day, 6) for day in days)]
    rows = {
        step: simulation.run(step / per_day).measure() for step in sorted({end for each in steps for end in each[:2]})
    }
    if simulation.day < max(rows) / per_day:
        return {"ended_early": np.array(True)}
    values = [
        (1 - part) * rows[before][metric] + part * rows[after][metric]
        for metric, (before, after, part) in zip(metrics, steps, strict=True)
    ]
    return {"statistics": np.array(values), "keeps_undefined": np.array(True)}


def _stamped(work: Work, shares: Array, scenario: Scenario) -> Result:
    return {**work(scenario), "shares": shares}


class _Fit:
    def __init__(self, design: Design[CalibrationSettings], data: Observations, folder: StudyFolder) -> None:
        self._design, self._medians, self._folder = design, data.medians, folder
        self._seed, self._days = design.scenario.run.seed or 0, design.scenario.run.days + design.settings.forecast_days
        self._tried = self._compared = self._ended = self._discarded = 0
        self._undefined = np.zeros(len(data.medians["day"]), int)

    def _results(
        self, work: Work, first: int, points: list[Array], is_usable: Callable[[Result], bool]
    ) -> list[Result | None]:
        folder, numbers = self._folder, range(first, first + len(points))

        def job(number: int, shares: Array) -> Job:
            run = {"run.seed": replicate_seed(self._seed, number + 1), "run.days": self._days}
            return Job(number, partial(_stamped, work, shares), self._design.packed, self._design.point(shares) | run)

        def is_wanted(shares: Array, result: Result) -> bool:
            return np.allclose(result["shares"], shares, rtol=0, atol=1e-9) and is_usable(result)

        # Other versions may propose otherwise, and a particle's weight holds only for the proposal that made it.
        stale = sum(folder.discard_unless(n, partial(is_wanted, each)) for n, each in zip(numbers, points, strict=True))
        if stale and not self._discarded and first < FIRST_PREDICTIVE:
            log.warning("some saved runs were made by another version, and do not suit this one; they are done afresh")
        self._discarded += stale
        folder.complete(map(job, numbers, points))
        if len(points) > 1 and not any(map(folder.has, numbers)):
            raise StromataError(f"all of a batch of {len(points)} runs failed; the first: {folder.failures[first]}")
        return [folder.result(number) if folder.has(number) else None for number in numbers]

    def _is_comparable(self, result: Result) -> bool:
        """Release 0.1 saved an undefined value as 0."""
        if "statistics" not in result:
            return True
        values = result["statistics"]
        return len(values) == len(self._undefined) and ("keeps_undefined" in result or bool(values.all()))

    def _as_measured(self, number: int, result: Result | None) -> Array | None:
        """Add the error that the data's medians have. A run that lacks a value which the data have is a miss."""
        self._tried += 1
        if result is None or "statistics" not in result:
            self._ended += result is not None
            return None
        self._undefined += (undefined := ~np.isfinite(result["statistics"]))
        if undefined.any():
            return None
        self._compared += 1
        # Student's t allows for an error that few replicates gave. With under 3 degrees it would have no variance.
        errors = stream(self._seed, "calibrate", "error", number).standard_t(np.clip(self._medians["freedom"], 3, 1e6))
        return result["statistics"] + errors * np.nan_to_num(self._medians["median_error"])

    def misses(self) -> list[str]:
        """Say which runs could not be compared with the data."""
        found = [f"rules ended {self._ended:,} of {self._tried:,} runs before the data do"] if self._ended else []
        if self._undefined.any():
            worst = self._undefined.argmax()
            metric, day = self._medians["metric"][worst], self._medians["day"][worst]
            found.append(
                f"{metric} is undefined on the scenario's day {day:g}, where the data have a value,"
                f" in {self._undefined[worst]:,} of {self._tried:,} runs"
            )
        return found

    def _hopeless(self) -> StromataError:
        causes = "; ".join(self.misses()) or "most of them failed"
        return StromataError(f"too few runs can be compared with the data: {causes}. Change the ranges, or the data")

    def posterior(self) -> Posterior:
        medians, own = self._medians, self._design.settings
        work = partial(_statistics, medians["metric"].tolist(), medians["day"].tolist())

        def simulate(first: int, points: list[Array]) -> list[Array | None]:
            if self._tried >= HOPELESS_RUNS and not self._compared:
                raise self._hopeless()
            results = self._results(work, first, points, self._is_comparable)
            return [self._as_measured(number, result) for number, result in enumerate(results, first)]

        budget = own.most_runs - PREDICTIVE_RUNS
        posterior = infer(simulate, medians["value"], len(self._design.factors), own.population, budget, self._seed)
        gc.collect()  # pyABC's SQLite connection complains if another thread is the one to collect it.
        if posterior is None:
            raise self._hopeless()
        return posterior

    def predictions(self, posterior: Posterior) -> list[Columns]:
        """Fresh runs: the accepted ones were picked for lying near the data, and would flatter the fit."""
        drawn = stream(self._seed, "calibrate", "prediction", 0).choice(
            posterior.shares, PREDICTIVE_RUNS, p=posterior.weights
        )

        def is_as_long(result: Result) -> bool:
            last = unpack_metrics(result)["day"][-1]
            return bool(last == self._days or (last < self._days and "stop_reason" in result))

        results = self._results(measure, FIRST_PREDICTIVE, list(drawn), is_as_long)
        return [unpack_metrics(result) for result in results if result]
