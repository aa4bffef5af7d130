"""Go on from a saved day."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

from stromata.kernel.declarations import LINEAGE, Field
from stromata.kernel.model import Model
from stromata.runs.days import days_with_whole_metrics, read_events, read_metrics, read_rows, read_stop_reason
from stromata.runs.folder import PICTURE, SCENARIO, write_scenario
from stromata.runs.growing import build, grow, write_tables
from stromata.runs.inputs import anchored
from stromata.runs.manifest import FORMAT, MANIFEST, entry_of, version_changes
from stromata.runs.reading import Run
from stromata.runs.simulation import Checkpoint, Simulation, checkpoint, restore
from stromata.scenario.loading import load_scenario
from stromata.scenario.scenario import Scenario, model_of
from stromata.scenario.toml_files import flat, read_toml
from stromata.support.compiling import OWN_PACKAGES
from stromata.support.errors import InputError
from stromata.support.files import DamagedFile, write_json
from stromata.support.progress import log, task

# The keys that change no result.
ADJUSTABLE = ("days", "save_every_days")


def go_on(folder: Path, settings: Mapping[str, Any]) -> Scenario:
    """Finish the run in a folder that the caller has locked, and return its scenario."""
    run = Run(folder)
    for key in settings:
        if key not in [f"run.{name}" for name in ADJUSTABLE]:
            raise InputError(
                f"--set: {key}: would make it another run; only run.days and run.save_every_days can change"
            )
    scenario = scenario_of(run, {**_edits(run), **settings})
    if run.days and scenario.run.days < run.days[-1]:
        raise InputError(f"run.days is {scenario.run.days}, but {folder} has already reached day {run.days[-1]}")
    added = _added_fields(run, model_of(scenario))
    for change in version_changes(run._manifest, [scenario]):
        log.warning(f"{change}, so the result may differ from that of an uninterrupted run")

    day = _last_intact_day(run)
    if day is None and run._first_day:
        raise InputError(
            f"{folder} cannot be rebuilt from day 0, since it branched on day {run._first_day}; branch again"
        )
    simulation = build(scenario) if day is None else simulation_at(run, day, scenario)
    run.scenario["run"] |= {name: getattr(scenario.run, name) for name in ADJUSTABLE}
    if added:
        run._manifest["fields"] += map(entry_of, added)
        run._manifest["added"] = [*run._manifest.get("added", ()), *(field.name for field in added)]
    write_json(folder / MANIFEST, run._manifest | {"format_version": FORMAT})
    write_scenario(folder, run._manifest)
    if day == scenario.run.days or (day is not None and simulation.stop_reason):
        if simulation.stop_reason:
            log.warning(f"{folder} ended on day {day}: {simulation.stop_reason}. `stromata branch` can go on from it.")
        write_tables(folder, checkpoint(simulation))
        return scenario
    (folder / PICTURE).unlink(missing_ok=True)
    grow(simulation, folder, None if day is None else Run(folder)._first, also_save=run.days)
    return scenario


def scenario_of(run: Run, settings: Mapping[str, Any]) -> Scenario:
    """Load the run's scenario with the very components that it was started with."""
    table = anchored(run.scenario, run._manifest["inputs"], run.folder)
    for key, full_name in run._manifest["components"].items():
        group, _, label = key.partition(".")
        (table[group][label] if label else table[group])["use"] = full_name
    return attrs.evolve(load_scenario(table, settings), name=run.name)


def simulation_at(run: Run, day: int, scenario: Scenario, kept: frozenset[str] | None = None) -> Simulation:
    """For a branch, `kept` names the tables that need no setting up. A branch goes on where its parent stopped."""
    with task("Rebuilding the lattice"):
        type_names = [cell_type.name for cell_type in run.cell_types]
        contents, metrics = run.snapshot(day)._arrays, read_metrics(run.folder, run.days[: run.days.index(day) + 1])
        reason = read_stop_reason(run.folder, day) if kept is None else None
        events = read_events(run.folder, day) if kept is None else ({}, day)
        saved = Checkpoint(day, contents, type_names, metrics, run._tables_until(day), reason, *events)
        return restore(scenario, run.lattice, saved, frozenset(scenario.components) if kept is None else kept)


def _added_fields(run: Run, model: Model) -> list[Field]:
    """Return the fields that stromata has gained since the run began. They do no harm at their defaults.

    A mended plugin may declare what the saved days have no place for, and that is refused.
    """
    known = {field.name for field in run.fields}
    added = [field for field in model.fields if field.on != "world" and field.name not in known]
    theirs = {item.name for part in model.parts if part.plugin not in OWN_PACKAGES for item in part.provides}
    new = {field.name for field in added if field.name in theirs or field in LINEAGE}
    new |= {kind.name for kind in model.cell_types} - {kind.name for kind in run.cell_types}
    for name in sorted(new | {table.name for table in model.tables if table not in run._tables}):
        raise InputError(f"'{name}' is new or changed since {run.folder} began; go on with `stromata branch`")
    return added


def _edits(run: Run) -> dict[str, Any]:
    """Return the adjustable keys as scenario.toml has them now. Any other edit would go unheeded, so refuse it."""
    path = run.folder / SCENARIO
    if not path.exists():
        return {}
    now, then = flat(read_toml(path)), flat(run.scenario)
    edited = {key: now.get(key) for key in now.keys() | then.keys() if now.get(key) != then.get(key)}
    for key in sorted(edited.keys() - {"description", *(f"run.{name}" for name in ADJUSTABLE)}):
        raise InputError(f"{path}: {key}: was {then.get(key)!r} when the run began; undo the edit, or start a new run")
    return {key: value for key, value in edited.items() if value is not None}


def _last_intact_day(run: Run) -> int | None:
    """Return the last day before any damaged one. Running on from it writes the damaged ones again."""
    intact, metrics = None, days_with_whole_metrics(run.folder, run.days)
    tables: list[Iterator[object]] = [metrics, *(read_rows(run.folder, run.days, table) for table in run._tables)]
    for day in run.days:
        try:
            run.snapshot(day)
            for rows in tables:
                next(rows)
        except DamagedFile as error:
            log.warning(f"{error}; " + ("starting again" if intact is None else f"going on from day {intact}"))
            break
        intact = day
    return intact
