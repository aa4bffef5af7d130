"""Many seeds of one scenario."""

import tempfile
from pathlib import Path

import attrs
import numpy as np

from stromata.kernel.arrays import Array
from stromata.kernel.loading import load_scenario
from stromata.kernel.scenario import Scenario
from stromata.kernel.simulation import ScenarioLike
from stromata.render.curves import curve_figure
from stromata.render.pictures import save_figure
from stromata.runs.files import write_bytes, write_columns
from stromata.runs.folder import EXAMPLE, METRICS, SUMMARY
from stromata.runs.growing import start
from stromata.runs.reading import Run
from stromata.studies.folder import Execution, StudyFolder, check_run_count, open_study, with_recorded_seed
from stromata.studies.jobs import Job, Parcel, Result, measure, pack_metrics, replicate_seed, unpack_metrics
from stromata.studies.summaries import labelled, stacked, summarise

PLOT = "ensemble.png"
FILE_PREFIX = "file/"


@attrs.frozen(eq=False)
class Study:
    """What a study wrote.

    tables    its CSV files by name ("metrics", "summary" and so on), each as one array a column
    failures  why each failed run failed, by its number
    """

    folder: Path
    tables: dict[str, dict[str, Array]] = attrs.field(repr=False)
    failures: dict[int, str]


def ensemble(
    scenario: ScenarioLike, replicates: int, out: str | Path, *, workers: int | None = None, force: bool = False
) -> Study:
    """Run replicates 1 to N, whose seeds derive from the scenario's. Called again, it does only what is missing."""
    check_run_count(replicates)
    folder, execution = Path(out), Execution(workers=workers, force=force)
    scenario = with_recorded_seed(load_scenario(scenario), folder, execution)
    parcel = Parcel.of(scenario)
    seeds = {number: replicate_seed(scenario.run.seed or 0, number) for number in range(1, replicates + 1)}
    jobs = (
        Job(number, measure if number > 1 else _measure_and_keep, parcel, {"run.seed": seed})
        for number, seed in seeds.items()
    )
    with open_study(
        folder, "ensemble", [scenario], execution, definition={}, extent={"replicates": replicates}, parcel=parcel
    ) as study:
        study.complete(jobs, replicates, "Replicates")
        study.write_failures(["replicate", "seed"], [(k, seeds[k], why) for k, why in sorted(study.failures.items())])
        runs = {number: unpack_metrics(study.result(number)) for number in seeds if study.has(number)}
        if not runs:
            return Study(folder, {}, study.failures)
        _unpack_example(study)
        metrics = stacked([labelled({"replicate": number, "seed": seeds[number]}, run) for number, run in runs.items()])
        summary = summarise(list(runs.values()))
        write_columns(folder / METRICS, metrics)
        write_columns(folder / SUMMARY, summary)
        title = f"{scenario.name}: median, 50% and 90% of {len(runs)} replicates"
        save_figure(curve_figure({scenario.name: summary}, title), folder / PLOT)
        return Study(folder, {"metrics": metrics, "summary": summary}, study.failures)


def _measure_and_keep(scenario: Scenario) -> Result:
    """The first replicate comes back as a whole run folder, for pictures."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        start(scenario, folder)
        files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
        contents = {FILE_PREFIX + name: np.fromfile(path, np.uint8) for name, path in files.items()}
        return pack_metrics(Run(folder).metrics) | contents


def _unpack_example(study: StudyFolder) -> None:
    result = study.result(1) if study.has(1) else {}
    files = [name for name in result if name.startswith(FILE_PREFIX)]
    for name in files:
        path = study.folder / EXAMPLE / name.removeprefix(FILE_PREFIX)
        if path.resolve().is_relative_to((study.folder / EXAMPLE).resolve()):
            write_bytes(path, result.pop(name).tobytes())
    if files:
        study.store(1, result)
