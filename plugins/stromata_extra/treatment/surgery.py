"""Cutting a tumor out."""

import logging
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from stromata import CellTypeName, Field, Geometry, Rule, World, parameter
from stromata_extra.tumor_types import are_of

log = logging.getLogger("stromata")
# In spacings: no two sites of a bundled lattice are nearer.
NEAREST_NEIGHBOUR = 0.8


@attrs.frozen
class Resection(Rule):
    """Cuts out every mass large enough to see, with all cells and ECM within a margin of it."""

    wants = ("ecm_density", "degraded", "obstacle")
    provides = (Field("cavity", dtype="bool", under_cell=False, colour="#f6d5dc", help="Tissue that was cut out"),)
    order = -30  # Surgery comes before the same day's radiation or drug.
    day_keys = ("days",)

    days: tuple[int, ...] = parameter(unit="days", minimum=0, help="The days of surgery")
    margin_mm: float = parameter(0.2, unit="mm", minimum=0, help="Taken beyond the mass")
    least_visible_cells: int = parameter(100, minimum=1, help="A smaller mass is missed, unless it is in the margin")
    cavity_density: float = parameter(0.0, minimum=0, maximum=1, help="Of the ECM that fills the cavity")
    cells: tuple[CellTypeName, ...] | None = parameter(
        None, help="The types that it takes; if unset, all but obstacles"
    )

    @property
    def needs(self) -> tuple[str, ...]:
        return ("ecm_density",) if self.cavity_density else ()

    def idle_keys(self, geometry: Geometry, rules: Sequence[Rule]) -> Iterator[tuple[str, str]]:
        if not self.days:
            yield "days", "it is empty, so nothing is cut"
        if self.cells == ():
            yield "cells", "it is empty, so no cell is taken"
        if 0 < self.margin_mm < NEAREST_NEIGHBOUR * geometry.spacing_um / 1000:
            yield "margin_mm", f"it reaches no further site, since they are {geometry.spacing_um:g} µm apart"

    def environment(self, world: World) -> None:
        if world.day not in self.days:
            return
        lattice, bulk = world.lattice, world.bulk()
        masses = lattice.groups(bulk)
        visible = bulk[np.bincount(masses)[masses] >= self.least_visible_cells]
        if not len(visible):
            log.warning(
                f"rules.{self.table_name}.days: no effect: on day {world.day:g} no mass has least_visible_cells ="
                f" {self.least_visible_cells:,} cells, so nothing is cut"
            )
        surface = visible[world.bulk_contacts(visible) < lattice.neighbour_counts(visible)]
        sites = np.flatnonzero(lattice.inside)
        cut = np.union1d(visible, sites[lattice.nearest(sites, surface)[1] <= self.margin_mm])
        taken = ~are_of(world, cut, "obstacle") if self.cells is None else are_of(world, cut, *self.cells)
        cut = cut[taken | world.is_free(cut)]
        world.remove(cut, cause="resection")
        if "ecm_density" in world:
            world["ecm_density", cut] = self.cavity_density
        world["cavity", cut] = True
        if "degraded" in world:
            world["degraded", cut] = False
