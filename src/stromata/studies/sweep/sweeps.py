"""Run a scenario over a grid or a Latin hypercube of its keys."""

import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np

from stromata.kernel.parameters import parameter
from stromata.kernel.streams import stream
from stromata.runs.simulation import Simulation
from stromata.runs.study import Study
from stromata.scenario.descriptions import toml_value
from stromata.scenario.scenario import Scenario
from stromata.studies.designs import Design, StudyLike, grid_values, load_design
from stromata.studies.folder import Execution, StudyFolder, check_run_count
from stromata.studies.layouts import stored_layout
from stromata.studies.summaries import END_DAY, Columns, early_endings, labelled, last_row, stacked, summarise
from stromata.studies.sweep.thumbnails import thumbnail
from stromata.studies.workers.jobs import Job, Result, measure, pack_metrics, replicate_seed, unpack_metrics
from stromata.support.errors import InputError
from stromata.support.progress import log

MOST_THUMBNAILS_ACROSS = 8


@attrs.frozen
class SweepSettings:
    design: Literal["grid", "latin-hypercube"] = parameter("grid", help="How the points are laid out")
    samples: int | None = parameter(None, minimum=2, help="The points of a Latin hypercube")
    replicates: int = parameter(1, minimum=1, help="Runs at each point; replicate k has the same seed at all of them")
    metrics: tuple[str, ...] = parameter((), help="Those to plot; if unset, all that the scenario's metrics measure")

    def __attrs_post_init__(self) -> None:
        if (self.design == "grid") != (self.samples is None):
            raise ValueError('design = "latin-hypercube" needs samples, and a grid takes none')


