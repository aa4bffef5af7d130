"""A run in memory."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from stromata.kernel.engine import Engine
from stromata.kernel.expressions import holds_for
from stromata.kernel.model import has_events
from stromata.runs.crowding import Crowding
from stromata.runs.lattices import build_lattice
from stromata.scenario.idle import warn_of_idle_settings
from stromata.scenario.loading import load_scenario
from stromata.scenario.scenario import Scenario, model_of
from stromata.space.lattice import Lattice
from stromata.support.arrays import Array
from stromata.support.errors import StromataError
from stromata.support.progress import log, task

ScenarioLike = str | Path | Scenario | Mapping[str, Any]


def seeded(scenario: Scenario) -> Scenario:
    """Return the scenario with a seed, drawing one if it has none."""
    if scenario.run.seed is not None:
        return scenario
    return attrs.evolve(scenario, run=attrs.evolve(scenario.run, seed=secrets.randbelow(2**31)))


class Simulation:
    """A scenario being stepped in memory. It writes no files; `stromata.run` does.

    Parameters
    ----------
    scenario : str, Path, dict or Scenario
        A bundled name, a TOML file, its tables as a dict, or a loaded scenario.

    Attributes
    ----------
    scenario : Scenario
        The scenario, with its seed.
    world : World
        A read-only view, with every field.

    Examples
    --------
    >>> simulation = stromata.Simulation(small_scenario()).run(3)
    >>> simulation.metrics["day"].tolist()
    [0.0, 1.0, 2.0, 3.0]
    """

    def __init__(self, scenario: ScenarioLike) -> None:
        self.scenario = seeded(load_scenario(scenario))
        warn_of_idle_settings(self.scenario)
        run = self.scenario.run
        lattice_seed = run.seed if run.lattice_seed is None else run.lattice_seed
        self._begin(build_lattice(model_of(self.scenario), lattice_seed or 0))

    def _begin(self, lattice: Lattice) -> None:
        self._assemble(lattice)
        self._engine.setup()
        with task("Measuring day 0"):
            self._measure_if_due()

    def _assemble(self, lattice: Lattice) -> None:
        run = self.scenario.run
        self._engine = Engine(model_of(self.scenario), lattice, run.seed or 0, run.steps_per_day)
        self._state = self._engine.state
        self._rows, self._row_count = np.zeros((0, len(self._engine.model.columns))), 0
        self._mid_step, self._crowding = False, Crowding(self._engine.model, self._state)
        self.world = self._engine.new_world(None, may_write=False)

    @property
    def day(self) -> float:
        return self.world.day

    @property
    def stop_reason(self) -> str | None:
        """Why a rule has ended the run, which it does on a whole day; else None."""
        return None if self._state.step % self._state.steps_per_day else self._state.stop_reason or None

    @property
    def metrics(self) -> dict[str, Array]:
        """The rows measured so far, as one array a column. An undefined value is NaN."""
        return {column: values.copy() for column, values in self._columns().items()}

    @property
    def events(self) -> dict[str, int]:
        """How often each rule has acted on cells, by its table. One that declares an event is listed even at 0."""
        counts, parts = self._state.event_counts, self._engine.model.parts
        return {part.table: counts.get(part.table, 0) for part in parts if part.table in counts or has_events(part)}

    def _columns(self) -> dict[str, Array]:
        return dict(zip(self._engine.model.columns, self._rows[: self._row_count].T, strict=True))

    def measure(self) -> dict[str, float]:
        """Measure now, without adding a row to `metrics`."""
        return dict(zip(self._engine.model.columns, self._engine.measure(), strict=True))

    def step(self) -> None:
        """Advance by one step, which is a day unless `run.steps_per_day` is set."""
        if self._mid_step:
            raise StromataError("this simulation stopped in the middle of a step, and cannot go on")
        if self.stop_reason:
            raise StromataError(f"this simulation ended on day {self.day:g}: {self.stop_reason}")
        self._mid_step = True
        self._engine.step()
        self._measure_if_due()
        self._mid_step = False
        is_due = self._crowding.is_due() or self._is_last_step()
        if is_due and (notice := self._crowding.notice(self._rows[: self._row_count])):
            log.warning(notice)
        for warning in self._engine.idle_modifiers() if self._is_last_step() else ():
            log.warning(warning)

    def steps(self, until_day: float | None = None) -> Iterator[float]:
        """Step up to a day, by default the scenario's last, or until a rule ends the run. Yield the day after each.

        Leave the loop to pause: a later call goes on from there.
        """
        last_day = self.scenario.run.days if until_day is None else until_day
        while self._state.step < round(last_day * self._state.steps_per_day) and not self.stop_reason:
            self.step()
            yield self.day

    def run(self, until_day: float | None = None) -> "Simulation":
        """Do all of `steps`, and return this simulation."""
        for _ in self.steps(until_day):
            pass
        return self

    def _is_last_step(self) -> bool:
        return bool(self.stop_reason) or self._state.step == self.scenario.run.days * self._state.steps_per_day

    def _stop_if_due(self) -> None:
        """It is tested on every whole day, so that how often the run is measured changes nothing."""
        condition, state = self.scenario.run.stop_when, self._state
        if condition and not (state.step % state.steps_per_day or state.stop_reason):
            counts = dict(zip(self._engine.model.columns, [state.day, *state.occupancy.counts[1:]], strict=False))
            if holds_for(condition, self.measure() if set(condition.names) - set(counts) else counts):
                state.stop_reason = str(condition.source)

    def _measure_if_due(self) -> None:
        self._stop_if_due()
        interval = self.scenario.run.measure_every_days * self._state.steps_per_day or 1
        if self._state.step % interval == 0 or self._is_last_step():
            if self._row_count == len(self._rows):
                self._rows = np.resize(self._rows, (2 * self._row_count + 1, self._rows.shape[1]))
            self._rows[self._row_count] = self._engine.record()
            self._row_count += 1


Columns = Mapping[str, Array]


class Checkpoint(NamedTuple):
    """All that a saved day holds. Code k among the `contents` is `type_names[k - 1]`."""

    day: int
    contents: Columns
    type_names: Sequence[str]
    metrics: Columns
    tables: Mapping[str, Columns]
    stop_reason: str | None
    events: Mapping[str, int]
    counted_from_day: int


def checkpoint(simulation: Simulation) -> Checkpoint:
    state = simulation._state
    names = [cell_type.name for cell_type in state.cell_types]
    tables = {name: rows.read() for name, rows in state.tables.items()}
    ending = simulation.stop_reason, simulation.events, state.counted_from_day
    return Checkpoint(round(state.day), state.contents(), names, simulation._columns(), tables, *ending)


def on_lattice(scenario: Scenario, lattice: Lattice) -> Simulation:
    """Begin on this lattice, in place of the geometry's own."""
    simulation = Simulation.__new__(Simulation)
    simulation.scenario = scenario
    simulation._begin(lattice)
    return simulation


