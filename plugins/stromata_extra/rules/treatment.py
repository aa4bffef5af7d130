"""Idealised treatments, for research into the model. They are not calibrated to any patient or drug.

A treatment "on day n" acts at the start of the step from day n, so the saved day n is from just before it.
"""

import attrs
import numpy as np

from stromata import Array, Field, Rule, World, parameter

LIVING = ("proliferative", "quiescent", "invasive")


def _kill(world: World, cells: Array) -> None:
    """The dead stay in a mass; a lone cell is cleared away."""
    lone = world.is_type(cells, "invasive")
    world.remove(cells[lone])
    world.convert(cells[~lone], "necrotic")


@attrs.frozen
class Resection(Rule):
    """Cuts out every mass large enough to see, with all cells and ECM within a margin of it."""

    needs = ("ecm_density",)
    wants = ("degraded", "obstacle")
    provides = (Field("cavity", dtype="bool", under_cell=False, colour="#f6d5dc", help="Tissue that was cut out"),)
    order = -30  # Surgery comes before the same day's radiation or drug.

    days: tuple[int, ...] = parameter(unit="days", minimum=0, help="When")
    margin_mm: float = parameter(0.2, unit="mm", minimum=0, help="Taken beyond the mass")
    least_visible_cells: int = parameter(100, minimum=1, help="A smaller mass is missed, unless it is in the margin")
    cavity_density: float = parameter(0.0, minimum=0, maximum=1, help="Of the ECM that fills the cavity")

    def environment(self, world: World) -> None:
        if world.day not in self.days:
            return
        lattice, bulk = world.lattice, world.bulk()
        masses = lattice.groups(bulk)
        visible = bulk[np.bincount(masses)[masses] >= self.least_visible_cells]
        surface = visible[world.bulk_contacts(visible) < lattice.neighbour_counts(visible)]
        sites = np.flatnonzero(lattice.inside)
        cut = np.union1d(visible, sites[lattice.nearest(sites, surface)[1] <= self.margin_mm])
        if "obstacle" in world:
            cut = cut[~world.is_type(cut, "obstacle")]
        world.remove(cut)
        world["ecm_density", cut] = self.cavity_density
        world["cavity", cut] = True
        if "degraded" in world:
            world["degraded", cut] = False


@attrs.frozen
class Radiotherapy(Rule):
    """Each fraction of dose D leaves a tumor cell alive with probability exp(-αD - βD²)."""

    needs = (*LIVING, "necrotic")
    proposes = ("radiation_death",)
    order = -20

    days: tuple[int, ...] = parameter(unit="days", minimum=0, help="One fraction for each entry")
    dose_gy: float = parameter(2.0, unit="Gy", minimum=0, maximum=1000, help="D, over the whole region")
    alpha_per_gy: float = parameter(0.3, unit="1/Gy", minimum=0, help="α")
    beta_per_gy2: float = parameter(0.03, unit="1/Gy²", minimum=0, help="β")
    quiescent_resistance: float = parameter(
        1.0, minimum=1, help="Divides D for quiescent cells, as an oxygen enhancement ratio does"
    )

    def environment(self, world: World) -> None:
        for _ in range(sum(day == world.day for day in self.days)):
            cells = world.cells(*LIVING)
            dose = self.dose_gy / np.where(world.is_type(cells, "quiescent"), self.quiescent_resistance, 1)
            death = 1 - np.exp(-self.alpha_per_gy * dose - self.beta_per_gy2 * dose**2)
            _kill(world, cells[world.decide("radiation_death", cells, death, per_day=False)])


@attrs.frozen
class Drug(Rule):
    """A cytotoxic drug. Each dose adds 1 to its level, which then decays; cells die at a rate in proportion."""

    needs = (*LIVING, "necrotic")
    provides = (Field("drug_level", on="world", dtype="float64", help="Mean over the last step, in doses"),)
    proposes = ("drug_death",)
    order = -20

    days: tuple[int, ...] = parameter(unit="days", minimum=0, help="One dose for each entry")
    half_life_days: float = parameter(1.0, unit="days", minimum=1e-3, maximum=1e6, help="Of the level")
    kill_rate: float = parameter(1.0, unit="1/day", minimum=0, help="For proliferative cells, at a level of 1")
    resting_sensitivity: float = parameter(
        0.1, minimum=0, maximum=1, help="The share of that rate for quiescent and invasive cells"
    )

    def environment(self, world: World) -> None:
        since = world.day - np.array([day for day in self.days if day <= world.day])
        decay = np.log(2) / self.half_life_days
        # The level's exact integral over the step, so that the step's length changes no total.
        exposure = np.exp(-decay * since).sum() * -np.expm1(-decay * world.step_days) / decay
        world["drug_level"] = exposure / world.step_days
        if exposure:
            cells = world.cells(*LIVING)
            rate = self.kill_rate * np.where(world.is_type(cells, "proliferative"), 1, self.resting_sensitivity)
            _kill(world, cells[world.decide("drug_death", cells, -np.expm1(-rate * exposure), per_day=False)])