def sweep(
    study: StudyLike,
    out: str | Path | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> Study:
    """Run a scenario over a grid or a Latin hypercube of its keys. Called again, it does only what is missing.

    Parameters
    ----------
    study : str or Path
        A study file, or a bundled study's name.
    out : str or Path, optional
        The folder to write or to go on with; by default runs/NAME.
    settings : dict, optional
        Changes to the scenario by dotted key, as with `--set`.
    workers, scheduler, force
        As in `ensemble`.

    Returns
    -------
    Study
        Its tables are "metrics" (every run and day) and "summary" (the last day).

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("sizes.toml").write_text('''
    ... scenario = "small-tumor"
    ... set = {"run.days" = 1, "geometry.size_mm" = 0.4}
    ... metrics = ["outer_radius_mm"]
    ... vary = {"tumor.cells" = [10, 40]}
    ... ''')
    >>> stromata.sweep("sizes.toml", workers=1).summary
    '2 runs at 2 points of tumor.cells.'
    """
    execution = Execution(workers=workers, scheduler=scheduler, force=force)
    design = load_design(study, SweepSettings, out, settings, execution)
    runs, metrics = planned_runs(design), design.checked_metrics(design.settings.metrics)
    replicates, packed, pictured = design.settings.replicates, design.packed, _pictured(design)
    seeds = [replicate_seed(design.scenario.run.seed or 0, k) for k in range(1, replicates + 1)]

    def job(point: dict[str, Any], number: int) -> Job:
        # Run n is point n % len(points). A worker thus stays with one seed, and its lattice, for a while.
        seed = replicate_seed(design.scenario.run.seed or 0, number // (runs // replicates) + 1)
        return Job(number, _measure_and_picture if number in pictured else measure, packed, {**point, "run.seed": seed})

    with design.open("sweep", runs, "replicates", "metrics") as folder:
        points = _points(design, folder)
        folder.complete(job(points[number % len(points)], number) for number in range(runs))
        failed = sorted(folder.failures.items())
        rows = [(n, *_labels(points[n % len(points)]).values(), seeds[n // len(points)], why) for n, why in failed]
        folder.write_failures(["run", *points[0], "seed"], rows)
        endings = folder.endings(
            {
                k * len(points) + index: {"point": index + 1, **_labels(point), "replicate": k + 1, "seed": seed}
                for index, point in enumerate(points)
                for k, seed in enumerate(seeds)
            }
        )
        tables, last_days = [], []
        for index, point in enumerate(points):
            labels = {"point": index + 1, **_labels(point)}
            done = {
                k: unpack_metrics(folder.result(n))
                for k in range(replicates)
                if folder.has(n := k * len(points) + index)
            }
            tables += [labelled(labels | {"replicate": k + 1, "seed": seeds[k]}, run) for k, run in done.items()]
            if done:
                ends = summarise(_ends(list(done.values()), with_end_day=bool(endings) or END_DAY in metrics))
                last_days.append(labelled(labels, ends))
        if not tables:
            return folder.conclude({}, "No run finished.")
        summary = stacked(last_days)
        _draw(design, summary, metrics, [(points[n], folder.result(n)["thumbnail"]) for n in pictured if folder.has(n)])
        conclusion = f"{len(tables):,} runs at {len(last_days):,} points of {' × '.join(points[0])}."
        return folder.conclude(
            {"metrics": stacked(tables), "summary": summary, **endings}, conclusion + early_endings(endings)
        )


def _ends(runs: list[Columns], *, with_end_day: bool) -> list[Columns]:
    """Return each run's last row, put down to the latest of their days."""
    latest = np.array([max(run["day"][-1] for run in runs)])
    rows = [last_row(run) | {"day": latest} for run in runs]
    return [{name: row[name] for name in row if with_end_day or name != END_DAY} for row in rows]


def _labels(point: Mapping[str, Any]) -> dict[str, Any]:
    return {key: toml_value(value) if isinstance(value, list | dict) else value for key, value in point.items()}


def planned_runs(design: Design[SweepSettings]) -> int:
    """Check the study, and return how many runs it needs."""
    design.checked_metrics(design.settings.metrics)
    for factor in design.factors:
        if factor.range and not (factor.range.steps or design.settings.samples):
            raise InputError(f"{design.path}: vary.{factor.key}: a range in a grid needs steps")
        if factor.range and factor.range.steps and design.settings.samples:
            log.warning(f"{design.path}: vary.{factor.key}: steps has no effect in a Latin hypercube")
    points = design.settings.samples or math.prod(len(grid_values(factor)) for factor in design.factors)
    check_run_count(runs := points * design.settings.replicates)
    return runs


def _points(design: Design[SweepSettings], folder: StudyFolder) -> list[dict[str, Any]]:
    keys = [factor.key for factor in design.factors]
    if not design.settings.samples:
        return [dict(zip(keys, values, strict=True)) for values in itertools.product(*map(grid_values, design.factors))]
    from scipy.stats import qmc

    cube = qmc.LatinHypercube(len(keys), seed=stream(design.scenario.run.seed or 0, "sweep", "design", 0))
    return list(map(design.point, stored_layout(design, folder, cube.random(design.settings.samples))))


def _pictured(design: Design[SweepSettings]) -> list[int]:
    """Return the points of the phase diagram: the first two keys spread out, and any others in their middle."""
    if design.settings.samples:
        return list(range(min(design.settings.samples, MOST_THUMBNAILS_ACROSS**2 // 2)))
    sizes = [len(grid_values(factor)) for factor in design.factors]
    spread = [np.unique(np.linspace(0, size - 1, MOST_THUMBNAILS_ACROSS).round().astype(int)) for size in sizes[:2]]
    places = itertools.product(*spread, *([size // 2] for size in sizes[2:]))
    return [int(np.ravel_multi_index(place, sizes)) for place in places]


def _measure_and_picture(scenario: Scenario) -> Result:
    simulation = Simulation(scenario).run()
    return pack_metrics(simulation.metrics, simulation.stop_reason) | {"thumbnail": thumbnail(simulation)}


def _draw(
    design: Design[SweepSettings], summary: Columns, metrics: list[str], pictures: list[tuple[dict[str, Any], Any]]
) -> None:
    from stromata.render.pictures import save_figure
    from stromata.render.sweep_figures import phase_diagram, sweep_curves

    keys, is_grid = [factor.key for factor in design.factors], design.settings.design == "grid"
    logs = [factor.key for factor in design.factors if factor.range and factor.range.log]
    save_figure(sweep_curves(summary, keys, metrics, logs, is_grid=is_grid), design.folder / "curves.png")
    if pictures:
        labelled_pictures = [(_labels(point), image) for point, image in pictures]
        save_figure(phase_diagram(labelled_pictures, keys, logs, is_grid=is_grid), design.folder / "phase.png")