def restore(scenario: Scenario, lattice: Lattice, saved: Checkpoint, already_set_up: frozenset[str]) -> Simulation:
    """Rebuild a simulation from a saved day. Components whose tables are not `already_set_up` are set up now."""
    simulation = Simulation.__new__(Simulation)
    simulation.scenario = scenario
    simulation._assemble(lattice)
    engine, state = simulation._engine, simulation._state
    engine.restore(saved.day * state.steps_per_day, saved.contents, saved.type_names)
    measured = {table.name for part in engine.model.calls["measure"] for table in part.provides}
    for name in state.tables.keys() & saved.tables.keys():
        kept = saved.tables[name]["day"] < saved.day if name in measured else slice(None)  # As for `metrics`, below.
        state.tables[name].append({column: values[kept] for column, values in saved.tables[name].items()})
    state.stop_reason = saved.stop_reason or ""
    state.event_counts, state.counted_from_day = dict(saved.events), saved.counted_from_day
    engine.setup(besides=already_set_up)
    undefined = np.full(len(saved.metrics["day"]), np.nan)
    rows = np.column_stack([saved.metrics.get(column, undefined) for column in engine.model.columns])
    # A run's last day is measured even off the schedule; once the run goes further, that row has no place.
    simulation._rows = rows[rows[:, 0] < saved.day]
    simulation._row_count = len(simulation._rows)
    simulation._measure_if_due()
    return simulation
