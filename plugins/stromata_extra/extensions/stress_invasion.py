"""Invasion that stiff ECM sets off, as the paper proposes."""

import attrs
import numpy as np

from stromata import Array, Event, Field, Rule, World, parameter
from stromata_default import centroids


@attrs.frozen
class StressInvasion(Rule):
    """A surface cell whose division is held back by stiff ECM leaves the tumor, and seeks soft ECM.

    The softest ECM beside a cell, of density ρ, cuts its chance of dividing by the share ρ / (2 - r / Lmax).
    Its daily probability of leaving rises from 0, where the cut is `threshold`, to `escape_rate`, where it is 1.
    """

    needs = ("ecm_density", "proliferative", "invasive")
    provides = (Field("stressed", on="cell", dtype="bool", inherited=False, help="Set moving by stress"),)
    proposes = ("escape",)

    threshold: float = parameter(0.1, minimum=0, maximum=0.99, help="The cut that a cell puts up with")
    escape_rate: float = parameter(0.1, unit="1/day", minimum=0, maximum=1, help="Chance of leaving at a full cut")
    soft_preference: float = parameter(2.0, minimum=0, help="Weight of soft ECM in a move, beside the nutrient's 1")

    def fate(self, world: World) -> None:
        lattice = world.lattice
        sites, cells = lattice.neighbours(world.edge())
        cells, softest = world.choose("escape", cells, sites, -world["ecm_density", sites].astype(float))
        # A cell with fewer bulk neighbours is all the tumor there is to leave.
        able = world.is_type(cells, "proliferative") & (world.bulk_contacts(cells) >= 2)
        cells, density = cells[able], world["ecm_density", softest[able]]
        points, centroid = lattice.positions.take(cells, axis=0), centroids(world, cells)
        radius = np.maximum(np.linalg.norm(points - centroid, axis=1), 1e-9)
        l_max = radius + world.geometry.boundary_distance(points, (points - centroid) / radius[:, None])
        cut = density / (2 - radius / np.fmax(l_max, radius))
        chance = self.escape_rate * np.maximum(cut - self.threshold, 0) / (1 - self.threshold)
        leaving = cells[world.decide("escape", cells, chance)]
        world.convert(leaving, "invasive", cause="escape")
        world["stressed", leaving] = True

    def bias_move(self, world: World, event: Event) -> Array | float:
        stressed = world["stressed", event.cells]
        if not np.count_nonzero(stressed):
            return 0.0
        # A target is cleared already; what counts is the ECM that still stands around it.
        targets = event.targets[stressed]
        around = world["ecm_density", world.lattice.neighbours(targets)[1]]
        option = np.repeat(np.flatnonzero(stressed), world.lattice.neighbour_counts(targets))
        total, standing = (np.bincount(option, weights, len(stressed)) for weights in (around, around > 0))
        return -self.soft_preference * total / np.maximum(standing, 1)
