"""Rules that keep a field: a counter in each cell, and a switch for the whole run."""

from collections.abc import Iterator, Sequence
from typing import Literal

import attrs

from stromata import CellTypeName, Expression, Field, Geometry, Latch, Rule, Tally, parameter
from stromata_extra.idle import is_read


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

    def idle_keys(self, geometry: Geometry, rules: Sequence[Rule]) -> Iterator[tuple[str, str]]:
        if not is_read(self.table_name, rules):
            yield "on_when", f"no formula uses '{self.table_name}'"

    @property
    def actions(self) -> tuple[Latch, ...]:
        return (Latch(self.table_name, on_when=self.on_when, off_when=self.off_when),)
