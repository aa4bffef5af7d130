"""Pressure and adhesion, after the 2013 program of Chen, Jiao and Torquato."""

import attrs
import numpy as np

from stromata import Array, Event, Field, InputError, Rule, World, parameter
from stromata_default import centroids

LEAST_ROOM, LEAST_PROBABILITY = 1e-3, 1e-9


@attrs.frozen
class Pressure(Rule):
    """The tumor pushes ECM aside, which then presses back. It modifies `proliferation` and `invasion`.

    What is left of the ECM is k times as dense as its first mean, ρ₀. A cell divides with probability
    p0 [1 - 2 ρ₀ (k - 1) - k ρ + k ξ], where ξ is how many spacings the daughter's site protrudes beyond its
    proliferative neighbours. A mutant leaves only with fewer than A (1 + k ξ) of those, and is k² times as active.
    Distances start from the same centroids as those of `proliferation`.
    """

    needs = ("ecm_density", "proliferative", "invasive")
    provides = (
        Field("first_mean_density", on="world", dtype="float64", help="ρ₀"),
        Field("base_probability", on="world", dtype="float64", help="p0, which `proliferation` fills in"),
        Field("compression", on="world", dtype="float64", default=1, help="k"),
        Field("invasive_drive", on="cell", default=1, inherited=False, help="A factor on a cell's m and δρ"),
    )

    degraded_share: float = parameter(
        0.3, minimum=0, maximum=1, help="Of the ECM that the tumor replaces; 1 is no pressure"
    )
    most_neighbours: float = parameter(2.0, minimum=0, help="A: a small one is strong adhesion")

    def setup(self, world: World) -> None:
        sites = np.flatnonzero(world.lattice.inside)
        world["first_mean_density"] = world["ecm_density", sites[world.is_free(sites)]].mean(dtype=float)

    def environment(self, world: World) -> None:
        volumes = world.lattice.volumes
        taken = volumes[world.bulk()].sum() / world.cached("region", lambda: volumes[world.lattice.inside].sum())
        world["compression"] = (1 - self.degraded_share * taken + LEAST_ROOM) / (1 - taken + LEAST_ROOM)

    def scale_division(self, world: World, event: Event) -> Array:
        if event.rate_per_day is not None:
            raise InputError("it changes the formula of `proliferation`, and cannot act on a rule with a rate")
        assert event.probability is not None
        k, density = world["compression"], world["ecm_density", event.targets]
        protrusion = _protrusion(world, event.targets, centroids(world, event.cells))[0]
        share = 1 - 2 * world["first_mean_density"] * (k - 1) - k * density + k * protrusion
        proposed = np.maximum(event.probability, LEAST_PROBABILITY)
        p0 = world["base_probability"] or proposed  # Without `proliferation`, what is proposed stands for it.
        return np.clip(p0 * share, 0, 1 - LEAST_PROBABILITY) / proposed

    def scale_mutation(self, world: World, event: Event) -> Array:
        protrusion, neighbours = _protrusion(world, event.cells, centroids(world, event.cells))
        return neighbours < self.most_neighbours * (1 + world["compression"] * protrusion)

    def after_convert(self, world: World, event: Event) -> None:
        world["invasive_drive", event.cells[world.is_type(event.cells, "invasive")]] = world["compression"] ** 2


def _protrusion(world: World, sites: Array, centres: Array) -> tuple[Array, Array]:
    """Return each site's ξ, and its number of proliferative neighbours. With none, ξ is 0."""
    lattice = world.lattice
    around, owners = lattice.neighbours(sites)[1], np.repeat(np.arange(len(sites)), lattice.neighbour_counts(sites))
    dividing = world.is_type(around, "proliferative")
    counts = np.bincount(owners, dividing, len(sites))
    own = np.linalg.norm(lattice.positions[sites] - centres, axis=1)
    theirs = np.linalg.norm(lattice.positions[around] - centres[owners], axis=1)
    mean = np.bincount(owners, dividing * theirs, len(sites)) / np.maximum(counts, 1)
    return np.where(counts > 0, own - mean, 0) / lattice.spacing, counts
