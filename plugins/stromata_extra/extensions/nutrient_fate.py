"""Quiescence and necrosis from the nutrient."""

from collections.abc import Iterator, Sequence

import attrs

from stromata import Geometry, Rule, World, parameter


@attrs.frozen
class NutrientFate(Rule):
    """Starved cells turn quiescent, then die; a quiescent cell that is fed again wakes.

    It stands in for δp and δn, so set `fate_by_depth = false` in the `proliferation` rule.
    """

    needs = ("nutrient", "proliferative", "quiescent", "necrotic")
    order = -10  # Whatever else decides fates in this phase sees the result.

    quiescent_below: float = parameter(0.3, minimum=0, maximum=1, help="Nutrient, relative to its source")
    necrotic_below: float = parameter(0.15, minimum=0, maximum=1, help="Nutrient, relative to its source")

    def idle_keys(self, geometry: Geometry, rules: Sequence[Rule]) -> Iterator[tuple[str, str]]:
        if self.necrotic_below >= self.quiescent_below > 0:
            yield "quiescent_below", "it is not above necrotic_below, so cells die before they rest"

    def fate(self, world: World) -> None:
        cells = world.cells("proliferative", "quiescent")
        nutrient = world["nutrient", cells]
        world.convert(cells[nutrient >= self.quiescent_below], "proliferative")
        world.convert(cells[nutrient < self.quiescent_below], "quiescent")
        world.convert(cells[nutrient < self.necrotic_below], "necrotic")
