"""Measures of the tumor's living cells: their clones, and how they are spread."""

import attrs
import numpy as np

from stromata import Array, CellTypeName, Field, Metric, Table, World, parameter
from stromata_extra.tumor_types import living_tumor_types


@attrs.frozen
class Population(Metric):
    cells: tuple[CellTypeName, ...] = parameter((), help="The types that count; if unset, living bulk and invasive")

    def members(self, world: World) -> Array:
        types = self.cells or living_tumor_types(world)
        return world.cells(*types) if types else np.zeros(0, int)


@attrs.frozen
class Clones(Population):
    """The number of living clones, their diversity, and each trait's mean as `mean_TRAIT`.

    Shannon's diversity is -Σ p ln p over the clones' shares p. Each measured day's sizes go in `clone_sizes.csv`.
    """

    provides = (Table("clone_sizes", {"day": float, "clone": int, "cells": int}),)

    @property
    def _traits(self) -> list[str]:
        return [item.name for item in self.declared if isinstance(item, Field) and item.trait]

    @property
    def needs(self) -> tuple[str, ...]:
        return "clone", *self._traits

    @property
    def columns(self) -> tuple[str, ...]:
        return "clones", "shannon_diversity", *(f"mean_{name}" for name in self._traits)

    def measure(self, world: World) -> dict[str, float | None]:
        cells = self.members(world)
        if not len(cells):
            return dict.fromkeys(self.columns) | {"clones": 0}
        shares = np.unique(world["clone", cells], return_counts=True)[1] / len(cells)
        values = (
            len(shares),
            abs((shares * np.log(shares)).sum()),
            *(world[name, cells].mean() for name in self._traits),
        )
        return dict(zip(self.columns, values, strict=True))

    def rows(self, world: World) -> dict[str, dict[str, Array]]:
        clones, sizes = np.unique(world["clone", self.members(world)], return_counts=True)
        return {"clone_sizes": {"clone": clones, "cells": sizes}}


@attrs.frozen
class Spread(Population):
    """How wide and how dense a scattered tumor is.

    The radius is that of a disc or ball with the same mean squared distance from its centre. The packing is the share
    of the cells' neighbours that are such cells too, and a cluster is a connected group of them.
    """

    columns = ("spread_radius_mm", "packing", "clusters")

    least_cluster_cells: int = parameter(20, minimum=1, help="A smaller group is not counted")

    def measure(self, world: World) -> dict[str, float | None]:
        lattice, cells = world.lattice, self.members(world)
        if not len(cells):
            return dict.fromkeys(self.columns) | {"clusters": 0}
        radius = np.sqrt(lattice.positions[cells].var(axis=0).sum() * (lattice.dimensions + 2) / lattice.dimensions)
        packing = np.isin(lattice.neighbours(cells)[1], cells).mean()
        clusters = np.count_nonzero(np.bincount(lattice.groups(cells)) >= self.least_cluster_cells)
        return dict(zip(self.columns, map(float, (radius, packing, clusters)), strict=True))
