"""Which keys matter: Morris's screening and Sobol's indices, through SALib, with the model's own noise set apart."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np

from stromata.kernel.parameters import parameter
from stromata.runs.simulation import Simulation
from stromata.runs.study import Study
from stromata.scenario.scenario import Scenario
from stromata.studies.designs import Design, StudyLike, load_design
from stromata.studies.folder import Execution, check_run_count
from stromata.studies.layouts import stored_layout
from stromata.studies.sensitivity.indices import Morris, Row, Sobol
from stromata.studies.summaries import END_DAY, labelled, stacked
from stromata.studies.workers.jobs import Job, Result, pack_metrics, replicate_seed, unpack_metrics
from stromata.support.arrays import Array


@attrs.frozen
class SensitivitySettings:
    method: Literal["morris", "sobol"] = parameter(help="Morris screens cheaply; Sobol apportions the variance")
    samples: int = parameter(minimum=4, help="Morris's trajectories, or Sobol's base size, a power of 2")
    replicates: int = parameter(2, minimum=1, help="Runs at each point. Sobol needs 2 or more, to measure the noise")
    metrics: tuple[str, ...] = parameter((), help="On the last day; if unset, all that the scenario's metrics measure")

    def __attrs_post_init__(self) -> None:
        if self.method == "sobol" and (self.samples & (self.samples - 1) or self.replicates < 2):
            raise ValueError("for Sobol, samples must be a power of 2, such as 64, and replicates 2 or more")


def sensitivity(
    study: StudyLike,
    out: str | Path | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> Study:
    """Find which keys matter, by Morris's screening or Sobol's indices. Called again, it does only what is missing.

    Parameters
    ----------
    study, out, settings, workers, scheduler, force
        As in `sweep`.

    Returns
    -------
    Study
        Its tables are "indices" and "metrics" (every run's last day).

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("screen.toml").write_text('''
    ... scenario = "small-tumor"
    ... set = {"run.days" = 0, "geometry.size_mm" = 0.4}
    ... method = "morris"
    ... samples = 4
    ... replicates = 1
    ... metrics = ["outer_radius_mm"]
    ... vary = {"tumor.cells" = {low = 10, high = 100}}
    ... ''')
    >>> stromata.sensitivity("screen.toml", workers=1).tables["indices"]["parameter"][:2].tolist()
    ['tumor.cells', '(noise)']
    """
    execution = Execution(workers=workers, scheduler=scheduler, force=force)
    design = load_design(study, SensitivitySettings, out, settings, execution)
    own, keys, seed = design.settings, [factor.key for factor in design.factors], design.scenario.run.seed or 0
    runs, metrics = planned_runs(design), design.checked_metrics(own.metrics)
    method = (Morris if own.method == "morris" else Sobol)(keys, own.samples)
    drawn = method.draw(seed % 2**32 + 1)

    def job(shares: Array, number: int) -> Job:
        # Every run has a seed of its own, so that its noise is independent of the others'.
        point = design.point(shares[number % len(shares), : len(keys)])
        return Job(number, _last_day, design.packed, {**point, "run.seed": replicate_seed(seed, number + 1)})

    with design.open("sensitivity", runs, "replicates", "metrics") as folder:
        shares = stored_layout(design, folder, drawn)
        jobs = [job(shares, number) for number in range(runs)]
        folder.complete(jobs)
        folder.write_failures(
            ["run", *keys, "seed"], [(n, *jobs[n].settings.values(), why) for n, why in sorted(folder.failures.items())]
        )
        if folder.failures:
            return folder.conclude({}, "There are no indices, since they need every run.")
        table = stacked([_labelled_run(each, len(shares), folder.result(each.number)) for each in jobs])
        rows, lines = [], []
        for metric in metrics:
            values = table["day" if metric == END_DAY and metric not in table else metric].reshape(own.replicates, -1)
            found, line = _analysis(method, shares, values)
            rows += [(metric, *row) for row in found]
            lines.append(f"{metric}: {line}")
        if "run.days" not in keys and (early := np.count_nonzero(table["day"] < design.scenario.run.days)):
            lines.append(f"Warning: rules ended {early} of {runs} runs early; each counts with its own last day.")
        names = ("metric", "parameter", "index", "value", "low", "high")
        indices = {name: np.array([row[place] for row in rows]) for place, name in enumerate(names)}
        _draw(design, indices)
        return folder.conclude({"metrics": table, "indices": indices}, "\n".join(lines))


def planned_runs(design: Design[SensitivitySettings]) -> int:
    """Check the study, and return how many runs it needs."""
    design.require_ranges()
    design.checked_metrics(design.settings.metrics)
    check_run_count(runs := design.settings.samples * (len(design.factors) + 2) * design.settings.replicates)
    return runs


def _last_day(scenario: Scenario) -> Result:
    sparse = attrs.evolve(scenario, run=attrs.evolve(scenario.run, measure_every_days=max(scenario.run.days, 1)))
    return pack_metrics({name: values[-1:] for name, values in Simulation(sparse).run().metrics.items()})


def _labelled_run(job: Job, points: int, result: Result) -> dict[str, Array]:
    settings, number = dict(job.settings), job.number
    seed = settings.pop("run.seed")
    labels = {"point": number % points + 1, **settings, "replicate": number // points + 1, "seed": seed}
    return labelled(labels, unpack_metrics(result))


def _analysis(method: Morris | Sobol, shares: Array, values: Array) -> tuple[list[Row], str]:
    if undefined := np.count_nonzero(~np.isfinite(values)):
        return [], f"undefined in {undefined} of {values.size} runs, so it has no indices"
    if not np.ptp(values):
        return [], "the same in every run"
    return method.analyse(shares, values)


def _draw(design: Design[SensitivitySettings], indices: dict[str, Array]) -> None:
    from stromata.render.inference_figures import index_bars
    from stromata.render.pictures import save_figure

    save_figure(index_bars(indices, design.settings.method), design.folder / "indices.png")
