"""Turn the declared actions into the loop's arrays."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from stromata.kernel import actions
from stromata.kernel.actions import Action, formulas_of
from stromata.kernel.calls import errors_of
from stromata.kernel.clock import layout as to
from stromata.kernel.clock.layout import NONE, Tissue
from stromata.kernel.components import Part
from stromata.kernel.declarations import cleared_name
from stromata.kernel.expressions import Expression, link, parts_of, refuse_local
from stromata.kernel.formulas.linking import Linker
from stromata.kernel.occupancy import EMPTY
from stromata.kernel.state import State
from stromata.kernel.turns import pushable
from stromata.space.board import JITTER
from stromata.space.finite_volumes import link_conductances
from stromata.space.shoving import LONGEST_CHAIN
from stromata.support.arrays import Array

KINDS: dict[type, int] = {
    **{actions.Division: to.DIVIDE, actions.Movement: to.WALK, actions.Conversion: to.CONVERT},
    **{actions.Removal: to.REMOVE, actions.Killing: to.KILL, actions.Entry: to.ENTER},
    **{actions.Mutation: to.MUTATE, actions.Latch: to.LATCH},
}
KEPT_FIELDS = {to.COUNT_DAYS: ("cell", "float64"), to.COUNT_DIVISIONS: ("cell", "int64"), to.LATCH: ("world", "bool")}
UM2_PER_MM2 = 1000**2
Declared = tuple[Part, Any]


def kind_of(action: Action) -> int:
    if isinstance(action, actions.Tally):
        return to.COUNT_DAYS if action.counts == "days" else to.COUNT_DIVISIONS
    return next(kind for cls, kind in KINDS.items() if isinstance(action, cls))


def in_loop_order(declared: Sequence[Declared]) -> list[Declared]:
    """By what they say, so that not even a seed's cells depend on what the tables are called."""
    return sorted(declared, key=lambda each: (kind_of(each[1]), repr(each[1])))


