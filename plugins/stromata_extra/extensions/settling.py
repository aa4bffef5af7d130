"""Invasive cells that found new masses."""

from typing import ClassVar

import attrs

from stromata import Rule, World, parameter


@attrs.frozen
class Settling(Rule):
    """An invasive cell may stop and turn proliferative.

    Set `centroid_of = "own-mass"` in the `proliferation` rule, so that each new mass grows about its own centre.
    """

    needs = ("proliferative", "invasive")
    proposes: ClassVar = {"settling": ["scale"]}
    day_keys = ("from_day",)

    settling_rate: float = parameter(0.002, unit="1/day", minimum=0, maximum=1, help="Chance for each invasive cell")
    from_day: int = parameter(0, unit="days", minimum=0, help="No cell settles before it")

    def fate(self, world: World) -> None:
        if world.day >= self.from_day:
            cells = world.cells("invasive")
            world.convert(cells[world.decide("settling", cells, self.settling_rate)], "proliferative")
