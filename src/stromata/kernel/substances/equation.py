"""One substance's equation on the lattice, with the cells as they are at the start of a step."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stromata.kernel.actions.common import EVERY_LIVING_TYPE, formulas_of
from stromata.kernel.actions.of_fields import FACES, Change, Substance
from stromata.kernel.components import Geometry, Part
from stromata.kernel.declarations import VESSEL, VESSEL_CONTACT
from stromata.kernel.expressions import Expression, check_values, evaluate, parts_of, unchecked
from stromata.kernel.state import State
from stromata.space.finite_volumes import FiniteVolumes
from stromata.space.multigrid.balance import Rates
from stromata.support.arrays import Array

MM2_PER_DAY = 86_400 / 1000**2
# A cell that is a vessel exchanges with its blood this many times as quickly as with a neighbour.
VESSEL_EXCHANGE = 1000
# A formula that is negative, but would not be with a substance changed by this share of its highest value, is let pass.
NUDGE = 0.01


class Term(NamedTuple):
    """A formula, and the sites at which it counts. `places` has them among the equation's `sites`."""

    formula: Expression
    sites: Array
    places: Array | slice = slice(None)


# A formula, after whether it counts for each code of a cell type. None stands for all sites.
OnCells = tuple[Array | None, Expression]


class Equation:
    """`reads` has those of the `names` that its terms name: the fields that change within a step.

    Formulas read those from the state's own arrays. `stiffness` is how many times its losses outweighed its inertia in
    the last solve. `sites` are those at which it may react in another way than by a constant decay and source.
    """

    def __init__(
        self,
        state: State,
        geometry: Geometry,
        part: Part,
        substance: Substance,
        names: Collection[str],
        changes: Sequence[Change],
    ) -> None:
        self._state, self._geometry, self.part, self.substance = state, geometry, part, substance
        self.name, self.is_steady = substance.field, substance.steady
        if self.name not in state.fields or state.fields[self.name].on != "site" or self.array.dtype.kind != "f":
            raise ValueError(f'it needs Field("{self.name}", dtype="float64")')
        formulas = [each for each in formulas_of(substance) if each is not substance.initial]
        self._changes, self.stiffness = [each for each in changes if each.field == self.name], 1.0
        formulas += [each.per_day for each in self._changes]
        self.reads = {name for each in formulas for name in each.names if name in names}
        self.reads |= {each.field for each in self._changes}
        self.has_time = bool(substance.dose_days) or any("day" in parts_of(each).names for each in formulas)
        self._changing = {*self.reads, "day"}
        self._everywhere = substance.decay_per_day, substance.source_per_day
        self._built_for: list[Array] | None = None
        self._fixed: dict[str, Array] = {}
        self.terms: dict[str, list[Term]] = {}

    @property
    def array(self) -> Array:
        return self._state.arrays[self.name]

    @property
    def is_new(self) -> bool:
        return self._state.setting_up

    def prepare(self) -> None:
        """Take in the cells and the vessels as they now are."""
        state, substance = self._state, self.substance
        names = (VESSEL, VESSEL_CONTACT) if substance.at_vessels else ()
        vessels = [state.arrays[name] for name in names if name in state.arrays]
        if self._built_for is None or not all(map(np.array_equal, vessels, self._built_for)):
            self._build(*vessels)
            self._built_for = [each.copy() for each in vessels]
        uptake, secretion = self._by_type(substance.uptake_per_day), self._by_type(substance.secretion_per_day)
        fed = [(state.vessel_types(), substance.at_vessels)] if substance.at_vessels else []
        changes = [(state.selection(each.cells) if each.cells else None, each.per_day) for each in self._changes]
        self.sites, self._fixed = self._sites_with([*uptake, *secretion, *fed, *changes]), {}
        self.terms |= {
            "loss": [Term(substance.decay_per_day, self.sites), *self._on_cells(uptake)],
            "gain": [Term(substance.source_per_day, self.sites), *self._on_cells(secretion)],
            "diffusivity": [Term(substance.diffusivity_um2_per_s, self.volumes.sites)],
            "fed": self._on_cells(fed),
            "change": self._on_cells(changes),
        }

    def _build(self, vessel: Array | None = None, contact: Array | None = None) -> None:
        lattice, substance, contains = self._state.lattice, self.substance, self._geometry.contains
        is_vessel = lattice.inside & (False if vessel is None else vessel != 0)
        contact = np.zeros(len(lattice)) if contact is None else contact
        self.volumes = volumes = FiniteVolumes(lattice, is_vessel & (contact == 0))
        self._outside = np.flatnonzero(~lattice.inside)
        formulas: list[Expression] = []
        if isinstance(substance.boundary, Expression):
            volumes.inlets, formulas = [volumes.boundary(contains)], [substance.boundary]
        elif substance.boundary:
            volumes.inlets = volumes.walls(contains, [FACES.index(face) for face in substance.boundary])
            formulas = list(substance.boundary.values())
        self.terms["filled"] = []
        if substance.at_vessels:
            volumes.inlets.append(volumes.vessels(is_vessel, contact))
            formulas.append(substance.at_vessels)
            self.terms["filled"] = [Term(substance.at_vessels, np.flatnonzero(is_vessel & (contact == 0)))]
        self.terms["held"] = [Term(each, inlet.sites) for each, inlet in zip(formulas, volumes.inlets, strict=True)]

    def _by_type(self, formulas: Mapping[str, Expression]) -> list[OnCells]:
        living = tuple(cell_type.name for cell_type in self._state.cell_types if cell_type.living)
        names = [living if name == EVERY_LIVING_TYPE else (name,) for name in formulas]
        return list(zip(map(self._state.selection, names), formulas.values(), strict=True))

    def _sites_with(self, terms: Sequence[OnCells]) -> Array:
        of_cells = [codes for codes, _ in terms if codes is not None]
        if len(of_cells) < len(terms) or any(each.constant is None for each in self._everywhere):
            return self.volumes.sites
        sites = self._state.sites_with(np.any([self._state.selection(()), *of_cells], axis=0))
        return sites[self.volumes.rows[sites] >= 0]

    def _on_cells(self, terms: Sequence[OnCells]) -> list[Term]:
        found, present = [], self._state.codes[self.sites] if terms else self.sites
        for codes, formula in terms:
            places = slice(None) if codes is None or (is_own := codes.take(present)).all() else np.flatnonzero(is_own)
            found.append(Term(formula, self.sites[places], places))
        return found

    def _values(self, term: Term, day: float) -> Array:
        """A trial value of a substance may put a formula beyond its limits, so `check` sees to those."""
        is_trial = self.reads.intersection(term.formula.names)
        return (unchecked if is_trial else evaluate)(term.formula, self._state, term.sites, day)

    def total(self, kind: str, day: float) -> Array:
        """Return the loss or the gain at `sites`, or the diffusivity of each row. It must not be changed."""
        if kind in self._fixed:
            return self._fixed[kind]
        values = self._values(self.terms[kind][0], day)
        for term in self.terms[kind][1:]:
            values[term.places] += self._values(term, day)
        if kind == "gain" and self._changes:
            for term in self.terms["change"]:  # Nothing can be taken from where there is none.
                values[term.places] += np.maximum(
                    self._values(term, day), np.where(self.array[term.sites] > 0, -np.inf, 0)
                )
        elif not any(self._changing & parts_of(term.formula).names for term in self.terms[kind]):
            self._fixed[kind] = values
        return values

    def diffusivities(self, day: float) -> Array:
        constant = self.substance.diffusivity_um2_per_s.constant
        return MM2_PER_DAY * np.maximum(self.total("diffusivity", day) if constant is None else np.full(1, constant), 0)

    def held(self, day: float) -> list[Array]:
        return [self._dose_level(day) * self._values(term, day) for term in self.terms["held"]]

    def rates(self, loss: Array, gain: Array, day: float, *, is_made: bool) -> Rates:
        """Add what holds the cells that are vessels at the blood's level. As terms, they need no new solver."""
        decay, source = (each.constant or 0.0 for each in self._everywhere)
        fed = [term for term in self.terms["fed"] if len(term.sites)]
        for term in fed:
            loss, gain, exchange = loss.copy(), gain.copy(), VESSEL_EXCHANGE * self.volumes.quickest_exchange
            loss[term.places] += exchange
            gain[term.places] += exchange * self._dose_level(day) * self._values(term, day)
        return Rates(self.sites, loss, gain, float(decay), float(source), bool(is_made or source or fed))

    def fill_held(self, held: list[Array], day: float) -> None:
        """Write the sites that are not solved for."""
        for term in self.terms["filled"]:
            self.array[term.sites] = self._dose_level(day) * self._values(term, day)
        if isinstance(self.substance.boundary, Expression) and len(held[0]):
            self.array[self._outside] = held[0].mean()  # So that a slope at the rim is a true one.

    def share_left(self, error: Array, days: float) -> float:
        """Diffusion wipes out an error. So do fixed losses, which counts unless the highest value falls with it."""
        day, highest = self._state.day, self.array.max()
        if self.reads or self.has_time or not any(2 * each.max(initial=0) >= highest for each in self.held(day)):
            return self.volumes.share_left(error, days)
        loss = self.total("loss", day)
        return self.volumes.share_left(error, days, self.rates(loss, loss, day, is_made=False))

    def share_remembered(self, days: float) -> float:
        """Bound the share of any error that is left after an implicit step, if the terms do not follow the values."""
        self.volumes.set_diffusivity(self.diffusivities(self._state.day), in_series=True)
        if not self.volumes.quickest_exchange:
            return 1.0
        return min(1 / (1 + days * (self.substance.decay_per_day.constant or 0)), self.volumes.most_left(days))

    def _dose_level(self, day: float) -> float:
        half_life = self.substance.half_life_days
        if half_life is None:
            return 1.0
        return sum(0.5 ** ((day - given) / half_life) for given in self.substance.dose_days if given <= day)

    def check(self, day: float) -> None:
        """Refuse a formula of the substances that is beyond its limits, by more than their tolerance explains."""
        for kind, term in ((kind, term) for kind, terms in self.terms.items() for term in terms):
            if names := self.reads.intersection(term.formula.names):
                values = self._values(term, day)
                for name in sorted(names) if values.min(initial=0) < 0 and kind != "change" else ():
                    array = self._state.arrays[name]
                    true = array.copy()
                    for shift in (NUDGE, -NUDGE):
                        array[:] = np.maximum(true + shift * true.max(), 0)
                        values[(values < 0) & (self._values(term, day) >= 0)] = 0
                    array[:] = true
                check_values(term.formula, values, day)
