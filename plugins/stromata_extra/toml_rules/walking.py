"""Random walks, with taxis."""

import attrs

from stromata import CellTypeName, Expression, FieldName, Movement, parameter
from stromata_extra.toml_rules.rated import CellRule


@attrs.frozen
class Walk(CellRule):
    """Cells jump to neighbouring sites.

    With a diffusivity D a cell tries all of its neighbours, and a jump that is blocked or barred is lost. A lone cell's
    mean squared displacement is then 2 d D t on any lattice, and `towards = {c = s}` gives a drift of s D ∇c. With
    `rate_per_day` it picks among those that are open, and `towards` weights them by exp(s c / 2). `towards` feels the
    ECM as if cells had not cleared their own sites, so a walker does not flee its trail.
    """

    proposes = ("move",)

    diffusivity_um2_per_day: Expression | None = parameter(
        None, unit="µm²/day", minimum=0, help="D: how quickly cells spread by random movement"
    )
    rate_per_day: Expression | None = parameter(None, unit="1/day", minimum=0, help="Jumps, in place of D")
    towards: dict[FieldName, float] = parameter({}, help="By site field: s, which is negative to flee it")
    into: Expression | None = parameter(None, help='A condition on the new site, such as "ecm_density < 0.5"')
    swap: tuple[CellTypeName, ...] = parameter((), help="Types that it can squeeze past, by changing places")

    @property
    def actions(self) -> tuple[Movement, ...]:
        movement = Movement(
            "move",
            cells=self.cells,
            rate_per_day=self.rate_per_day,
            diffusivity_um2_per_day=self.diffusivity_um2_per_day,
            towards={str(name): strength for name, strength in self.towards.items()},
            into=self.into,
            swap=self.swap,
        )
        return (movement,)
