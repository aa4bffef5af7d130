"""A run in memory."""

import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from stromata.kernel.arrays import Array
from stromata.kernel.building import build_lattice
from stromata.kernel.errors import StromataError
from stromata.kernel.loading import load_scenario
from stromata.kernel.scenario import Scenario, choices_of, declarations_of, geometry_of
from stromata.kernel.schedule import Schedule
from stromata.kernel.space.lattice import Lattice
from stromata.kernel.state import State
from stromata.kernel.world import World

ScenarioLike = str | Path | Scenario | Mapping[str, Any]


def seeded(scenario: Scenario) -> Scenario:
    """Return the scenario with a seed, drawing one if it has none."""
    if scenario.run.seed is not None:
        return scenario
    return attrs.evolve(scenario, run=attrs.evolve(scenario.run, seed=secrets.randbelow(2**31)))


class Simulation:
    """A scenario being stepped in memory. It writes no files; `stromata.run` does.

    scenario  the scenario, with its seed
    world     a read-only `World` with every field
    """

    def __init__(self, scenario: ScenarioLike) -> None:
        self.scenario = seeded(load_scenario(scenario))
        run = self.scenario.run
        lattice_seed = run.seed if run.lattice_seed is None else run.lattice_seed
        self._assemble(build_lattice(choices_of(self.scenario)[0], lattice_seed or 0))
        self._schedule.setup()
        self._rows.append(self._schedule.measure())

    def _assemble(self, lattice: Lattice) -> None:
        choices, run = choices_of(self.scenario), self.scenario.run
        self._state = State(lattice, *declarations_of(choices))
        self._schedule = Schedule(choices, geometry_of(self.scenario), self._state, run.seed or 0, run.steps_per_day)
        self._rows: list[list[float]] = []
        self._sound = True
        self.world = World(self._schedule, None)

    @property
    def day(self) -> float:
        return self.world.day

    @property
    def metrics(self) -> dict[str, Array]:
        """The rows measured so far, as one array a column. An undefined value is NaN."""
        return dict(zip(self._schedule.columns(), np.array(self._rows).T, strict=True))

    def measure(self) -> dict[str, float]:
        """Measure now, without adding a row to `metrics`."""
        return dict(zip(self._schedule.columns(), self._schedule.measure(), strict=True))

    def step(self) -> None:
        """Advance by one step, which is a day unless `run.steps_per_day` is set."""
        if not self._sound:
            raise StromataError("this simulation stopped in the middle of a step, and cannot go on")
        self._sound = False
        self._schedule.step()
        if self._is_measured(self._state.step):
            self._rows.append(self._schedule.measure())
        self._sound = True

    def run(self, until_day: float | None = None) -> "Simulation":
        """Step up to a day, by default the scenario's last, and return this simulation."""
        last_day = self.scenario.run.days if until_day is None else until_day
        while self._state.step < round(last_day * self.scenario.run.steps_per_day):
            self.step()
        return self

    def _is_measured(self, step: int) -> bool:
        run = self.scenario.run
        return step % (run.measure_every_days * run.steps_per_day or 1) == 0 or step == run.days * run.steps_per_day


def checkpoint(simulation: Simulation) -> dict[str, Array]:
    """Return the arrays that a saved day holds, after checking them."""
    simulation._schedule.check_fields()
    return simulation._state.contents()


def restore(
    scenario: Scenario,
    lattice: Lattice,
    day: int,
    contents: Mapping[str, Array],
    type_names: Sequence[str],
    metrics: Mapping[str, Array],
    already_set_up: frozenset[str],
) -> Simulation:
    """Rebuild a simulation from a saved day. Components whose tables are not `already_set_up` are set up now."""
    simulation = Simulation.__new__(Simulation)
    simulation.scenario = scenario
    simulation._assemble(lattice)
    steps_per_day = scenario.run.steps_per_day
    simulation._state.restore(day * steps_per_day, contents, type_names)
    simulation._schedule.setup(besides=already_set_up)
    undefined = np.full(len(metrics["day"]), np.nan)
    rows = np.column_stack([metrics.get(column, undefined) for column in simulation._schedule.columns()]).tolist()
    # A run's last day is measured even off the schedule; once the run goes further, that row has no place.
    simulation._rows = [row for row in rows if row[0] < day]
    if simulation._is_measured(day * steps_per_day):
        simulation._rows.append(simulation._schedule.measure())
    return simulation
