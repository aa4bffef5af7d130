"""Necrosis, quiescence and division in the primary tumor."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from stromata import Array, Geometry, Rule, World, parameter
from stromata_default.rules.edge import Edge
from stromata_default.rules.proliferation_variants import ProliferationVariants


@attrs.frozen
class Proliferation(ProliferationVariants):
    """The primary tumor's growth.

    A cell's depth is its distance from the nearest edge site, and Lt is that site's distance from the centroid.
    A quiescent cell deeper than δn = a Lt^((d-1)/d) dies, and a proliferative one deeper than δp = b Lt^((d-1)/d)
    turns quiescent. The others divide with probability (p0 / 2) [(1 - r / Lmax) + (1 - ρ)] a day, where r is the
    mother's distance from the centroid, Lmax the boundary's, and ρ the ECM's density where the daughter goes.
    If another rule provides the world field `base_probability`, p0 is kept in it.
    """

    needs = ("ecm_density", "proliferative", "quiescent", "necrotic")
    wants = ("base_probability",)
    proposes = ("division",)

    division_probability: float = parameter(
        0.192, unit="1/day", minimum=0, maximum=1, help="p0: the daily chance of dividing, with no ECM in the way"
    )
    necrosis_coefficient: float = parameter(
        0.58, unit="mm^(1/d)", minimum=0, help="a: cells starve below this depth, in a tumor of radius 1 mm"
    )
    rim_coefficient: float = parameter(
        0.30, unit="mm^(1/d)", minimum=0, help="b: the thickness of the dividing rim, in a tumor of radius 1 mm"
    )

    def __str__(self) -> str:
        words = f"proliferative cells divide at up to {self.division_probability:g} a day, and less in dense ECM"
        depths = f"at depth {self.rim_coefficient:g} they turn quiescent, and at {self.necrosis_coefficient:g} necrotic"
        return f"{words}; {depths} (in mm, for a tumor of radius 1 mm)" if self.fate_by_depth else words

    @property
    def sketch(self) -> Iterator[tuple[str, str, str]]:
        yield from (("proliferative", "divides", ""), ("proliferative", "feels", "ecm_density"))
        if self.fate_by_depth:
            yield from (("proliferative", "turns into", "quiescent"), ("quiescent", "turns into", "necrotic"))
            if not self.quiescence_is_final:
                yield "quiescent", "turns into", "proliferative"

    def idle_keys(self, geometry: Geometry, rules: Sequence[Rule]) -> Iterator[tuple[str, str]]:
        if not self.fate_by_depth:
            yield from ((key, "fate_by_depth is false") for key in ("necrosis_coefficient", "rim_coefficient"))

    def fate(self, world: World) -> None:
        if not self.fate_by_depth:
            return
        living = world.cells("proliferative", "quiescent")
        depth, lt = self.depth_and_lt(world, living)
        dimensions, quiescent = world.lattice.dimensions, world.is_type(living, "quiescent")
        scale = lt ** ((dimensions - 1) / dimensions)
        rim = np.maximum(self.rim_coefficient * scale, self.least_rim_spacings * world.lattice.spacing)
        if not self.quiescence_is_final:
            world.convert(living[quiescent & (depth <= rim)], "proliferative")
        # With no edge left there is no room to divide, and no Lt to measure δn by.
        world.convert(living[quiescent & (depth > self.necrosis_coefficient * scale) & (depth < np.inf)], "necrotic")
        world.convert(living[~quiescent & (depth > rim)], "quiescent")

    def division(self, world: World) -> None:
        if "base_probability" in world:
            world["base_probability"] = self.division_probability
        if self.beaten_mother != "takes-turns":
            return self.divide_all_at_once(world, self._probability)
        waiting = world.cells("proliferative")
        while len(waiting) and len(world.edge()):
            edge = Edge(world, self.softness_weight)
            mothers, sites, closeness = edge.options(waiting)
            chance = self._probability(world, edge, mothers, sites)
            mothers, sites, waiting = world.choose_in_turn("division", mothers, sites, closeness, chance)
            world.divide(mothers, sites)
            # Those whose part of the edge has been filled look again, unless a reaction has ended them.
            waiting = np.sort(waiting[world.is_type(waiting, "proliferative")])

    def _probability(self, world: World, edge: Edge, mothers: Array, sites: Array) -> Array:
        r, l_max = self.r_and_lmax(world, edge, mothers, sites)
        return self.division_probability / 2 * (np.maximum(1 - r / l_max, 0) + 1 - world["ecm_density", sites])
