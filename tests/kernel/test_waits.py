"""Timed events, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stromata
from models import CROWD, after, binomial, fill, mine, rules
from stromata import InputError, Simulation
from support import assert_same_run, dish, fingerprint

LATTICES = ["rsa-voronoi", "square"]
FEW = {"geometry": {"use": "square", "size_mm": 0.4}, "tumor.cells": 20}


def turning(days, **keys):
    return rules(turn={"use": "convert", "to": "b", "after_days": days, **keys})


def times_of_turning(settings, days):
    """The counter runs from a cell's change of type."""
    world = (
        Simulation(dish(settings | rules(since={"use": "counter", "counts": "days", "cells": ["b"]}))).run(days).world
    )
    return days - world["since", world.cells("b")]


@pytest.mark.parametrize("lattice", LATTICES)
@pytest.mark.parametrize("spread", [0.2, 1, 1.5])
def test_a_wait_is_gamma_distributed(lattice, spread):
    times = times_of_turning(CROWD | {"geometry.use": lattice} | turning(0.5, spread=spread), 16)
    assert stats.kstest(times, stats.gamma(spread**-2, scale=0.5 * spread**2).cdf).pvalue > 0.001


@pytest.mark.parametrize("lattice", LATTICES)
@pytest.mark.parametrize("steps", [1, 7])
def test_a_cycle_of_two_phases_doubles_exactly(lattice, steps):
    mitosis = {"use": "divide", "cells": ["b"], "after_days": 0.2, "mother": "a", "daughter": "a", "push_um": 900}
    settings = {"geometry.use": lattice, "run.steps_per_day": steps, "tumor.cells": 5, "run.measure_every_days": 0}
    metrics = Simulation(dish(settings | turning(0.3) | rules(mitosis=mitosis))).run(3).metrics
    cycles, phase = np.divmod(metrics["day"] + 1e-6, 0.5)
    assert (metrics["a"] + metrics["b"]).tolist() == (5 * 2**cycles).tolist()
    assert (metrics["b"] > 0).tolist() == (phase > 0.3).tolist()


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        ("1 / (0.5 + day)", 1.0),
        ("1 / (0.5 + age)", 1.0),
        ("0.25 / (day > 1.3)", 1.55),
        ("where(day % 1 < 0.01, 0.025, 1 / 0)", 2.005),
        ("0.5 / c", np.log(2)),
        ("0.5 / level", np.log(2)),
        ("0.5 / dosing", 1.2),
        ("where(count(c) > 0, 1 / 0, 1)", 1.4),
    ],
)
def test_progress_is_the_integral_of_its_speed(days, expected):
    others = {
        "age": rules(age={"use": "counter", "counts": "days"}),
        "/ c": {
            "substances.c": {"use": "reaction-diffusion", "diffusivity_um2_per_s": 0, "initial": 1, "decay_per_day": 1}
        },
        "level": rules(level={"use": "change", "initial": 1, "per_day": "-level"}),
        "dosing": {"rules.dosing": {"use": "switch", "on_when": "day > 0.7", "off_when": 0}},
        "count": {"cells.c.colour": "black"}
        | fill(0.1, "c")
        | rules(go={"use": "remove", "cells": ["c"], "after_days": 0.4}),
    }
    needed = {key: value for word, tables in others.items() if word in days for key, value in tables.items()}
    assert times_of_turning(FEW | turning(days) | needed, 3) == pytest.approx([expected] * 20, rel=0.002)


def test_progress_follows_a_cell_that_walks_and_feels_its_neighbours():
    """Each cell's wait runs exactly while its exposure grows, so they end together."""
    speed = "(x_mm > 0) + neighbours(a, b)"
    settings = {"geometry.size_mm": 0.4, "tumor.cells": 150} | turning(f"3 / ({speed})")
    settings |= rules(roam={"use": "walk", "rate_per_day": 6}, dose={"use": "change", "per_day": speed})
    world = Simulation(dish(settings | {"run.steps_per_day": 2})).run(3).world
    assert len(world.cells("b")) > 100
    assert world["dose", world.cells("b")] == pytest.approx(3, abs=0.15)
    assert world["dose", world.cells("a")] == pytest.approx(3 * (1 - world["turn_wait", world.cells("a")]), abs=0.15)


