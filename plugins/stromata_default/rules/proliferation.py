"""Necrosis, quiescence and division in the primary tumor."""

from typing import Literal

import attrs
import numpy as np

from stromata import Array, Rule, World, parameter


@attrs.frozen
class Proliferation(Rule):
    """The primary tumor's growth.

    Lt is the distance from the centroid to the edge site nearest a cell. A quiescent cell deeper than
    δn = a Lt^((d-1)/d) dies, and a proliferative one deeper than δp = b Lt^((d-1)/d) turns quiescent.
    The others divide with probability (p0 / 2) [(1 - r / Lmax) + (1 - ρ)] a day.
    """

    needs = ("ecm_density", "proliferative", "quiescent", "necrotic")
    proposes = ("division",)

    division_probability: float = parameter(0.192, unit="1/day", minimum=0, maximum=1, help="p0")
    necrosis_coefficient: float = parameter(0.58, unit="mm^(1/d)", minimum=0, help="a")
    rim_coefficient: float = parameter(0.30, unit="mm^(1/d)", minimum=0, help="b")
    least_rim_spacings: float = parameter(
        2.0, unit="spacings", minimum=0, help="A floor on δp, without which a one-cell tumor can arrest"
    )
    fate_by_depth: bool = parameter(True, help="False leaves quiescence and necrosis to another rule")
    beaten_mother: Literal["waits", "retries"] = parameter(
        "waits", help="What a mother does when another takes her edge site: wait a step, or find the next"
    )
    softness_weight: float = parameter(
        0.0, unit="spacings", minimum=0, help="The daughter's site minimises distance plus this times ρ"
    )

    def fate(self, world: World) -> None:
        if not self.fate_by_depth:
            return
        living = world.cells("proliferative", "quiescent")
        nearest, depth = world.nearest_edge(living)
        quiescent = world.is_type(living, "quiescent")
        if not len(world.edge()):  # No room to divide, and no Lt to measure δn by.
            world.convert(living, "quiescent")
            return
        dimensions = world.lattice.dimensions
        scale = world.lattice.distance(nearest, world.centroid()) ** ((dimensions - 1) / dimensions)
        rim = np.maximum(self.rim_coefficient * scale, self.least_rim_spacings * world.lattice.spacing)
        world.convert(living[quiescent & (depth > self.necrosis_coefficient * scale)], "necrotic")
        world.convert(living[~quiescent & (depth > rim)], "quiescent")

    def division(self, world: World) -> None:
        mothers = world.cells("proliferative")
        if not (len(mothers) and len(world.edge())):
            return
        mothers, targets = self._targets(world, mothers)
        dividing = world.decide("division", mothers, self._probability(world, mothers, targets), targets)
        mothers, targets = mothers[dividing], targets[dividing]
        placed = world.divide(mothers, targets)
        while self.beaten_mother == "retries" and placed.any() and not placed.all() and len(world.edge()):
            mothers, targets = self._targets(world, mothers[~placed])
            placed = world.divide(mothers, targets)

    def _targets(self, world: World, mothers: Array) -> tuple[Array, Array]:
        nearest, _ = world.nearest_edge(mothers)
        if not (self.softness_weight or world.is_biased("division")):
            return mothers, nearest
        # A preference needs options: the nearest edge site, and the edge sites beside it.
        lattice = world.lattice
        owners = np.repeat(mothers, lattice.neighbour_counts(nearest))
        beside = lattice.neighbours(nearest)[1]
        on_edge = world.is_free(beside) & (world.bulk_contacts(beside) > 0)
        owners, options = (
            np.concatenate([mothers, owners[on_edge]]),
            np.concatenate([nearest, beside[on_edge]]),
        )
        distance = (
            np.linalg.norm(lattice.positions[options] - lattice.positions[owners], axis=1) / lattice.spacing
        )
        return world.choose(
            "division", owners, options, -distance - self.softness_weight * world["ecm_density", options]
        )

    def _probability(self, world: World, mothers: Array, targets: Array) -> Array:
        lattice, centroid, edge = world.lattice, world.centroid(), world.edge()
        outward = lattice.positions[edge] - centroid
        length = lattice.distance(edge, centroid)
        outward[length == 0, 0], length[length == 0] = 1, 1
        furthest = world.cached("Lmax by site", lambda: np.empty(len(lattice)))
        furthest[edge] = np.maximum(
            world.geometry.boundary_distance(centroid, outward / length[:, None]), lattice.spacing
        )
        room = np.maximum(1 - lattice.distance(mothers, centroid) / furthest[targets], 0)
        return self.division_probability / 2 * (room + (1 - world["ecm_density", targets]))
