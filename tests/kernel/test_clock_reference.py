"""The clock samples the same process as Gillespie's method, for any mixture of rules."""

import attrs
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gillespie import JUMP_DAY, Gillespie
from stromata import Simulation, load_scenario

TYPES = ("a", "b", "c")
RUNS = 250
# With some 150 comparisons, this many standard errors are passed by chance once in a thousand times.
MOST_ERRORS = 4.5

one_type = st.sampled_from(TYPES)
some_types = st.lists(one_type, min_size=1, max_size=2, unique=True)
rates = st.sampled_from([
    1.5, "0.7 * neighbours(a, b)", "3 * exp(-neighbours(a))", "8 / (1 + count(a))", "3 * (x_mm > 0)",
    f"4 * (day >= {JUMP_DAY})", f"30 * (day < {JUMP_DAY}) * (count(b) > 2) * (neighbours(c) == 1)",
    "0.5 + 40 * (neighbours(b) == 0) * (neighbours(a) == 1)",
])  # fmt: skip
barriers = {"into": st.sampled_from(["x_mm < 0.015", "neighbours(b) < 2"])}
steering = {**barriers, "swap": some_types, "towards": st.sampled_from([{"lure": 60}, {"lure": -150}])}


def table(use, optional=None, **keys):
    return st.fixed_dictionaries({"use": st.just(use), **keys}, optional=optional or {})


def rated(use, optional=None, **keys):
    return table(use, optional, cells=some_types, rate_per_day=rates, **keys)


RULES = st.one_of(
    rated("divide", {**barriers, "replace": some_types}),
    rated("divide", daughter=one_type, daughter_probability=st.just(0.6)),
    rated("walk", steering),
    table("walk", steering, cells=some_types, diffusivity_um2_per_day=st.sampled_from([300, "200 * neighbours(a)"])),
    rated("convert", to=one_type).filter(lambda rule: rule["to"] not in rule["cells"]),
    rated("remove"),
    rated("kill", targets=some_types),
    rated("kill", targets=st.just(["a"]), to=st.just("c"), killer_to=one_type, spent_probability=st.just(0.5)),
    table("enter", type=one_type, rate_per_day=rates, at=st.just("anywhere")),
)


def summary(cells, events, lattice):
    x = lattice.positions[:, 0]
    by_type = [[site for site, kind in cells.items() if kind == name] for name in TYPES]
    return [*map(len, by_type), *(x[sites].sum() for sites in by_type), *events]


def types_by_site(world):
    return {int(site): name for name in TYPES for site in world.cells(name)}


@settings(max_examples=14)
@given(st.lists(RULES, min_size=3, max_size=4), st.sampled_from(["rsa-voronoi", "square"]), st.sampled_from([1, 3]))
def test_any_rules_together_match_gillespie(chosen, geometry, steps):
    rules = {f"rule{number}": rule for number, rule in enumerate(chosen)}
    shares = {"a": "(x_mm < 0) * (y_mm < 0.015)", "b": "(x_mm >= 0) * (y_mm > 0)", "c": "y_mm < -0.015"}
    scenario = load_scenario({
        "run": {"days": 1, "steps_per_day": steps, "lattice_seed": 1},
        "geometry": {"use": geometry, "size_mm": 0.09, "spacing_um": 20},
        "cells": {name: {"colour": "red", "bulk": name != "c"} for name in TYPES},
        "tumor": {"type": "a", "cells": 0},
        "substances": {"lure": {"use": "reaction-diffusion", "diffusivity_um2_per_s": 0, "initial": "1 + x_mm"}},
        "rules": rules | {name: {"use": "fill", "type": name, "share": share} for name, share in shares.items()},
    })  # fmt: skip
    ours, theirs = [], []
    for seed in range(RUNS):
        simulation = Simulation(attrs.evolve(scenario, run=attrs.evolve(scenario.run, seed=seed)))
        world, lattice = simulation.world, simulation.world.lattice
        plain = Gillespie(lattice, rules, types_by_site(world), world["lure"].tolist(), seed).run(1)
        theirs.append(summary(plain.cells, plain.events.values(), lattice))
        events = simulation.run().events
        ours.append(summary(types_by_site(world), [events[f"rules.{name}"] for name in rules], lattice))
    errors = np.sqrt((np.var(ours, axis=0) + np.var(theirs, axis=0)) / RUNS)
    assert (np.abs(np.mean(ours, axis=0) - np.mean(theirs, axis=0)) <= MOST_ERRORS * errors + 1e-12).all()
