"""Mutation, ECM degradation and migration."""

from collections.abc import Iterator
from typing import ClassVar

import attrs
import numpy as np

from stromata import Array, Event, Field, World, parameter
from stromata_default.rules.invasion_loops import degrade, follow, move_scores
from stromata_default.rules.invasion_variants import TRAITS, InvasionVariants

DEGRADED = Field("degraded", dtype="bool", under_cell=False, colour="#94c0fa", help="ECM that invasive cells cleared")


@attrs.frozen
class Invasion(InvasionVariants):
    """A daughter turns invasive with probability γ.

    An invasive cell makes m attempts a day, m a random whole number up to µ. Each lowers the density of the
    neighbouring ECM by δρ, random up to χ. If a neighbour is then clear, the cell moves to the one richest in
    nutrient. It leaves cleared ECM behind, and never divides. If another rule provides the cell field
    `invasive_drive`, that multiplies m and δρ.
    """

    needs = ("ecm_density", "nutrient", "proliferative", "invasive")
    wants = ("invasive_drive",)
    provides = (DEGRADED, *TRAITS)
    proposes: ClassVar = {"mutation": ["scale"], "move": ["scale", "bias"]}
    order = 10  # After proliferation, whose mutant daughters it moves.

    mutation_rate: float = parameter(0.05, minimum=0, maximum=1, help="γ: the chance that a daughter is invasive")
    degradation: float = parameter(0.9, minimum=0, maximum=1, help="χ: the most ECM density that one attempt removes")
    motility: int = parameter(3, minimum=0, maximum=100, help="µ: the most attempts to move that a cell makes in a day")

    def __str__(self) -> str:
        most = self.motility * self.migrations_per_day
        return (
            f"the daughter of a proliferative cell is invasive with a chance of {self.mutation_rate:g}; invasive cells"
            f" make up to {most:g} attempt{'s' * (most != 1)} a day to move towards the nutrient,"
            f" and each clears up to {self.degradation:g} of ECM density"
        )

    @property
    def sketch(self) -> Iterator[tuple[str, str, str]]:
        yield from (("proliferative", "gives rise to", "invasive"), ("invasive", "moves", ""))
        yield from (("invasive", "feels", "nutrient"), ("invasive", "changes", "ecm_density"))
        if "proliferates" in (self.walled_in, self.feeble_mutant):
            yield "invasive", "turns into", "proliferative"

    def after_division(self, world: World, event: Event) -> None:
        daughters = event.targets[world.is_type(event.targets, "proliferative")]
        mutants = daughters[world.decide("mutation", daughters, self.mutation_rate, per_day=False)]
        if len(mutants):
            world.convert(mutants, "invasive", cause="mutation")
            world["newborn", mutants] = True

    def migration(self, world: World) -> None:
        self._migrate(world, self.migrants(world))

    def division(self, world: World) -> None:
        self._migrate(world, self.newborn_migrants(world, self.motility, self.degradation))

    def _migrate(self, world: World, cells: Array) -> None:
        if not len(cells):
            return
        attempts = self.attempts(world, cells, self.motility, self.degradation)
        for attempt in range(attempts.max()):
            going = attempts > attempt
            if "after_move" in world:  # It may have ended some.
                going &= world.is_type(cells, "invasive")
            cells, attempts = cells[going], attempts[going]
            self._attempt(world, cells)

    def _attempt(self, world: World, cells: Array) -> None:
        """Make one attempt for each cell, and update `cells` to where they now are."""
        strength = self.strength(world, cells, self.degradation)
        owners, sites = world.lattice.neighbours(cells)
        density, degraded = world.writable("ecm_density", sites), world.writable("degraded")
        pairs, steering = (owners, sites, world.is_free(sites)), (world["nutrient"], self.ease_weight, self.uphill_only)
        score = move_scores(cells, strength, *pairs, density, *steering)
        aims = self.aims(world, cells, owners, sites, score)
        degrade(cells, strength, *pairs, density, degraded, aims, self.sideways_share)
        score[density[sites] > 0] = -np.inf
        movers, targets = world.choose("move", owners, sites, score)
        if "scale_move" in world:
            willing = world.decide("move", movers, 1, targets, per_day=False)
            movers, targets = movers[willing], targets[willing]
        follow(cells, movers, targets, world.move(movers, targets), degraded)
