"""Turn the declared actions into the loop's arrays."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from stromata.kernel.actions.common import Action, formulas_of, own_fields
from stromata.kernel.actions.of_cells import (
    Alignment,
    Conversion,
    Division,
    Entry,
    Killing,
    Movement,
    Mutation,
    Removal,
)
from stromata.kernel.actions.of_fields import Draw, Latch, Tally
from stromata.kernel.calls import errors_of
from stromata.kernel.clock import layout as to
from stromata.kernel.clock.aligning import turn_fibres
from stromata.kernel.clock.gliding import STEPS_PER_JUMP, glide
from stromata.kernel.clock.layout import NONE, Tissue
from stromata.kernel.clock.rates import TURNS
from stromata.kernel.clock.targets import exit_path, push_path
from stromata.kernel.clock.waiting import keep_time
from stromata.kernel.components import Part
from stromata.kernel.declarations import FIBRE_NAMES, Travel, Wait, cleared_name
from stromata.kernel.expressions import Expression, link, parts_of, refuse_local
from stromata.kernel.formulas.linking import Linker
from stromata.kernel.occupancy import EMPTY
from stromata.kernel.state import State
from stromata.kernel.turns import pushable
from stromata.space.board import JITTER
from stromata.space.finite_volumes import clearances, link_conductances
from stromata.space.shoving import LONGEST_CHAIN
from stromata.support.arrays import Array
from stromata.support.compiling import address_of

KINDS: dict[type, int] = {
    **{Division: to.DIVIDE, Movement: to.WALK, Conversion: to.CONVERT},
    **{Removal: to.REMOVE, Killing: to.KILL, Entry: to.ENTER},
    **{Mutation: to.MUTATE, Latch: to.LATCH, Alignment: to.ALIGN, Draw: to.DRAW},
}
KEPT_FIELDS = {to.COUNT_DAYS: ("cell", "float64"), to.COUNT_DIVISIONS: ("cell", "int64"), to.LATCH: ("world", "bool")}
KEPT_FIELDS |= {to.DRAW: ("cell", "float64")}
# Each part of a rule, with the keys that can give it.
FORMULAS = {
    "rate": ("rate_per_day", "diffusivity_um2_per_day", "after_days", "on_when"),
    "into": ("into", "off_when"),
    "chance": ("daughter_probability", "spent_probability", "probability"),
    "spread": ("spread",),
    "persistence": ("persistence_days",),
    "guidance": ("along_fibres",),
}
TYPES = {"to": ("to", "daughter", "type", "leaves"), "actor_to": ("killer_to", "mother")}
UM2_PER_MM2 = 1000**2
Declared = tuple[Part, Any]


def kind_of(action: Action) -> int:
    if isinstance(action, Tally):
        return to.COUNT_DAYS if action.counts == "days" else to.COUNT_DIVISIONS
    return next(kind for cls, kind in KINDS.items() if isinstance(action, cls))


def in_loop_order(declared: Sequence[Declared]) -> list[Declared]:
    """By what they say, so that not even a seed's cells depend on what the tables are called."""
    return sorted(declared, key=lambda each: (kind_of(each[1]), repr(each[1])))


def _has(census: str, formulas: Sequence[Expression]) -> bool:
    return any(name == census for each in formulas for name, _ in parts_of(each).censuses)


