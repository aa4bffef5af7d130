"""Run, resume or branch into a folder, and draw it."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from stromata.runs.branching import arm_of, grow_arm
from stromata.runs.days import saved_days
from stromata.runs.folder import PICTURE, claimed, default_folder
from stromata.runs.growing import start
from stromata.runs.reading import Run
from stromata.runs.rehearsal import rehearsed
from stromata.runs.resuming import go_on
from stromata.runs.simulation import ScenarioLike
from stromata.scenario.loading import load_scenario
from stromata.scenario.scenario import Scenario, model_of
from stromata.support.errors import InputError
from stromata.support.files import locked
from stromata.support.progress import log, task
from stromata.support.text import quoted
from stromata.support.threads import thread_limit


def run(
    scenario: ScenarioLike,
    out: str | Path | None = None,
    *,
    threads: int | None = None,
    render: bool = True,
    force: bool = False,
) -> Run:
    """Run a scenario, and write its folder.

    Parameters
    ----------
    scenario
        A `Scenario`, or anything that `load_scenario` takes.
    out
        The folder to write. By default it is a new one, runs/NAME.
    threads
        At most this many; by default, one a core. It changes no result.
    render
        Whether to draw final.png.
    force
        Replace what stromata wrote in `out` before. Without it, a folder that is not empty is refused.

    Returns
    -------
    Run
        The finished run.

    Examples
    --------
    >>> run = stromata.run(small_scenario(), "first", render=False)
    >>> run.days
    [0, 5, 10, 12]
    """
    scenario = load_scenario(scenario)
    chosen = default_folder(scenario.name) if out is None else nullcontext(Path(out))
    with thread_limit(threads), chosen as folder, claimed(folder, force=force), _resumable(folder):
        with rehearsed(scenario, _getting_ready_to_draw(scenario) if render else ()):
            start(scenario, folder)
        return _finish(folder, scenario, render, scenario._chosen_keys)


def resume(
    folder: str | Path, settings: Mapping[str, Any] | None = None, *, threads: int | None = None, render: bool = True
) -> Run:
    """Go on from a run's last intact saved day. This runs the code of any plugin file that the folder holds.

    Parameters
    ----------
    folder
        A run folder, finished or not.
    settings
        New values for "run.days" and "run.save_every_days".
    threads, render
        As in `run`.

    Returns
    -------
    Run
        The finished run, with the same cells as if it had never stopped.

    Examples
    --------
    >>> run = stromata.run(small_scenario(), "first", render=False)
    >>> stromata.resume("first", {"run.days": 15}, render=False).days[-1]
    15
    """
    folder = Run(folder).folder
    with thread_limit(threads), locked(folder), _resumable(folder):
        return _finish(folder, go_on(folder, settings or {}), render)


def branch(
    folder: str | Path,
    day: int,
    out: str | Path,
    scenario: ScenarioLike | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    threads: int | None = None,
    render: bool = True,
    force: bool = False,
) -> Run:
    """Go on from a saved day into a new folder, as an arm of an experiment.

    Rules, metrics, the nutrient's parameters, the seed and the length may differ. New rules are set up on that day.

    Parameters
    ----------
    folder
        The run to start from. It is left as it is.
    day
        One of its saved days.
    out
        The folder to write.
    scenario
        The scenario to go on under. By default it is the run's own.
    settings
        Values to change, by dotted key.
    threads, render, force
        As in `run`.

    Returns
    -------
    Run
        The finished arm.

    Examples
    --------
    >>> control = stromata.run(small_scenario(), "control", render=False)
    >>> arm = stromata.branch("control", 5, "arm", settings={"rules.growth.division_probability": 0}, render=False)
    >>> len(arm.snapshot(12).cells()) == len(control.snapshot(5).cells())
    True
    """
    parent, out = Run(folder), Path(out)
    if out.resolve() == parent.folder.resolve():
        raise InputError(f"a branch needs a folder of its own, not {out}")
    with thread_limit(threads):
        simulation = arm_of(parent, day, scenario, settings or {})
        with claimed(out, force=force), _resumable(out):
            grow_arm(simulation, parent, out)
            return _finish(out, simulation.scenario, render)


@contextmanager
def _resumable(folder: Path) -> Iterator[None]:
    """Tell the user what an interrupted run has kept."""
    try:
        yield
    except BaseException as error:
        if not isinstance(error, InputError) and (days := saved_days(folder)):
            error.add_note(f"The days up to {days[-1]} are saved. To go on: stromata resume {quoted(folder)}")
        raise


def _getting_ready_to_draw(scenario: Scenario) -> Iterator[None]:
    from stromata.render.pictures import getting_ready

    yield from getting_ready(model_of(scenario).geometry.dimensions)


def _finish(folder: Path, scenario: Scenario, render: bool, chosen: Collection[str] = ()) -> Run:
    """A phase is named only if its table is among those `chosen` by the user: a bundled scenario may switch one off."""
    finished = Run(folder)
    since = f" since day {finished._counted_from_day}" if finished._counted_from_day else ""
    for part in model_of(scenario).parts if finished.days[-1] > finished._counted_from_day else ():
        if finished.events.get(part.table) == 0 and part.actions:
            log.warning(f"{part.table}: never acted{since}")
        elif finished.events.get(part.table) == 0 and part.table in chosen:
            log.warning(f"{part.table}: never changed a cell{since}")
    if render:
        from stromata.render.pictures import final_picture

        with task("Drawing"):
            final_picture(finished, folder / PICTURE)
    return finished
