"""Experiments with a known answer, for the table in docs/toml-models.md. Each returns its relative error."""

import logging
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pages import replace_section
from stromata import Array, Simulation, World, load_scenario
from stromata.studies.validation.writing import markdown_table

Keys = dict[str, Any]
DISH = {"cells": {"a": {"colour": "red"}, "b": {"colour": "blue"}}, "tumor": {"type": "a", "cells": 100}}


class SetUp(NamedTuple):
    lattice: str
    steps_per_day: int
    spacing_um: float

    def start(self, settings: Keys, size_mm: float = 2.0, seed: int = 1) -> Simulation:
        geometry = {"use": self.lattice, "spacing_um": self.spacing_um, "size_mm": size_mm}
        run = {
            "steps_per_day": self.steps_per_day,
            "seed": seed,
            "lattice_seed": 1,
            "days": 99,
            "measure_every_days": 99,
        }
        return Simulation(load_scenario({**DISH, "geometry": geometry, "run": run}, settings))


# Each lattice at two steps and two spacings.
SET_UPS = [SetUp(lattice, *rest) for lattice in ("rsa-voronoi", "square") for rest in ((1, 20.0), (8, 14.0))]
UM2_PER_S = 1e6 / 86_400  # 1 mm²/day.


def rule(use: str, **keys: Any) -> Keys:
    return {f"rules.{use}": {"use": use, "cells": ["a"], **keys}}


def death(set_up: SetUp) -> float:
    simulation = set_up.start(rule("remove", rate_per_day=1.5) | {"tumor.cells": 7000}).run(1)
    return -np.log(len(simulation.world.cells()) / 7000) / 1.5 - 1


def growth(set_up: SetUp) -> float:
    simulation = set_up.start(rule("divide", rate_per_day=1.2, push_um=2000) | {"tumor.cells": 600}).run(2)
    return np.log(len(simulation.world.cells()) / 600) / 2.4 - 1


def displacements(set_up: SetUp, more: Keys, **walking: Any) -> Array:
    """Of lone cells in four days, in mm. Naming cell_id in the formula has the ids kept."""
    settings = rule("walk", diffusivity_um2_per_day="1000 + 0 * cell_id", **walking) | more | {"tumor.cells": 0}
    settings |= {"rules.fill": {"use": "fill", "type": "a", "share": "0.015 * (r_mm < 1.1)"}}
    moves = []
    for seed in range(12):
        simulation = set_up.start(settings, size_mm=3.2, seed=seed)
        world = simulation.world

        def places(world: World = world) -> Array:
            return world.lattice.positions[world.cells()[np.argsort(world["cell_id", world.cells()])]]

        first = places()
        simulation.run(4)
        moves.append(places() - first)
    return np.concatenate(moves)


def spreading(set_up: SetUp) -> float:
    return (displacements(set_up, {}) ** 2).sum(axis=1).mean() / (4 * 0.001 * 4) - 1


def taxis(set_up: SetUp) -> float:
    slope = {"substances.c": {"use": "reaction-diffusion", "diffusivity_um2_per_s": 0, "initial": "2 + x_mm"}}
    return displacements(set_up, slope, towards={"c": 20.0})[:, 0].mean() / (20 * 0.001 * 4) - 1


def substance(**keys: Any) -> Keys:
    return {"substances.c": {"use": "reaction-diffusion", **keys}, "tumor.cells": 0}


def steady_profile(set_up: SetUp, dimensions: int) -> float:
    radius, length = (0.8, 0.25) if dimensions == 2 else (0.26, 0.1)
    settings = substance(diffusivity_um2_per_s=UM2_PER_S, boundary=1, steady=True, uptake_per_day={"a": length**-2})
    settings |= {"geometry.dimensions": dimensions, "rules.fill": {"use": "fill", "type": "a"}}
    world = set_up.start(settings, 2 * radius).run(1).world
    x = np.maximum(world.lattice.distance(world.cells(), [0] * dimensions), 1e-9) / length
    profile = special.i0 if dimensions == 2 else lambda x: np.sinh(x) / x
    return np.abs(world["c", world.cells()] / (profile(x) / profile(radius / length)) - 1).max()


def gaussian(set_up: SetUp) -> float:
    settings = substance(diffusivity_um2_per_s=0.01 * UM2_PER_S, initial="exp(-r_mm**2 / 0.02)", decay_per_day=0.5)
    world = set_up.start(settings).run(1).world
    sites = np.flatnonzero(world.lattice.inside)
    truth = np.exp(-0.5) / 3 * np.exp(-(world.lattice.distance(sites, [0, 0]) ** 2) / 0.06)
    return np.abs(world["c", sites] - truth).max() / truth.max()