class Built:
    """`formulas` has the owner of each of the tissue's formulas. `kept` holds the arrays that it has addresses of."""

    def __init__(self, state: State, declared: Sequence[Declared], reactions: Collection[str]) -> None:
        self._state, self._reactions, self.tissue = state, reactions, Tissue()
        self.ages = {action.field: action.cells for _, action in declared if kind_of(action) == to.COUNT_DAYS}
        self._linker: Linker[Any] = Linker(state, self.tissue, self.ages)
        self._pulls: list[tuple[int, int, int, float, float, bool]] = []
        self._counted: set[tuple[str, ...]] = set()
        travel = [name for name, field in state.fields.items() if isinstance(field, Travel)]
        self._vectors = [[0, 0, 0], self._addresses(travel) or [0, 0, 0]]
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
        self._add_timers()
        self._linker.finish()
        tissue.vectors = np.array(self._vectors)

    def _addresses(self, names: Sequence[str]) -> list[int]:
        return [self._state.arrays[name].ctypes.data for name in names]

    def _link(self, part: Part, expression: Expression | None) -> int:
        if expression is None:
            return NONE
        self.formulas.append((part, expression))
        return link(expression, self._linker)

    def _add(self, index: int, part: Part, action: Any) -> None:
        state, rule, kind = self._state, self.tissue.rules[index], kind_of(action)
        everyone = tuple(cell_type.name for cell_type in state.cell_types)

        def given(*keys: str) -> Any:
            return next((getattr(action, key) for key in keys if getattr(action, key, None) is not None), None)

        rule["kind"], rule["most_jumps"], rule["is_normal"] = kind, 1, given("distribution") == "normal"
        for key, sources in FORMULAS.items():
            rule[key] = self._link(part, given(*sources))
        for key, sources in TYPES.items():
            rule[key] = state.code(given(*sources)) if given(*sources) else EMPTY
        if kind == to.ENTER:
            self.tissue.applies[index, EMPTY] = True
        elif kind not in (to.LATCH, to.DRAW):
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
        if rule["reach"] or rule["collapses"]:
            rule["step"] = address_of(push_path if rule["reach"] else exit_path, self.tissue)
        if kind == to.LATCH:
            rule["is_windowed"] = True
            for condition in formulas_of(action):
                refuse_local(condition, state)
                self.tissue.status["runs_on"] |= self._runs_on([condition])
                self._note_counts([condition])
        elif kind <= to.ENTER:
            own = self._addresses([field.name for field in own_fields(part.table, part.actions, action)])
            self._add_modifiers(index, part, action, given("towards") or {})
            if given("after_days"):
                self._add_wait(rule, action.after_days, given("into"), *own)
            else:
                self._add_motion(rule, action, own)
                self._add_rate(rule, given(*FORMULAS["rate"]), given("towards") or {})

    def _kept_field(self, name: str, kind: int) -> Array:
        on, dtype = KEPT_FIELDS[kind]
        field = self._state.fields.get(name)
        if field is None or field.on != on or self._state.arrays[name].dtype.name != dtype:
            raise ValueError(f'it needs Field("{name}", on="{on}", dtype="{dtype}")')
        return self._state.arrays[name]

    def _add_modifiers(self, index: int, part: Part, action: Any, towards: dict[str, Expression]) -> None:
        state, rule = self._state, self.tissue.rules[index]
        rule["first_pull"] = len(self._pulls)
        for name, strength in towards.items():
            cleared = self._linker.column(cleared_name(name)) if cleared_name(name) in state.fields else NONE
            values = (strength.constant or 0, strength.constant or 0, strength.constant is not None)
            self._pulls.append((self._linker.column(name), cleared, self._link(part, strength), *values))
        rule["last_pull"] = len(self._pulls)
        if f"scale_{action.event}" in self._reactions:
            rule["factors"] = self._keep("factors", index, np.zeros(len(state.lattice)))
        if f"bias_{action.event}" in self._reactions and "bias" in action._modifiers:
            rule["biases"] = self._keep("biases", index, np.zeros(len(state.lattice.neighbour_sites)))

    def _add_wait(self, rule: Any, days: Expression, into: Expression | None, address: int) -> None:
        rule["is_timed"], rule["is_constant"], rule["field"] = True, True, address
        rule["runs_on"], rule["looks_around"] = self._runs_on([days]), _has("neighbours", [days])
        rule["polls"] = into is not None and (self._runs_on([into]) or bool(parts_of(into).censuses))
        self.tissue.status["waits_count"] |= _has("count", [days])
        self._note_counts([days])

    def _add_motion(self, rule: Any, action: Any, own: list[int]) -> None:
        """`own` has the addresses of the action's own fields."""
        lattice, tissue = self._state.lattice, self.tissue
        if fibres := [name for name in action._implied_names() if name in FIBRE_NAMES]:
            if any(self._state.fields[name].on != "site" or self._state.arrays[name].dtype != "f4" for name in fibres):
                raise ValueError(f"it needs the site fields {', '.join(fibres)}, as a [fibres] table provides them")
            *self._vectors[to.FIBRES], tissue.status["alignment"] = self._addresses(fibres)
        if rule["diffuses"]:
            rule["most_jumps"] = self._add_jump_rates()
        if rule["kind"] == to.ALIGN:
            rule["step"], rule["most_jumps"] = address_of(turn_fibres, tissue), TURNS
        elif rule["kind"] == to.WALK and own:
            jumps = 2 * lattice.dimensions / lattice.spacing**2 / UM2_PER_MM2
            rule["step"], rule["motion"] = address_of(glide, tissue), len(self._vectors)
            rule["steps_per_jump"] = rule["most_jumps"] = STEPS_PER_JUMP * jumps
            self._vectors += [own[:3], own[3:]]
            tissue.at_wall, tissue.clearances = lattice.wall_areas > 0, clearances(lattice)

    def _add_rate(self, rule: Any, rate: Expression, towards: dict[str, Expression]) -> None:
        if rule["diffuses"] and (towards or rule["biases"]):
            rule["most_jumps"] = np.inf
        formulas = [rate, *towards.values()] if rule["diffuses"] else [rate]
        varies = bool(rule["factors"] or rule["diffuses"])
        rule["is_constant"] = rate.constant is not None and not varies
        rule["is_local"] = varies or self._linker.is_local(rule["rate"])
        rule["is_windowed"] = self._runs_on(formulas) or _has("count", formulas)
        rule["looks_around"] = _has("neighbours", formulas) or any(self._state.fields[c].on == "cell" for c in towards)
        self.tissue.status["runs_on"] |= self._runs_on(formulas)
        self._note_counts(formulas)

    def _runs_on(self, formulas: Sequence[Expression]) -> bool:
        return any(parts_of(each).names & {"day", *self.ages} for each in formulas)

    def _note_counts(self, formulas: Sequence[Expression]) -> None:
        self._counted |= {types for each in formulas for name, types in parts_of(each).censuses if name == "count"}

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
        rules, codes = np.nonzero(
            tissue.applies & ((tissue.rules["kind"] <= to.ENTER) & ~tissue.rules["is_timed"])[:, None]
        )
        tissue.channels = np.zeros(2 * len(rules), to.CHANNEL)
        tissue.channels["rule"], tissue.channels["code"] = np.tile(rules, 2), np.tile(codes, 2)
        tissue.channels["is_front"][: len(rules)] = True
        tissue.lanes, tissue.pulls = np.zeros(len(state.cell_types) + 1, to.LANE), np.array(self._pulls, to.PULL)
        tissue.guide, tissue.offers = np.zeros(to.GUIDE_ENTRIES, np.uint32), np.zeros(to.MOST_OFFERS_AT_ONCE, to.OFFER)
        tissue.counted = np.array([(self._linker.census(types), 0, 0) for types in sorted(self._counted)], to.COUNTED)
        tissue.status["has_ages"], tissue.status["has_draws"] = bool(self.ages), to.DRAW in tissue.rules["kind"]
        tissue.status["is_modified"] = tissue.rules["factors"].any() or tissue.rules["biases"].any()
        tissue.status["pending"] = tissue.status["fault"] = NONE

    def _add_timers(self) -> None:
        tissue, timed = self.tissue, self.tissue.rules["is_timed"]
        tissue.status["due"], tissue.rules["timers"] = np.inf, timed.cumsum() - 1
        if timed.any():
            tissue.timers = np.zeros((timed.sum(), len(self._state.lattice)), to.TIMER)
            tissue.status["timing"] = address_of(keep_time, tissue)

    def _add_fields(self) -> None:
        tissue, state, offset = self.tissue, self._state, 0
        cell_fields, erased_fields = [], []
        for name, field in state.fields.items():
            array = state.arrays[name]
            if field.on == "cell":
                default = self._keep("default", name, np.array(field.default, array.dtype))
                cell_fields.append(
                    (array.ctypes.data, array.itemsize, default, offset, field.inherited, isinstance(field, Wait))
                )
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
        if np.isin(rules["kind"], (to.DIVIDE, to.WALK, to.ALIGN, to.ENTER)).any() or rules["collapses"].any():
            starts, tissue.degrees = lattice.neighbour_starts, np.empty(len(lattice), np.uint8)
            np.subtract(starts[1:], starts[:-1], out=tissue.degrees, casting="unsafe")
        if rules["reach"].any():
            tissue.boxes = lattice._node_boxes
        if rules["collapses"].any():
            tissue.solid = np.zeros(len(lattice), np.bool_)
