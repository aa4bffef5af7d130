"""Heritable traits, and the tree of clones."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

import attrs
import numpy as np

from stromata import Array, CellTypeName, Expression, Field, Geometry, Mutation, Rule, Table, World, parameter
from stromata_extra.idle import is_read
from stromata_extra.toml_rules.rated import CellRule

CLONE = Field("clone", on="cell", dtype="int32", categories=True, help="0, or the last mutation in the cell's lineage")
# The founder's parent is undefined, which only a float can be.
TREE = Table("clones", {"clone": int, "parent": float, "born_day": float})


@attrs.frozen
class Mutate(CellRule):
    """A daughter may mutate, and so found a clone. It works with any rule of division.

    Each trait is a cell field, 1 at first, which a mutation multiplies by exp(N(0, σ²)). Placed cells are of clone 0.
    """

    proposes: ClassVar = {"mutation": ["scale"]}

    probability: Expression = parameter(minimum=0, maximum=1, help="For each daughter of those types")
    traits: dict[str, float] = parameter(
        {}, minimum=0, maximum=10, help="Each trait's name, with σ, the size of a mutation's effect"
    )
    to: CellTypeName | None = parameter(None, help="The type that a mutant takes, such as a resistant one")

    @property
    def provides(self) -> tuple[Field | Table, ...]:
        return (
            CLONE,
            TREE,
            *(
                Field(name, on="cell", dtype="float64", default=1, minimum=0, trait=True, help="A heritable trait")
                for name in self.traits
            ),
        )

    def idle_keys(self, geometry: Geometry, rules: Sequence[Rule]) -> Iterator[tuple[str, str]]:
        if unread := [name for name in self.traits if not is_read(name, [self, *rules])]:
            yield "traits", f"no formula uses {', '.join(unread)}, so it changes no cell's behaviour"

    def setup(self, world: World) -> None:
        if not len(world.table("clones")["clone"]):
            world.append("clones", clone=0, parent=np.nan, born_day=0)

    @property
    def actions(self) -> tuple[Mutation, ...]:
        return (Mutation("mutation", cells=self.cells, probability=self.probability, effect=self._found_clones),)

    def _found_clones(self, world: World, mutants: Array) -> None:
        clones = len(world.table("clones")["clone"]) + np.arange(len(mutants))
        world.append("clones", clone=clones, parent=world["clone", mutants], born_day=world.day)
        world["clone", mutants] = clones
        for name, spread in self.traits.items():
            world[name, mutants] *= np.exp(spread * world.random(f"trait {name}").standard_normal(len(mutants)))
        if self.to:
            world.convert(mutants, self.to, cause="mutation")
