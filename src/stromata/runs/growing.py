"""Step a simulation to its last day, saving it into a folder on the way."""

from collections.abc import Container
from pathlib import Path

from stromata.kernel.errors import InputError, PluginError
from stromata.kernel.scenario import Scenario
from stromata.kernel.simulation import Simulation, checkpoint, seeded
from stromata.progress import task
from stromata.runs.days import Contents, write_day
from stromata.runs.files import has_contents, write_columns
from stromata.runs.folder import METRICS, begin, clear
from stromata.runs.inputs import portable
from stromata.runs.manifest import run_manifest
from stromata.runs.reading import write_lattice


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


def grow(simulation: Simulation, folder: Path, first: Contents | None, also_save: Container[int] = ()) -> None:
    """`first` is the folder's first saved day. If there is none, the present day becomes it."""
    run = simulation.scenario.run
    if first is None:
        write_lattice(folder, simulation.world.lattice)
        save(simulation, folder, None)
        first = {name: array.copy() for name, array in checkpoint(simulation).items()}
    with task("Days", run.days) as done:
        for day in range(round(simulation.day) + 1, run.days + 1):
            simulation.run(day)
            if day % run.save_every_days == 0 or day == run.days or day in also_save:
                save(simulation, folder, first)
            done(day)


def save(simulation: Simulation, folder: Path, first: Contents | None) -> None:
    contents, metrics = checkpoint(simulation), simulation.metrics
    # The table goes first: once the last day is there, the run is whole.
    write_columns(folder / METRICS, metrics)
    write_day(folder, round(simulation.day), contents, metrics, first)
