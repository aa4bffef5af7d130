"""Does a scenario's result depend on its step? Compare replicates at that step and at half of it."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import stats

from stromata.runs.simulation import ScenarioLike, Simulation, seeded
from stromata.scenario.keys import parameters_of
from stromata.scenario.loading import load_scenario
from stromata.scenario.memory import memory_needed
from stromata.scenario.scenario import RunSettings, Scenario, model_of
from stromata.studies.workers.jobs import Job, PackedScenario, Result, pack_metrics, replicate_seed, unpack_metrics
from stromata.studies.workers.pool import open_pool
from stromata.support.arrays import Array
from stromata.support.errors import InputError, StromataError
from stromata.support.progress import task

REPLICATES, MOST_REPLICATES = 8, 10_000
# A model that settles by its last day may still get there at another pace, so these shares of the run are compared.
MOMENTS = (0.25, 0.5, 1.0)
# The chance of naming any metric when the step does not matter.
FALSE_ALARMS = 0.01
# A metric without noise may still move by this share of its highest value, as the substances' tolerance allows.
LEAST_SHIFT = 0.005


def check_convergence(scenario: ScenarioLike, replicates: int = REPLICATES, *, workers: int | None = None) -> str:
    """Run a scenario at its step and at half of it, and name the metrics that move by more than their noise.

    Each substance's mean counts as a metric. Nothing is written.

    Parameters
    ----------
    scenario : str, Path, Scenario or dict
        As for `load_scenario`.
    replicates : int
        The runs at each step. More of them show a smaller shift.
    workers : int, optional
        Processes; by default one a core.

    Returns
    -------
    str
        The text that `stromata check --convergence` prints.

    Examples
    --------
    >>> print(stromata.check_convergence(small_scenario(settings={"run.days": 1}), 3, workers=1))
    3 runs each at run.steps_per_day = 1 and 2...
    """
    scenario = seeded(load_scenario(scenario))
    if not 3 <= replicates <= MOST_REPLICATES:
        raise InputError(f"replicates must be 3 to {MOST_REPLICATES:,}, not {replicates}")
    if not scenario.run.days:
        raise InputError("run.days is 0, so there is no step to halve")
    own, most = scenario.run.steps_per_day, parameters_of(RunSettings)["steps_per_day"].limits.maximum or np.inf
    steps = (own, 2 * own) if 2 * own <= most else (own // 2, own)
    coarse, fine = _replicates(scenario, steps, replicates, workers)
    heading = f"{replicates} runs each at run.steps_per_day = {steps[0]} and {steps[1]}."
    moved, blindest = _compare(coarse, fine, _days(scenario))
    if not moved:
        share, name = blindest
        unseen = f"A shift of {share:.0%} could be missed in {name}" if share < 1 else f"{name} is too noisy to tell"
        caveat = f" {unseen}; more replicates see more." if share >= 0.01 else ""
        return f"{heading}\nNo metric moves by more than its noise.{caveat}"
    advice = f"Set run.steps_per_day = {steps[1]}, and check again." if steps[1] > own else "No step is shorter."
    return "\n".join([heading, "These move by more than their noise (mean ± standard error):", *moved, advice])


def _days(scenario: Scenario) -> list[int]:
    return sorted({max(round(share * scenario.run.days), 1) for share in MOMENTS})


def _observe(scenario: Scenario) -> Result:
    """A run that ends early keeps its last values."""
    simulation, rows = Simulation(scenario), []
    world, substances = simulation.world, [each.name for each in simulation._engine.substances.equations]
    for day in _days(scenario):
        row = simulation.run(day).measure()
        row["end_day"] = row.pop("day")
        for name in substances:
            row[f"mean {name}"] = np.average(world[name], weights=world.lattice.volumes * world.lattice.inside)
        rows.append(row)
    return pack_metrics({name: np.array([row[name] for row in rows]) for name in rows[0]})


def _replicates(
    scenario: Scenario, steps: tuple[int, int], replicates: int, workers: int | None
) -> Iterator[dict[str, Array]]:
    """Yield each step's metrics, by replicate and moment."""
    packed, seed = PackedScenario.of(scenario), scenario.run.seed or 0
    jobs = [
        Job(
            number,
            _observe,
            packed,
            {
                "run.seed": replicate_seed(seed, 1 + number // 2),
                "run.steps_per_day": steps[number % 2],
                "run.measure_every_days": scenario.run.days,
            },
        )
        for number in range(2 * replicates)
    ]
    runs: dict[int, dict[str, Array]] = {}
    with open_pool(workers, None, memory_needed(model_of(scenario))) as pool, task("Runs", len(jobs)) as done:
        for job, outcome in pool.outcomes(jobs):
            if isinstance(outcome, str):
                raise StromataError(f"a run at run.steps_per_day = {steps[job.number % 2]} failed: {outcome}")
            runs[job.number] = unpack_metrics(outcome)
            done(len(runs))
    for first in (0, 1):
        yield {name: np.array([runs[number][name] for number in range(first, len(jobs), 2)]) for name in runs[0]}


def _compare(
    coarse: Mapping[str, Array], fine: Mapping[str, Array], days: list[int]
) -> tuple[list[str], tuple[float, str]]:
    """Return a line for each metric that moves; and the largest shift that would have passed, with its metric.

    The two runs of a pair share a seed, and so a lattice and a start. Their differences get Student's test.
    """
    samples = {}
    for name in coarse:
        for moment, day in enumerate(days):
            pairs = np.column_stack([coarse[name][:, moment], fine[name][:, moment]])
            if len(pairs := pairs[np.isfinite(pairs).all(axis=1)]) >= 3 and np.ptp(pairs):
                samples[name, day] = pairs
    moved, unseen = {}, dict[str, float]()
    for (name, day), pairs in samples.items():
        shifts, size = pairs[:, 1] - pairs[:, 0], np.nanmax(np.abs([coarse[name], fine[name]]))
        noise = stats.t.isf(FALSE_ALARMS / 2 / len(samples), len(pairs) - 1) * stats.sem(shifts)
        if abs(shifts.mean()) > max(noise, LEAST_SHIFT * size):
            before, after = (f"{each.mean():.4g} ± {stats.sem(each):.2g}" for each in pairs.T)
            moved[name] = f"  {name}, on day {day}: from {before} to {after}"
        unseen[name] = min(unseen.get(name, np.inf), noise / size)
    return list(moved.values()), max(((share, name) for name, share in unseen.items()), default=(0.0, ""))