class Built:
    """`formulas` has the owner of each of the tissue's formulas. `kept` holds the arrays that it has addresses of."""

    def __init__(self, state: State, declared: Sequence[Declared], reactions: Collection[str]) -> None:
        self._state, self._reactions, self.tissue = state, reactions, Tissue()
        self.ages = {action.field: action.cells for _, action in declared if kind_of(action) == to.COUNT_DAYS}
        self._linker: Linker[Any] = Linker(state, self.tissue, self.ages)
        self._pulls: list[tuple[int, int, float]] = []
        self.formulas: list[tuple[Part, Expression]] = []
        self.kept: dict[tuple[str, object], Array] = {}
        tissue, codes = self.tissue, len(state.cell_types) + 1
        tissue.rules = np.zeros(len(declared), to.RULE)
        tissue.applies, tissue.enters = (np.zeros((len(declared), codes), np.bool_) for _ in range(2))
        for index, (part, action) in enumerate(declared):
            with errors_of(part, "Before day 0"):
                self._add(index, part, action)
        self._add_offers()
        self._add_fields()
        self._add_lattice()
        self._linker.finish()

    def _add(self, index: int, part: Part, action: Any) -> None:
        state, rule, kind = self._state, self.tissue.rules[index], kind_of(action)
        everyone = tuple(cell_type.name for cell_type in state.cell_types)

        def given(*keys: str) -> Any:
            return next((getattr(action, key) for key in keys if getattr(action, key, None) is not None), None)

        def formula(*keys: str) -> int:
            if (expression := given(*keys)) is None:
                return NONE
            self.formulas.append((part, expression))
            return link(expression, self._linker)

        rule["kind"], rule["most_jumps"] = kind, 1
        rule["rate"] = formula("rate_per_day", "diffusivity_um2_per_day", "on_when")
        rule["into"] = formula("into", "off_when")
        rule["chance"] = formula("daughter_probability", "spent_probability", "probability")
        for key, name in {"to": given("to", "daughter", "type"), "actor_to": given("killer_to")}.items():
            rule[key] = EMPTY if name is None else state.code(name)
        if kind == to.ENTER:
            self.tissue.applies[index, EMPTY] = True
        elif kind != to.LATCH:
            self.tissue.applies[index] = state.selection(action.cells or everyone)
        if kind == to.CONVERT:
            self.tissue.applies[index, rule["to"]] = False
        if kind in (to.DIVIDE, to.WALK):
            self.tissue.enters[index] = state.enterable(given("replace", "swap"))
            rule["reach"] = given("push_mm") + 2 * JITTER * state.lattice.spacing if given("push_mm") else 0
            rule["needs_room"] = not (rule["reach"] or (self.tissue.enters[index] & state.occupancy.bulk).any())
        elif kind == to.KILL:
            self.tissue.enters[index] = state.selection(action.targets)
        elif kind in KEPT_FIELDS:
            rule["field"] = self._kept_field(action.field, kind).ctypes.data
        rule["collapses"], rule["diffuses"] = bool(given("collapse")), given("diffusivity_um2_per_day") is not None
        if kind == to.LATCH:
            rule["is_windowed"] = True
            for condition in formulas_of(action):
                refuse_local(condition, state)
        elif kind <= to.ENTER:
            self._add_rate(index, action, given("rate_per_day", "diffusivity_um2_per_day"), given("towards") or {})

    def _kept_field(self, name: str, kind: int) -> Array:
        on, dtype = KEPT_FIELDS[kind]
        field = self._state.fields.get(name)
        if field is None or field.on != on or self._state.arrays[name].dtype.name != dtype:
            raise ValueError(f'it needs Field("{name}", on="{on}", dtype="{dtype}")')
        return self._state.arrays[name]

    def _add_rate(self, index: int, action: Any, rate: Expression, towards: dict[str, float]) -> None:
        state, rule, parsed = self._state, self.tissue.rules[index], parts_of(rate)
        rule["first_pull"] = len(self._pulls)
        for name, strength in towards.items():
            cleared = self._linker.column(cleared_name(name)) if cleared_name(name) in state.fields else NONE
            self._pulls.append((self._linker.column(name), cleared, strength))
        rule["last_pull"] = len(self._pulls)
        if f"scale_{action.event}" in self._reactions:
            rule["factors"] = self._keep("factors", index, np.zeros(len(state.lattice)))
        if f"bias_{action.event}" in self._reactions and "bias" in action._modifiers:
            rule["biases"] = self._keep("biases", index, np.zeros(len(state.lattice.neighbour_sites)))
        if rule["diffuses"]:
            most_jumps = self._add_jump_rates()
            rule["most_jumps"] = np.inf if towards or rule["biases"] else most_jumps
        censuses = {name for name, _ in parsed.censuses}
        varies = bool(rule["factors"] or rule["diffuses"])
        rule["is_constant"] = rate.constant is not None and not varies
        rule["is_local"] = varies or self._linker.is_local(rule["rate"])
        rule["is_windowed"] = "count" in censuses or bool(parsed.names & {"day", *self.ages})
        rule["looks_around"] = "neighbours" in censuses or any(state.fields[name].on == "cell" for name in towards)

    def _add_jump_rates(self) -> float:
        """They are the finite volumes' own fluxes at 1 µm²/day, within the region. Return a site's highest sum."""
        lattice = self._state.lattice
        owners = np.repeat(np.arange(len(lattice), dtype=np.int32), np.diff(lattice.neighbour_starts))
        if not len(self.tissue.jump_rates):
            rates = link_conductances(lattice) * lattice.inside[lattice.neighbour_sites]
            self.tissue.jump_rates = (rates / lattice.volumes[owners] / UM2_PER_MM2).astype(np.float32)
        return float(np.bincount(owners, self.tissue.jump_rates, len(lattice))[lattice.inside].max())

    def _keep(self, purpose: str, owner: object, array: Array) -> int:
        self.kept[purpose, owner] = array
        return array.ctypes.data

    def _add_offers(self) -> None:
        tissue, state = self.tissue, self._state
        rules, codes = np.nonzero(tissue.applies & (tissue.rules["kind"] <= to.ENTER)[:, None])
        tissue.channels = np.zeros(2 * len(rules), to.CHANNEL)
        tissue.channels["rule"], tissue.channels["code"] = np.tile(rules, 2), np.tile(codes, 2)
        tissue.channels["is_front"][: len(rules)] = True
        tissue.lanes, tissue.pulls = np.zeros(len(state.cell_types) + 1, to.LANE), np.array(self._pulls, to.PULL)
        tissue.guide, tissue.offers = np.zeros(to.GUIDE_ENTRIES, np.uint32), np.zeros(to.MOST_OFFERS_AT_ONCE, to.OFFER)
        windowed = tissue.rules[tissue.rules["is_windowed"]]
        conditions = [*windowed["rate"], *windowed["into"][windowed["kind"] == to.LATCH]]
        parsed = [parts_of(self.formulas[number][1]) for number in conditions]
        counted = sorted({types for each in parsed for name, types in each.censuses if name == "count"})
        tissue.counted = np.array([(self._linker.census(types), 0, 0) for types in counted], to.COUNTED)
        tissue.status["is_timed"] = any(each.names & {"day", *self.ages} for each in parsed)
        tissue.status["has_ages"] = bool(self.ages)
        tissue.status["is_modified"] = tissue.rules["factors"].any() or tissue.rules["biases"].any()
        tissue.status["pending"] = tissue.status["fault"] = NONE

    def _add_fields(self) -> None:
        tissue, state, offset = self.tissue, self._state, 0
        cell_fields, erased_fields = [], []
        for name, field in state.fields.items():
            array = state.arrays[name]
            if field.on == "cell":
                default = self._keep("default", name, np.array(field.default, array.dtype))
                cell_fields.append((array.ctypes.data, array.itemsize, default, offset, field.inherited))
                offset += array.itemsize
            elif field.on == "site" and field.under_cell is not None:
                value = self._keep("under cell", name, np.array(field.under_cell, array.dtype))
                memory = state.arrays.get(cleared_name(name))
                column, cleared = (NONE, 0) if memory is None else (self._linker.column(name), memory.ctypes.data)
                erased_fields.append((array.ctypes.data, array.itemsize, value, column, cleared, field.under_cell))
        tissue.cell_fields = np.array(cell_fields, to.CELL_FIELD)
        tissue.erased_fields = np.array(erased_fields, to.ERASED_FIELD)
        tissue.erases = np.array([False, *(cell_type.erases_ecm for cell_type in state.cell_types)])
        tissue.bulk, tissue.pushable = state.occupancy.bulk, pushable(state)
        tissue.contacts, tissue.reached = state.occupancy.contacts, state.occupancy.reached

    def _add_lattice(self) -> None:
        tissue, lattice, rules = self.tissue, self._state.lattice, self.tissue.rules
        tissue.inside, tissue.places = lattice.inside, np.zeros(len(lattice), np.uint32)
        tissue.path, tissue.weights = np.zeros(LONGEST_CHAIN, np.int64), np.zeros(to.MOST_NEIGHBOURS)
        tissue.origin, tissue.direction = np.zeros((2, lattice.dimensions))
        tissue.status["jitter"] = JITTER * lattice.spacing
        # Rules that stay on the cells' own sites leave a large lattice uncut.
        if np.isin(rules["kind"], (to.DIVIDE, to.WALK, to.ENTER)).any() or rules["collapses"].any():
            starts, tissue.degrees = lattice.neighbour_starts, np.empty(len(lattice), np.uint8)
            np.subtract(starts[1:], starts[:-1], out=tissue.degrees, casting="unsafe")
        if rules["reach"].any():
            tissue.boxes = lattice._node_boxes
        if rules["collapses"].any():
            tissue.solid = np.zeros(len(lattice), np.bool_)
