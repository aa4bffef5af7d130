"""Step a simulation to its last day, saving it into a folder on the way."""

from collections.abc import Collection
from pathlib import Path

from stromata.runs.days import Contents, day_path, lasting_copy, write_day
from stromata.runs.folder import METRICS, begin, clear
from stromata.runs.inputs import portable
from stromata.runs.manifest import run_manifest
from stromata.runs.reading import write_lattice
from stromata.runs.simulation import Checkpoint, Simulation, checkpoint, seeded
from stromata.scenario.scenario import Scenario
from stromata.support.errors import InputError, PluginError
from stromata.support.files import GrowingTable, has_contents, write_columns
from stromata.support.progress import task


def start(scenario: Scenario, folder: Path) -> None:
    """Run a scenario into a folder that the caller has claimed."""
    scenario = seeded(scenario)
    table, inputs = portable(scenario)
    # Old results stay until the new run is sure to start. A new folder can be resumed from the first moment.
    simulation = build(scenario) if has_contents(folder) else None
    begin(folder, run_manifest(scenario, table, inputs), inputs)
    try:
        simulation = simulation or build(scenario)
    except (InputError, PluginError):
        clear(folder)
        raise
    grow(simulation, folder, None)


def build(scenario: Scenario) -> Simulation:
    with task("Building the lattice"):
        return Simulation(scenario)


def grow(simulation: Simulation, folder: Path, first: Contents | None, also_save: Collection[int] = ()) -> None:
    """`first` is the folder's first saved day. If there is none, the present day becomes it."""
    run, metrics = simulation.scenario.run, GrowingTable(folder / METRICS)

    def save(last: Checkpoint | None) -> Checkpoint:
        saved = checkpoint(simulation)
        # The tables go first: once the last day is there, the run is whole. A rule's is long, and waits for it.
        if finished := bool(saved.stop_reason) or saved.day == run.days:
            write_tables(folder, saved)
        else:
            metrics.update(saved.metrics)
        write_day(folder, saved, first, last, finished)
        return saved

    if first is None:
        write_lattice(folder, simulation.world.lattice)
        saved = save(None)
        first = {name: lasting_copy(array) for name, array in saved.contents.items()}
    else:
        saved = checkpoint(simulation)
    with task("Days", run.days) as done:
        for day in filter(float.is_integer, simulation.steps()):
            if day % run.save_every_days == 0 or day == run.days or day in also_save or simulation.stop_reason:
                saved = save(saved)
            done(day)
    for day in also_save if simulation.stop_reason else ():
        if day > simulation.day:  # A mended rule has ended the run sooner than it did before.
            day_path(folder, day).unlink()


def write_tables(folder: Path, saved: Checkpoint) -> None:
    write_columns(folder / METRICS, saved.metrics)
    for name, columns in saved.tables.items():
        write_columns(folder / f"{name}.csv", columns)
