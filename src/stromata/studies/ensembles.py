"""Many seeds of one scenario."""

import tempfile
from pathlib import Path

import numpy as np

from stromata.runs.folder import EXAMPLE
from stromata.runs.growing import start
from stromata.runs.reading import Run
from stromata.runs.simulation import ScenarioLike
from stromata.runs.study import Study
from stromata.scenario.loading import load_scenario
from stromata.scenario.scenario import Scenario
from stromata.studies.folder import Execution, StudyFolder, check_run_count, open_study, with_recorded_seed
from stromata.studies.summaries import Columns, early_endings, labelled, stacked, summarise
from stromata.studies.workers.jobs import (
    Job,
    PackedScenario,
    Result,
    measure,
    pack_metrics,
    replicate_seed,
    unpack_metrics,
)
from stromata.support.files import write_bytes

PLOT = "ensemble.png"
FILE_PREFIX = "file/"


def ensemble(
    scenario: ScenarioLike,
    replicates: int,
    out: str | Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> Study:
    """Run replicates 1 to N, whose seeds derive from the scenario's. Called again, it does only what is missing.

    Parameters
    ----------
    scenario : str, Path, Scenario or dict
        As for `load_scenario`.
    replicates : int
        How many runs.
    out : str or Path
        The folder to write or to go on with.
    workers : int, optional
        Processes; by default one a core. It changes no result.
    scheduler : str, optional
        A Dask scheduler's address, to run on its workers.
    force : bool
        Replace what stromata wrote in the folder before.

    Returns
    -------
    Study
        Its tables are "metrics" (every replicate and day) and "summary" (medians and intervals).

    Examples
    --------
    >>> study = stromata.ensemble(small_scenario(settings={"run.days": 1}), 3, "three", workers=1)
    >>> int(study.tables["summary"]["defined"].max())
    3
    """
    check_run_count(replicates)
    folder, execution = Path(out), Execution(workers=workers, scheduler=scheduler, force=force)
    scenario = with_recorded_seed(load_scenario(scenario), folder, execution)
    packed = PackedScenario.of(scenario)
    seeds = {number: replicate_seed(scenario.run.seed or 0, number) for number in range(1, replicates + 1)}
    jobs = (
        Job(number, measure if number > 1 else _measure_and_keep, packed, {"run.seed": seed})
        for number, seed in seeds.items()
    )
    extent = {"replicates": replicates}
    with open_study(folder, "ensemble", [scenario], execution, replicates, {}, extent, packed) as study:
        study.complete(jobs)
        study.write_failures(["replicate", "seed"], [(k, seeds[k], why) for k, why in sorted(study.failures.items())])
        runs = {number: unpack_metrics(study.result(number)) for number in seeds if study.has(number)}
        if not runs:
            return study.conclude({}, "No replicate finished.")
        _unpack_example(study)
        metrics = stacked([labelled({"replicate": number, "seed": seeds[number]}, run) for number, run in runs.items()])
        summary = summarise(list(runs.values()))
        from stromata.render.curves import curve_figure  # Workers import this module, and never draw.
        from stromata.render.pictures import save_figure

        title = f"{scenario.name}: median, 50% and 90% of {len(runs)} replicates"
        save_figure(curve_figure({scenario.name: summary}, title), folder / PLOT)
        endings = study.endings({number: {"replicate": number, "seed": seed} for number, seed in seeds.items()})
        conclusion = _conclusion(
            summary, sum(run["day"][-1] == summary["day"].max() for run in runs.values())
        ) + early_endings(endings)
        return study.conclude({"metrics": metrics, "summary": summary, **endings}, conclusion)


def _conclusion(summary: Columns, replicates: int) -> str:
    last = summary["day"] == summary["day"].max()
    rows = zip(*(summary[column][last] for column in ("metric", "median", "p05", "p95")), strict=True)
    lines = [
        f"  {metric:20}  {median:.4g} ({low:.4g} to {high:.4g})" if median == median else f"  {metric:20}  undefined"
        for metric, median, low, high in rows
    ]
    return "\n".join([f"Day {summary['day'].max():g}, median (5% to 95%) of {replicates} replicates", *lines])


def _measure_and_keep(scenario: Scenario) -> Result:
    """The first replicate comes back as a whole run folder, for pictures."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        start(scenario, folder)
        files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
        contents = {FILE_PREFIX + name: np.fromfile(path, np.uint8) for name, path in files.items()}
        run = Run(folder)
        return pack_metrics(run.metrics, run.stop_reason) | contents


def _unpack_example(study: StudyFolder) -> None:
    result = study.result(1) if study.has(1) else {}
    files = [name for name in result if name.startswith(FILE_PREFIX)]
    for name in files:
        path = study.folder / EXAMPLE / name.removeprefix(FILE_PREFIX)
        if path.resolve().is_relative_to((study.folder / EXAMPLE).resolve()):
            write_bytes(path, result.pop(name).tobytes())
    if files:
        study.store(1, result)
