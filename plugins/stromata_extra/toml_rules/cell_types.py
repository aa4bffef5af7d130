"""A scenario's own cell types, and rules that bring cells in."""

import logging
from collections.abc import Iterator, Sequence
from typing import ClassVar, Literal

import attrs
import numpy as np

from stromata import CellType, CellTypeName, Entry, Expression, Field, Geometry, InputError, Rule, World, parameter
from stromata_extra.idle import all_bundled
from stromata_extra.substances.vessels import VESSEL

log = logging.getLogger("stromata")


@attrs.frozen
class OwnCellType(Rule):
    """What a `[cells.NAME]` table uses: it adds the cell type NAME, which is counted and drawn."""

    colour: str = parameter(help='A CSS name such as "firebrick", or "#rrggbb"')
    bulk: bool = parameter(True, help="Whether it is part of the tumor's mass, whose size and shape are measured")
    living: bool = parameter(True, help="False for dead cells. If neither living nor bulk, it cannot be pushed")
    erases_ecm: bool = parameter(True, help="False if it slips between the fibres, and leaves them as they are")
    invasive: bool | None = parameter(
        None, help='Whether it is a tumor cell that has left the mass; if unset, only a type called "invasive" is'
    )
    vessel: bool = parameter(False, help="Whether it carries blood: its site is held at each substance's at_vessels")

    def __attrs_post_init__(self) -> None:
        if self.invasive and self.bulk:
            raise ValueError("an invasive cell has left the tumor's mass; set bulk = false")

    def idle_keys(self, geometry: Geometry, rules: Sequence[Rule]) -> Iterator[tuple[str, str]]:
        if self.vessel and all_bundled(rules):
            actions = [action for rule in rules for action in getattr(rule, "actions", ())]
            if not any(getattr(action, key, None) for action in actions for key in ("at_vessels", "beside")):
                yield "vessel", "no substance has at_vessels, and no cells enter at vessels"

    @property
    def provides(self) -> tuple[CellType | Field, ...]:
        keys = {key: value for key, value in attrs.asdict(self).items() if value is not None}
        kind = CellType(self.table_name, **keys)
        return (kind, VESSEL) if self.vessel else (kind,)


@attrs.frozen
class Fill(Rule):
    """Cells on the free sites of the region at the start, such as the tissue that a tumor grows in."""

    order = -5  # After obstacles and vessels.
    setup_keys = ("type", "share")

    type: CellTypeName = parameter(help="Of the cells")
    share: Expression = parameter(1, minimum=0, maximum=1, help="The chance that a free site gets one")

    def __str__(self) -> str:
        chance = "" if self.share.source == 1 else f", each with a chance of {self.share.source}"
        return f"at the start, {self.type} cells fill the free sites{chance}"

    def setup(self, world: World) -> None:
        sites = np.flatnonzero(world.lattice.inside)
        sites = sites[world.is_free(sites)]
        if not len(sites) and self.share.constant != 0:
            raise InputError("no site is left to fill; fills run in the order of their tables' names")
        chosen = sites[world.random("places").random(len(sites)) < self.share.at(world, sites)]
        if not len(world.place(chosen, self.type)) and self.share.constant != 0:
            log.warning(f"rules.{self.table_name}.share: no effect: it gave none of the free sites a cell")


@attrs.frozen
class Enter(Rule):
    """New cells arrive on random free sites. None does while there is no such site."""

    proposes: ClassVar = {"entry": ["scale"]}

    type: CellTypeName = parameter(help="Of the cells")
    rate_per_day: Expression = parameter(unit="1/day", minimum=0, help="Cells in all, shared among the free sites")
    at: Literal["boundary", "vessels", "anywhere"] = parameter(
        "boundary", help="The region's outermost sites; on or beside a vessel; or all of the region"
    )

    @property
    def actions(self) -> tuple[Entry, ...]:
        where = {"beside": "vessel"} if self.at == "vessels" else {"at": self.at}
        return (Entry("entry", type=self.type, rate_per_day=self.rate_per_day, **where),)
