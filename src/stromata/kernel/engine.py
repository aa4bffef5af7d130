"""Set up, step and measure a model."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from stromata.kernel.actions.of_cells import Mutation
from stromata.kernel.actions.of_fields import Change, Substance
from stromata.kernel.calls import Calls, Listeners
from stromata.kernel.changes.network import Network
from stromata.kernel.changes.pieces import run_together
from stromata.kernel.clock.building import Declared
from stromata.kernel.clock.driver import Clock
from stromata.kernel.components import Part
from stromata.kernel.events import Events
from stromata.kernel.model import REACTIONS, Model
from stromata.kernel.rules import PHASES, Metric, Rule
from stromata.kernel.stand_ins import finish_set_up, is_reaction, reactions_for, set_up
from stromata.kernel.state import State
from stromata.kernel.streams import Streams
from stromata.kernel.substances.stepping import Substances
from stromata.kernel.values import checked_numbers
from stromata.kernel.world import World
from stromata.space.lattice import Lattice
from stromata.support.arrays import Array
from stromata.support.progress import task


class Engine:
    def __init__(self, model: Model, lattice: Lattice, seed: int, steps_per_day: int) -> None:
        self.model = model
        self.state = State(lattice, model.fields, model.cell_types, model.tables, seed, steps_per_day)
        self._calls = Calls(self.state)
        self._events = Events(self.state, self._calls, model.tracks_lineage)
        self._streams = {part.table: Streams(seed, part.table) for part in model.parts}
        self.worlds = {part.table: self.new_world(part, isinstance(part.component, Rule)) for part in model.parts}
        self._methods: dict[str, list[tuple[Part, Callable[..., Any]]]] = {
            name: [(part, partial(getattr(part.component, name), self.worlds[part.table])) for part in parts]
            for name, parts in model.calls.items()
        }
        listeners = {name: each for name, each in self._methods.items() if name.startswith(REACTIONS)}
        declared = [(part, action) for part in model.parts for action in part.actions]
        self._calls.reactions = self._with_reactions(listeners, declared)
        self._clock = clock = self._new_clock(declared, listeners)
        substances = [(part, action) for part, action in declared if isinstance(action, Substance)]
        names = [substance.field for _, substance in substances]
        changes = [(part, action) for part, action in declared if isinstance(action, Change)]
        in_place = [(part, change) for part, change in changes if change.field not in names]
        ages = clock.ages if clock else {}
        self._network = Network(self.state, in_place, names, ages, bool(listeners)) if in_place else None
        followed, added = clock.fields_read if clock else (), [change for _, change in changes]
        self.substances = Substances(self.state, model.geometry, substances, followed, added, self._network)

    def _with_reactions(self, listeners: Listeners, declared: Sequence[Declared]) -> Listeners:
        """These actions hear of changes as any reaction does, in the rules' order."""
        order, found = {part.table: place for place, part in enumerate(self.model.parts)}, dict(listeners)
        for part, action in declared:
            for name, reaction in reactions_for(action, part, self.worlds[part.table]).items():
                found[name] = sorted([*found.get(name, ()), (part, reaction)], key=lambda each: order[each[0].table])
        return found

    def _new_clock(self, declared: Sequence[Declared], listeners: Listeners) -> Clock | None:
        """A mutation that Python scales is left to Python, as are the first values of a change."""
        left = [
            (part, action)
            for part, action in declared
            if isinstance(action, Substance | Change)
            or (isinstance(action, Mutation) and f"scale_{action.event}" in listeners)
        ]
        compiled = [each for each in declared if each not in left]
        if all(is_reaction(action) for _, action in compiled):
            return None
        listeners = self._with_reactions(listeners, left)
        return Clock(self.state, self._calls, self.worlds, compiled, listeners, self.model.tracks_lineage)

    def new_world(self, part: Part | None, may_write: bool) -> World:
        streams = self._streams[part.table] if part else Streams(self.state.seed, "")
        return World(self.state, self.model.geometry, part, streams, self._calls, self._events if may_write else None)

    def restore(self, step: int, contents: Mapping[str, Array], type_names: Sequence[str]) -> None:
        self.state.restore(step, contents, type_names)
        if "last_cell_id" not in contents:  # A branch may be the first to ask for ids.
            self._events.number(np.flatnonzero(self.state.codes), 0)

    def setup(self, besides: Collection[str] = ()) -> None:
        """Substances get their first values after the last table of their group, such as [nutrient], that has one."""
        self.state.setting_up = True
        methods, equations = {part.table: method for part, method in self._methods["setup"]}, self.substances.equations
        new = [each for each in equations if each.part.table not in besides]
        groups = {each.part.table.partition(".")[0]: each.part.table for each in new}
        for part in [part for part in self.model.parts if part.table not in besides]:
            with task(f"Setting up [{part.table}]"):
                for action in part.actions:
                    self._calls.call(part, set_up, action, self.worlds[part.table])
                if part.table in methods:
                    self._calls.call(part, methods[part.table])
                if groups.get(group := part.table.partition(".")[0]) == part.table:
                    self.substances.set_up([each for each in new if each.part.table.partition(".")[0] == group])
        for part in [part for part in self.model.parts if part.table not in besides]:
            for action in part.actions:
                self._calls.call(part, finish_set_up, action, part, self.worlds[part.table])
        if new:
            with task("Bringing the substances to rest"):
                self.substances.bring_to_rest()
        self.state.setting_up = False

    def step(self) -> None:
        """The phases see the world as it is at the step's start. Then the clock runs to its end."""
        state, clock = self.state, self._clock
        if clock:
            clock.flip_latches()
        self._run_phases(PHASES[:1])
        start, last = state.day, (state.step + 1) / state.steps_per_day
        if self._network:
            self._network.start(start, last)
        course = self.substances.advance(start, last)
        course.show_means()
        self._run_phases(PHASES[1:])
        if clock:
            clock.start()
        for end, slopes in course.show_pieces():
            if self._network:
                run_together(self._network, clock, start, end, slopes)
            elif clock:
                clock.run(end)
            start = end
        if clock:
            clock.finish()
        course.show_last()
        state.step += 1

    def _run_phases(self, phases: Sequence[str]) -> None:
        for phase in phases:
            for part, method in self._methods[phase]:
                self._calls.call(part, method)

    def measure(self) -> list[float]:
        """Return a value for each of the model's columns, NaN where it is undefined."""
        row = [self.state.day, *map(float, self.state.occupancy.counts[1:])]
        for part, method in self._methods["measure"]:
            self._streams[part.table].rewind()  # Measuring twice gives one answer.
            row += self._calls.call(part, _measured, method, part.columns)
        return row

    def record(self) -> list[float]:
        """Like `measure`, for a row that is kept: the metrics' own tables get their rows too."""
        for part in self.model.calls["measure"]:
            if part.provides:
                self._calls.call(part, self._add_rows, part)
        return self.measure()

    def _add_rows(self, part: Part) -> None:
        world = self.worlds[part.table]
        for table, columns in cast(Metric, part.component).rows(world).items():
            if table not in [item.name for item in part.provides]:
                raise ValueError(f"it has rows for the table {table!r}, which it does not provide")
            self.state.tables[table].append({"day": self.state.day, **columns})

    def idle_modifiers(self) -> list[str]:
        """Describe each `scale_` or `bias_` whose event has come up only in the way that the other kind modifies."""
        others, offered = {"scale": "bias", "bias": "scale"}, self._calls.offered
        return [
            f"{part}, defines {name}, which was never called: '{event}' has so far taken {others[kind]}_{event} only"
            for name, methods in self._calls.reactions.items()
            for kind, event in [name.split("_", 1)]
            if kind in others and name not in offered and f"{others[kind]}_{event}" in offered
            for part, _ in methods
        ]


def _measured(measure: Callable[[], Any], columns: tuple[str, ...]) -> list[float]:
    values = measure()
    if not hasattr(values, "keys") or set(values) != set(columns):
        raise ValueError(f"measure must return a dict with the keys {list(columns)}, not {str(values)[:200]}")
    row = []
    for column in columns:
        value = np.nan if values[column] is None else values[column]
        undefined = np.ndim(value) == 0 and value != value
        row.append(np.nan if undefined else float(checked_numbers(value, (), f"column '{column}'")))
    return row
