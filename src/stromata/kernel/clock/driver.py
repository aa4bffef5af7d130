"""Run the compiled loop through a step, and do for it what only Python can."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from stromata.kernel.calls import Calls, Listeners, errors_of
from stromata.kernel.clock import layout as to
from stromata.kernel.clock import loop
from stromata.kernel.clock.building import Built, Declared, in_loop_order
from stromata.kernel.clock.pace import HIGHEST_LASTING_RATE, Pace
from stromata.kernel.clock.planning import flip_latches, plan
from stromata.kernel.clock.telling import Teller
from stromata.kernel.declarations import VESSEL
from stromata.kernel.expressions import check_values
from stromata.kernel.formulas.linking import point_at
from stromata.kernel.occupancy import EMPTY
from stromata.kernel.state import Journal, State
from stromata.kernel.streams import digest
from stromata.kernel.world import World
from stromata.space.board import mass_centres
from stromata.space.vacancies import count_free
from stromata.support.arrays import distinct

NO_SITES = np.zeros(0, np.int64)
# Modifiers are asked about every cell at least this often in a day, and in the mean wait of the rule that they modify.
ASKINGS = 48
# The masses that a collapse moves are found again when this share of the bulk has changed.
STALE_BULK = 0.1
LEAST_LANE_ROOM = 1024


def compile_loop() -> None:
    """It is the same for every model."""
    loop.advance.compile((to.Tissue._numba_type_,))  # type: ignore[attr-defined]


class Clock:
    """`listeners` are the reactions that must be told of the loop's events."""

    def __init__(
        self,
        state: State,
        calls: Calls,
        worlds: Mapping[str, World],
        declared: Sequence[Declared],
        listeners: Listeners,
        tracks_lineage: bool,
    ) -> None:
        self._state, self._declared = state, in_loop_order(declared)
        self._built = Built(state, self._declared, calls.reactions)
        self._tissue = tissue = self._built.tissue
        self._teller = Teller(state, calls, worlds, self._built, self._declared, listeners)
        self._status, self._kinds = tissue.status, tissue.rules["kind"].tolist()
        self._has_lane = tissue.applies[tissue.rules["kind"] <= to.ENTER].sum(axis=0) > 0
        self._has_lane[EMPTY] = False
        self._pace = Pace(self._built)
        self.fields_read = {name for _, formula in self._built.formulas for name in formula.names}
        self.fields_read |= {name for _, action in declared for name in getattr(action, "towards", ())}
        self.ages = self._built.ages
        if tracks_lineage:
            names = {"ids": "cell_id", "parents": "parent_id", "days": "birth_day", "last": "last_cell_id"}
            for key, name in names.items():
                self._status[f"lineage_{key}"] = state.arrays[name].ctypes.data

    def flip_latches(self) -> None:
        """At a step's start, so that its phases and substances see them as they are."""
        if to.LATCH in self._kinds:
            self._tissue.moment["day"] = self._state.day
            flip_latches(self._tissue)
            self._raise_any_fault()

    def start(self) -> None:
        """Begin a step from the state alone, as a resumed run would."""
        state, tissue, status = self._state, self._tissue, self._status
        tissue.moment["day"] = tissue.moment["aged_on"] = status["began"] = status["settled_on"] = state.day
        status["draws"] = digest(state.seed, "clock", state.step) % 2**64
        status["tell_by"], status["bulk_changes_left"] = np.inf, 0
        point_at(tissue, state, NO_SITES)
        if state.day.is_integer():
            self._teller.forget_answers()
        self._find_gates()
        self._list_cells()

    def run(self, end: float) -> None:
        """Go on to this time. The fields may have changed since the last call."""
        status, moment, next_asking = self._status, self._tissue.moment, -np.inf
        status["horizon"], status["length"], status["must_bound"] = end, np.inf, True
        while (day := float(moment["day"])) < end or status["pending"] != to.NONE or status["due"] <= end + to.INSTANT:
            if self._teller.modified and day >= next_asking:
                next_asking = self._ask_about_all(day)
            status["end"] = min(end, next_asking) if self._teller.modified else end
            reason = loop.advance(self._tissue)
            self._state.changed_in_place()
            self._raise_any_fault()
            self._pace.check(float(moment["day"]) - day)
            if reason == to.NEEDS_ROOM:
                self._list_cells()
            elif reason == to.NEEDS_MASSES:
                self._find_masses()
            if status["marked"] and (reason != to.PAUSED or moment["day"] >= end):
                self._give_python_a_turn()

    @property
    def aged_on(self) -> float:
        """The stored ages are those of this time."""
        return float(self._tissue.moment["aged_on"])

    def finish(self) -> None:
        state, rules = self._state, self._tissue.rules
        self._age()
        state.time_in_step = None
        for (part, _), count in zip(self._declared, rules["events"].tolist(), strict=True):
            if count:
                state.event_counts[part.table] = state.event_counts.get(part.table, 0) + count
        rules["events"] = 0

    def _list_cells(self) -> None:
        tissue, lanes = self._tissue, self._tissue.lanes
        lanes["room"] = room = self._has_lane * (2 * tissue.counts + LEAST_LANE_ROOM)
        lanes["first"] = room.cumsum() - room
        if (needed := room.sum() + 2) > len(tissue.members):
            tissue.members = np.zeros(needed + needed // 2, np.uint32)
        if (needed := 2 * (tissue.applies[tissue.rules["is_timed"]] @ room).sum()) > len(tissue.alarms):
            tissue.alarms, self._status["alarms"] = np.zeros(needed + needed // 2, to.ALARM), 0
        loop.list_cells(tissue)
        if len(tissue.boxes):
            tissue.vacancies = count_free(tissue.codes, tissue.inside, len(tissue.boxes))

    def _find_gates(self) -> None:
        lattice, kept = self._state.lattice, self._built.kept
        for index in [index for index, kind in enumerate(self._kinds) if kind == to.ENTER]:
            action = self._declared[index][1]
            marks = self._state.arrays[action.beside] != 0 if action.beside else lattice.inside
            if action.beside == VESSEL:
                marks[self._state.sites_with(self._state.vessel_types())] = True
            if ("marks", index) in kept and (not action.beside or np.array_equal(marks, kept["marks", index])):
                continue
            if action.beside or action.at == "anywhere":
                gates = marks.copy()
                gates[lattice.neighbours(marks if action.beside else NO_SITES)[1]] = True
            else:
                gates = lattice.wall_areas > 0
                gates[lattice.neighbours(~marks)[1]] = True
            gates &= lattice.inside
            sites, rule = np.flatnonzero(gates), self._tissue.rules[index]
            kept["marks", index], kept["gates", index], kept["gate sites", index] = marks, gates, sites
            rule["gates"], rule["gate_sites"], rule["gate_count"] = gates.ctypes.data, sites.ctypes.data, len(sites)

    def _find_masses(self) -> None:
        state, tissue = self._state, self._tissue
        bulk = state.sites_with(state.occupancy.bulk)
        tissue.masses, tissue.centres = mass_centres(state.lattice, np.concatenate([bulk, state.holes()]))
        np.greater(tissue.masses, 0, out=tissue.solid)
        self._status["bulk_changes_left"] = 1 + int(STALE_BULK * len(bulk))

    def _age(self) -> None:
        state, moment = self._state, self._tissue.moment
        if self._status["timing"]:
            loop.settle_waits(self._tissue)
        for index in [index for index, kind in enumerate(self._kinds) if kind == to.COUNT_DAYS]:
            cells, ages = state.sites_with(self._tissue.applies[index]), state.arrays[self._declared[index][1].field]
            grown = np.maximum(ages[cells] + (moment["day"] - moment["aged_on"]), 0)
            in_steps = np.rint(grown * state.steps_per_day) / state.steps_per_day
            ages[cells] = np.where(np.abs(grown - in_steps) < 1e-9, in_steps, grown)  # So that 24 hours make exactly 1.
        state.time_in_step = float(moment["day"])
        moment["aged_on"] = moment["day"]

    def _ask_about_all(self, day: float) -> float:
        """Return the next time to do so. It lies on a grid that has every hour, however fine it is."""
        self._give_python_a_turn(ask_about_all=True)
        plan(self._tissue)
        fastest = min(self._tissue.rules["bound"][self._teller.modified].max(), HIGHEST_LASTING_RATE)
        in_a_day = ASKINGS * 2 ** math.ceil(math.log2(max(fastest, 1)))
        return (math.floor(day * in_a_day + 1e-3) + 1) / in_a_day

    def _give_python_a_turn(self, *, ask_about_all: bool = False) -> None:
        state, tissue = self._state, self._tissue
        self._age()
        state.journal = journal = Journal(self.fields_read)
        try:
            sites = distinct(np.concatenate([self._teller.tell(), *journal.sites]))
            if journal.has_cells and self._teller.modified:
                sites = distinct(np.concatenate([sites, state.lattice.neighbours(sites)[1]]))
            self._teller.ask_modifiers(None if ask_about_all or journal.is_everywhere else sites)
        finally:
            state.journal = None
        point_at(tissue, state, NO_SITES)
        loop.take_in(tissue, np.concatenate([sites, *journal.sites]))
        if ask_about_all or journal.is_everywhere:
            self._status["must_bound"] = True
        if journal.has_cells:
            self._status["bulk_changes_left"] = 0
        if self._status["needs_room"]:
            self._list_cells()

    def _raise_any_fault(self) -> None:
        if self._status["fault"] != to.NONE:
            (part, formula), day = self._built.formulas[self._status["fault"]], float(self._tissue.moment["day"])
            with errors_of(part, f"On day {day:g}"):
                check_values(formula, self._status["fault_value"], day)
