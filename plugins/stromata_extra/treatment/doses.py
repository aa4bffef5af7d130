"""Radiation and drugs, which kill a share of the cells with each dose."""

import logging
import re
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from stromata import Array, CellTypeName, Field, Geometry, InputError, Rule, World, parameter
from stromata_extra.tumor_types import are_of, living_tumor_types

log = logging.getLogger("stromata")


@attrs.frozen
class Treatment(Rule):
    """The dead stay in the bulk as necrotic cells, if there is such a type. Any others are cleared away."""

    wants = ("quiescent", "necrotic")
    order = -20
    day_keys = ("days",)

    days: tuple[int, ...] = parameter(unit="days", minimum=0, help="One dose for each entry")
    cells: tuple[CellTypeName, ...] | None = parameter(
        None, help="The types that it hits; if unset, living bulk and invasive"
    )

    def __attrs_post_init__(self) -> None:
        if self.cells == ():
            raise ValueError("cells is empty, so nothing would be hit; leave the key out to hit the whole tumor")

    def idle_keys(self, geometry: Geometry, rules: Sequence[Rule]) -> Iterator[tuple[str, str]]:
        if not self.days:
            yield "days", "it is empty, so no dose is given"

    def _types(self, world: World) -> tuple[str, ...]:
        return self.cells or living_tumor_types(world)

    def setup(self, world: World) -> None:
        if not self._types(world):
            raise InputError("there is no living bulk or invasive type to hit; list the types in `cells`")
        spared = {kind.name for kind in world.cell_types if kind.living} - {*self._types(world), "fibroblast"}
        if spared and not self.cells:
            log.warning(f"[rules.{self.table_name}] spares {', '.join(sorted(spared))}; list its targets in `cells`")

    def _kill(self, world: World, cells: Array, cause: str) -> None:
        staying = are_of(world, cells, *(kind.name for kind in world.cell_types if kind.bulk and "necrotic" in world))
        world.remove(cells[~staying], cause=cause)
        if staying.any():
            world.convert(cells[staying & world.is_type(cells)], "necrotic", cause=cause)


@attrs.frozen
class Radiotherapy(Treatment):
    """Each fraction of dose D leaves a tumor cell alive with probability exp(-αD - βD²)."""

    proposes: ClassVar = {"radiation_death": ["scale"]}

    dose_gy: float = parameter(2.0, unit="Gy", minimum=0, maximum=1000, help="D, over the whole region")
    alpha_per_gy: float = parameter(0.3, unit="1/Gy", minimum=0, help="α: the kill that grows with the dose")
    beta_per_gy2: float = parameter(0.03, unit="1/Gy²", minimum=0, help="β: the kill that grows with its square")
    quiescent_resistance: float = parameter(
        1.0, minimum=1, help="Divides D for quiescent cells, as an oxygen enhancement ratio does"
    )

    def environment(self, world: World) -> None:
        for _ in range(sum(day == world.day for day in self.days)):
            cells = world.cells(*self._types(world))
            dose = self.dose_gy / np.where(are_of(world, cells, "quiescent"), self.quiescent_resistance, 1)
            death = 1 - np.exp(-self.alpha_per_gy * dose - self.beta_per_gy2 * dose**2)
            self._kill(world, cells[world.decide("radiation_death", cells, death, per_day=False)], "radiotherapy")


@attrs.frozen
class Drug(Treatment):
    """A cytotoxic drug. Each dose adds 1 to its level, which then decays; cells die at a rate in proportion.

    The field `drug_level_NAME` has the level of the drug in `[rules.NAME]`, and `drug_level` the sum of all.
    """

    proposes: ClassVar = {"drug_death": ["scale"]}

    half_life_days: float = parameter(1.0, unit="days", minimum=1e-3, maximum=1e6, help="Of the level")
    kill_rate: float = parameter(1.0, unit="1/day", minimum=0, help="At a level of 1")
    resting_sensitivity: float = parameter(
        0.1, minimum=0, maximum=1, help="The share of that rate for quiescent and invasive cells"
    )

    @property
    def _own_level(self) -> str:
        return "drug_level_" + re.sub("[^a-z0-9_]", "_", self.table_name.lower())

    @property
    def provides(self) -> tuple[Field, ...]:
        kind: dict[str, Any] = {"on": "world", "dtype": "float64"}
        return (
            Field("drug_level", **kind, help="Of all drugs: the mean over the last step, in doses"),
            Field("drug_day", **kind, default=-1, unit="days", help="The start of the step that `drug_level` is of"),
            Field(self._own_level, **kind, help="The same, of one drug"),
        )

    def environment(self, world: World) -> None:
        exposure = exposure_in_step(world, self.days, self.half_life_days)
        others = world["drug_level"] if world["drug_day"] == world.day else 0
        world[self._own_level], world["drug_day"] = exposure / world.step_days, world.day
        world["drug_level"] = others + world[self._own_level]
        if exposure:
            cells = world.cells(*self._types(world))
            resting = are_of(world, cells, "quiescent", *(kind.name for kind in world.cell_types if kind.invasive))
            rate = self.kill_rate * np.where(resting, self.resting_sensitivity, 1)
            dying = world.decide("drug_death", cells, -np.expm1(-rate * exposure), per_day=False)
            self._kill(world, cells[dying], "drug")


def exposure_in_step(world: World, days: Sequence[float], half_life_days: float) -> float:
    """Each dose adds 1 to a level that then decays. Return its exact integral over the step, in dose-days."""
    since = world.day - np.array([day for day in days if day < world.day + world.step_days * (1 - 1e-9)])
    decay = np.log(2) / half_life_days
    left = np.exp(-decay * np.maximum(since, 0))
    return float((left * -np.expm1(-decay * (world.step_days + np.minimum(since, 0)))).sum() / decay)
