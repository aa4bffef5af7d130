"""Rules that keep a field: a counter in each cell, a switch for the whole run, and the ECM around cells."""

from collections.abc import Sequence
from typing import Literal

import attrs
import numpy as np

from stromata import CellTypeName, Expression, Field, Geometry, Latch, Rule, Tally, World, parameter
from stromata_default.idle import Idle, is_read, nothing_divides
from stromata_extra.rules.rated import CellRule


@attrs.frozen
class Counter(Rule):
    """A cell field with the table's name, for use in expressions: `[rules.age]` gives `age`.

    "days" is the time since the cell was born or placed. "divisions" counts those in its lineage: at each, mother
    and daughter both get one more than the mother had.
    """

    order = 100  # It counts a division when the other reactions are done.

    counts: Literal["days", "divisions"] = parameter(help="What it counts")
    cells: tuple[CellTypeName, ...] = parameter(
        (), help="It counts only in cells, or for mothers, of these types; if unset, in all"
    )

    @property
    def provides(self) -> tuple[Field, ...]:
        if self.counts == "days":
            return (
                Field(self.table_name, on="cell", dtype="float64", inherited=False, unit="days", help="A cell's age"),
            )
        return (Field(self.table_name, on="cell", dtype="int32", help="Divisions in a cell's lineage"),)

    def idle_keys(self, geometry: Geometry, rules: Sequence[Rule]) -> Idle:
        if self.counts == "divisions" and nothing_divides(rules):
            yield "counts", "no rule makes cells divide"

    @property
    def actions(self) -> tuple[Tally, ...]:
        return (Tally(self.table_name, self.counts, self.cells),)


@attrs.frozen
class Switch(Rule):
    """A number for formulas that is 1 or 0, and keeps its state between two conditions.

    `[rules.dosing]` gives `dosing`, which starts at 0. It flips at the moment when a condition comes to hold. They can
    use counts and `day`, but nothing about a site.
    """

    on_when: Expression = parameter(help='Such as "count(cancer) > 5000"')
    off_when: Expression = parameter(help="If both hold, it is off")

    @property
    def provides(self) -> tuple[Field, ...]:
        return (Field(self.table_name, on="world", dtype="bool", help="A switch"),)

    def idle_keys(self, geometry: Geometry, rules: Sequence[Rule]) -> Idle:
        if not is_read(self.table_name, rules):
            yield "on_when", f"no formula uses '{self.table_name}'"
        elif self.off_when.constant:
            yield "on_when", "off_when always holds"
        elif self.on_when.constant == 0:
            yield "off_when", "on_when never holds"

    @property
    def actions(self) -> tuple[Latch, ...]:
        return (Latch(self.table_name, on_when=self.on_when, off_when=self.off_when),)


@attrs.frozen
class Degrade(CellRule):
    """Cells break down the ECM on their own and neighbouring sites. It decays there at the sum of their rates."""

    needs = ("ecm_density",)
    wants = ("cleared_ecm_density",)

    rate_per_day: Expression = parameter(unit="1/day", minimum=0, help="For each cell")

    def environment(self, world: World) -> None:
        if not self.rate_per_day.names:
            self._degrade(world)

    def migration(self, world: World) -> None:
        if self.rate_per_day.names:  # By this phase a substance has its mean over the step.
            self._degrade(world)

    def _degrade(self, world: World) -> None:
        cells = world.cells(*self.cells)
        rates, counts = self.rate_per_day.at(world, cells), world.lattice.neighbour_counts(cells)
        sites, places = np.unique(np.concatenate([cells, world.lattice.neighbours(cells)[1]]), return_inverse=True)
        total = np.bincount(places, np.concatenate([rates, np.repeat(rates, counts)]), len(sites))
        for name in [name for name in (*self.needs, *self.wants) if name in world]:
            world[name, sites] *= np.exp(-total * world.step_days * world.lattice.inside[sites])