def fisher_front(set_up: SetUp) -> float:
    """The speed between days 12 and 24, of a flat front along a strip."""
    settings = rule("walk", diffusivity_um2_per_day=4000) | rule("divide", rate_per_day=0.5) | {"tumor.cells": 0}
    settings |= {"geometry.region": "box", "geometry.aspect": [0.3]}
    simulation = set_up.start(settings | {"rules.fill": {"use": "fill", "type": "a", "share": "x_mm < -1.3"}}, 2.8)
    early, late = (simulation.world.lattice.volumes[simulation.run(day).world.cells()].sum() for day in (12, 24))
    return (late - early) / (0.3 * 2.8) / 12 / (2 * np.sqrt(0.004 * 0.5)) - 1


def competing_fates(set_up: SetUp) -> float:
    fates = rule("convert", to="b", rate_per_day=3) | rule("remove", rate_per_day=3)
    return set_up.start(fates | {"tumor.cells": 7000}).run(2).measure()["b"] / 3500 - 1


def other_daughter(set_up: SetUp) -> float:
    growing = rule("divide", cells=["a", "b"], daughter="b", rate_per_day=1, push_um=2000) | {"tumor.cells": 2500}
    return len(set_up.start(growing).run(1).world.cells()) / (2500 * np.e) - 1


def bolus(set_up: SetUp) -> float:
    drug = substance(diffusivity_um2_per_s=0, initial=1, decay_per_day=10) | {"tumor.cells": 7000}
    return (
        -np.log(len(set_up.start(drug | rule("remove", rate_per_day="15 * c")).run(2).world.cells()) / 7000) / 1.5 - 1
    )


def pulse(set_up: SetUp) -> float:
    hourly = substance(diffusivity_um2_per_s=0, source_per_day="24 * (day % 1 < 1 / 24)")
    return set_up.start(hourly, 0.3).run(7).world["c"].max() / 7 - 1


def prodrug(set_up: SetUp) -> float:
    settings = substance(diffusivity_um2_per_s=0.1, initial="x_mm > 0", decay_per_day=2)
    settings["substances.drug"] = {"use": "reaction-diffusion", "diffusivity_um2_per_s": 1, "source_per_day": "2 * c"}
    simulation = set_up.start(settings, 0.3)
    first = simulation.world["c"] @ simulation.world.lattice.volumes
    return simulation.run(1).world["drug"] @ simulation.world.lattice.volumes / (first * -np.expm1(-2)) - 1


def self_limiting(set_up: SetUp) -> float:
    logistic = substance(diffusivity_um2_per_s=0, initial=0.01, source_per_day="6 * c", decay_per_day="6 * c")
    return set_up.start(logistic, 0.3).run(1).world["c"].max() * (1 + 99 * np.exp(-6)) - 1


def vessel_supply(set_up: SetUp) -> float:
    drug = substance(diffusivity_um2_per_s=UM2_PER_S, at_vessels=1, decay_per_day=0.08**-2, steady=True)
    world = set_up.start(drug | {"rules.blood": {"use": "vessels", "per_mm2": 0.3, "radius_um": 5}}, 3.0).world
    each = np.pi * 0.005**2 + 2 * np.pi * 0.005 * 0.08 * special.k1(0.005 / 0.08) / special.k0(0.005 / 0.08)
    return world["c"] @ world.lattice.volumes / each / (world.lattice.groups(world["vessel"]).max() + 1) - 1


# Each with the tolerance that the tests hold it to.
EXPERIMENTS: dict[str, tuple[Callable[[SetUp], float], float]] = {
    "exponential death: the rate": (death, 0.05),
    "exponential growth, with long pushing: the rate": (growth, 0.05),
    "mean squared displacement, 2 d D t": (spreading, 0.07),
    "drift by taxis, s D ∇c": (taxis, 0.08),
    "steady profile in a disc: worst site": (lambda set_up: steady_profile(set_up, 2), 0.005),
    "steady profile in a ball: worst site": (lambda set_up: steady_profile(set_up, 3), 0.01),
    "spreading Gaussian: worst site, of the peak": (gaussian, 0.01),
    "Fisher's front speed, 2 √(D r)": (fisher_front, 0.2),
    "two fates at equal rates: one's share": (competing_fates, 0.05),
    "growth with daughters of another type": (other_daughter, 0.05),
    "kill by a drug that decays within a step": (bolus, 0.07),
    "a source that is on for an hour a day": (pulse, 0.001),
    "a prodrug that turns into a drug": (prodrug, 0.002),
    "a substance that limits itself": (self_limiting, 0.003),
    "the supply of a vessel of 5 µm": (vessel_supply, 0.03),
}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    header = [f"{each.lattice}, {each.spacing_um:g} µm, steps a day: {each.steps_per_day}" for each in SET_UPS]
    rows = [[name, *(f"{run(each):+.1%}" for each in SET_UPS)] for name, (run, _) in EXPERIMENTS.items()]
    replace_section("toml-models.md", "theory", markdown_table(["error of", *header], rows))
