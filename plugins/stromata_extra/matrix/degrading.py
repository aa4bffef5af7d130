"""Cells that break down the ECM."""

import attrs
import numpy as np

from stromata import Expression, World, parameter
from stromata_extra.toml_rules.rated import CellRule


@attrs.frozen
class Degrade(CellRule):
    """Cells break down the ECM on their own and neighbouring sites. It decays there at the sum of their rates."""

    needs = ("ecm_density",)
    wants = ("cleared_ecm_density",)

    rate_per_day: Expression = parameter(unit="1/day", minimum=0, help="For each cell")

    def __str__(self) -> str:
        return f"{' and '.join(self.cells)} cells break down the ECM around them at {self.rate_per_day.source} a day"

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