@pytest.mark.parametrize("spread", [0, 0.7])
def test_staggered_cells_act_at_an_even_pace(spread):
    cycle = rules(bud={"use": "divide", "after_days": 2, "spread": spread, "staggered": True, "daughter": "b"})
    metrics = Simulation(dish({"geometry.size_mm": 4, "tumor.cells": 0} | fill(0.05) | cycle)).run(3).metrics
    assert np.diff(metrics["b"]) / metrics["a"][0] == pytest.approx([0.5] * 3, abs=0.04)


@pytest.mark.parametrize(
    ("keys", "room"),
    [({}, "neighbours(a) > 0"), ({"push_um": 70}, "r_mm > 0.05 and r_mm < 0.065"), ({"into": "day > 1.25"}, "1")],
)
def test_a_cell_whose_time_has_come_acts_as_soon_as_it_has_room(keys, room):
    settings = FEW | {"tumor.cells": 1, "cells.c.colour": "black"} | fill(1, "c")
    settings |= rules(bud={"use": "divide", "after_days": 1, "daughter": "b", **keys})
    settings |= rules(
        clear={"use": "remove", "cells": ["c"], "after_days": f"{0.1 if room == '1' else 1.25} / ({room})"}
    )
    assert times_of_turning(settings, 2) == pytest.approx([1.25], abs=0.002)


def test_a_freed_site_goes_at_once_to_any_buried_cell_in_reach_with_equal_chances():
    """Far apart, each hole has 80 cells within five spacings. Its neighbours have no better chance than the others."""
    geometry = {"use": "square", "region": "box", "size_mm": 2.4, "spacing_um": 10}
    holes = "(x_mm * 100 // 1 % 12 == 6) and (y_mm * 100 // 1 % 12 == 6)"
    settings = {"geometry": geometry, "tumor.cells": 0, "cells.c.colour": "black", "cells.d.colour": "grey"}
    settings |= fill(holes, "b") | {"rules.rest": {"use": "fill", "type": "a"}}
    settings |= rules(
        bud={"use": "divide", "after_days": 0.9, "mother": "c", "daughter": "d", "push_um": 50.5},
        clear={"use": "remove", "cells": ["b"], "after_days": 1},
    )
    simulation = Simulation(dish(settings))
    world, freed = simulation.world, simulation.world.cells("b")
    simulation.run(1)
    distances = world.lattice.nearest(world.cells("c"), freed)[1] / 0.01
    assert len(distances) == len(freed) == 400
    for radius, sites in ((1.01, 4), (3.01, 28), (4.01, 48)):
        assert (distances < radius).sum() == binomial(400, sites / 80)


def test_waits_that_end_together_are_settled_by_lot():
    tie = turning(0.3) | rules(die={"use": "remove", "after_days": "0.1 + 0.2"})
    assert after(1, CROWD | tie | {"run.steps_per_day": 7})["b"] == binomial(8000, 0.5)


def test_a_wait_competes_with_a_rate_and_starts_afresh_with_a_new_type():
    flips = rules(
        flip={"use": "convert", "to": "b", "rate_per_day": 1},
        end={"use": "remove", "cells": ["a", "b"], "after_days": 1.5},
    )
    assert after(2, CROWD | flips)["b"] == binomial(8000, np.exp(-0.5) - np.exp(-1.5))


def test_python_restarts_and_scales_a_wait():
    plugin = mine("""
        def fate(self, world): world.convert(world.cells("a")[: 10 * (world.day == 1)], "c")
        def scale_conversion(self, world, event): return np.full(len(event.cells), 2.0)
    """)
    settings = FEW | plugin | {"cells.c.colour": "black"} | turning(3, cells=["a", "c"])
    assert np.sort(times_of_turning(settings, 3)) == pytest.approx([1.5] * 10 + [2.5] * 10)


