"""What the rules for some cell types share."""

import attrs

from stromata import CellTypeName, Expression, Rule, parameter


@attrs.frozen
class CellRule(Rule):
    cells: tuple[CellTypeName, ...] = parameter(help="The types that it applies to")

    def __attrs_post_init__(self) -> None:
        if not self.cells:
            raise ValueError("cells is empty, so the rule would do nothing")


@attrs.frozen
class RatedRule(CellRule):
    rate_per_day: Expression = parameter(unit="1/day", minimum=0, help="For each cell; it may be above 1")