EVERYTHING = {
    "geometry.size_mm": 0.3,
    "tumor.cells": 30,
    "run.days": 3,
    "run.save_every_days": 1,
    "fibres.use": "random",
}
EVERYTHING |= {"cells.c": {"colour": "black", "vessel": True}, "ecm.use": "random", "run.steps_per_day": 2}
EVERYTHING["substances.drug"] = {
    "use": "reaction-diffusion",
    "diffusivity_um2_per_s": "0.1 * (1.1 - ecm_density)",
    "at_vessels": 1,
}
EVERYTHING |= (
    turning("0.4 * exp(0.2 * luck) / (1 + damage)", spread=0.3, staggered=True)
    | rules(
        mitosis={"use": "divide", "cells": ["b"], "after_days": 0.5, "mother": "a", "daughter": "a", "push_um": 50},
        roam={
            "use": "walk",
            "diffusivity_um2_per_day": 900,
            "persistence_days": 0.2,
            "along_fibres": 0.8,
            "swap": ["b"],
        },
        sprout={
            "use": "walk",
            "cells": ["b"],
            "rate_per_day": 0.3,
            "leaves": "c",
            "towards": {"ecm_density": "damage"},
        },
        pave={"use": "align", "rate_per_day": 3},
        die={"use": "remove", "cells": ["c"], "after_days": 1.1, "collapse": True},
        damage={"use": "change", "per_day": "drug - damage"},
        digest={"use": "change", "field": "ecm_density", "per_day": "-drug * ecm_density", "cells": []},
        mutate={"use": "mutate", "probability": 0.2},
    )
    | {"rules.luck": {"use": "draw", "distribution": "normal"}}
)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_model_with_all_of_it_resumes_exactly(dimensions):
    scenario = dish(EVERYTHING | ({"geometry.dimensions": 3, "geometry.size_mm": 0.14} if dimensions == 3 else {}))
    whole = stromata.run(scenario, "whole", render=False)
    stromata.run(stromata.load_scenario(scenario, {"run.days": 2}), "parts", render=False)
    assert_same_run(whole, stromata.resume("parts", {"run.days": 3}, render=False))
    assert all(whole.events.values())


def test_the_cells_do_not_depend_on_what_timed_rules_are_called():
    def cells(first, second):
        tables = {
            first: {"use": "divide", "after_days": 0.6, "spread": 0.3},
            second: {"use": "remove", "after_days": 1.9},
        }
        return fingerprint(Simulation(dish(rules(**tables))).run(3))["cell_type"]

    assert cells("one", "two") == cells("Z-9", "Z_9")


@given(st.integers(0, 99), st.floats(0.2, 1), st.floats(0, 1), st.sampled_from([0, 50]))
def test_no_cell_is_left_waiting_beside_a_free_site(seed, days, spread, push):
    settings = {"geometry": {"use": "hexagonal", "size_mm": 0.25}, "run.seed": seed, "tumor.cells": 90}
    settings |= rules(
        grow={"use": "divide", "after_days": days, "spread": spread, "push_um": push},
        die={"use": "remove", "rate_per_day": 0.5},
        roam={"use": "walk", "rate_per_day": 2},
    )
    world = Simulation(dish(settings)).run(2).world
    assert (world["grow_wait", world.cells()] >= 0).all()
    assert not world.is_free(world.lattice.neighbours(world.cells()[world["grow_wait", world.cells()] == 0])[1]).any()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rate_per_day": 1}, "give one of rate_per_day and after_days"),
        ({"after_days": 0}, "after_days.*above 0"),
        ({"spread": -1}, "spread.*0 to 10"),
        ({"after_days": "x_mm"}, "on day 0, after_days"),
        ({"after_days": "turn_wait"}, "cannot read 'turn_wait'"),
    ],
)
def test_a_bad_wait_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Simulation(dish(turning(1) | {f"rules.turn.{key}": value for key, value in keys.items()})).run(1)


def test_a_spread_without_a_wait_is_refused_and_an_endless_cycle_is_stopped():
    with pytest.raises(InputError, match="spread and staggered need after_days"):
        dish(rules(die={"use": "remove", "rate_per_day": 1, "staggered": True}))
    with pytest.raises(InputError, match="too short a wait"):
        after(1, turning(1e-8) | rules(back={"use": "convert", "cells": ["b"], "to": "a", "after_days": 1e-8}))
