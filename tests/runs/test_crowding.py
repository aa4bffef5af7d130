"""The notice that a tumor has filled its region: when it is said, and when it would be false."""

import re

import numpy as np
import pytest

import stromata
from stromata.support.progress import holding_warnings
from support import dish, small

SMALL = {"geometry.size_mm": 0.4, "tumor.cells": 10, "run.days": 40}
NOTICE = r"by day (\d+) the tumor has filled the region to its edge \((\d+)% of its room\)"


def rule(use, rate):
    return {f"rules.{use}": {"use": use, "cells": ["a"], "rate_per_day": rate}}


def filled(kind, share):
    return {"rules.fill": {"use": "fill", "type": kind, "share": share}}


def notices(scenario):
    with holding_warnings() as warnings:
        simulation = stromata.Simulation(scenario).run()
    return simulation, [tuple(map(int, found)) for found in re.findall(NOTICE, "\n".join(warnings))]


GROWS = rule("divide", 1)
WALKS = {"rules.walk": {"use": "walk", "cells": ["a"], "diffusivity_um2_per_day": 1000}}


@pytest.mark.parametrize(
    "settings",
    [
        GROWS,
        GROWS | {"geometry.use": "square", "geometry.region": "box"},
        GROWS | {"geometry.dimensions": 3, "geometry.size_mm": 0.15},
        GROWS | filled("a", 0.1),
        GROWS | rule("remove", 0.5),
        GROWS | rule("remove", "5 * (r_mm < 0.14) * (day > 9)"),
        GROWS | filled("b", 0.2) | {"cells.b.bulk": False},
    ],
    ids=["ball", "box", "3d", "seeded", "gaps", "hollow", "among others"],
)
def test_it_is_said_once_when_growth_has_ended(settings):
    simulation, [(day, percent)] = notices(dish(SMALL | settings))
    cells = simulation.metrics["a"]
    assert cells[day] > 0.85 * cells[-1]
    assert percent == round(100 * cells[day] / simulation.world.lattice.inside.sum())


@pytest.mark.parametrize(
    "settings",
    [
        GROWS | {"run.days": 4},
        GROWS | rule("remove", 0.1) | filled("a", 1),
        filled("b", 1) | {"cells.b.bulk": False} | GROWS,
        WALKS | filled("a", 0.7),
        WALKS | rule("divide", "count() < 150"),
        rule("divide", "x_mm < 0.05"),
        rule("divide", "r_mm < 0.15"),
    ],
    ids=["growing", "confluent", "in a tissue", "walkers", "few walkers", "one side", "stops by itself"],
)
def test_it_is_not_said_of(settings):
    assert notices(dish(SMALL | settings))[1] == []


def test_obstacles_are_no_room():
    wall = filled("b", "x_mm > 0.05") | {"cells.b.bulk": False, "cells.b.living": False}
    simulation, [(_, percent)] = notices(dish(SMALL | GROWS | wall))
    assert percent >= 90 and simulation.metrics["a"][-1] < 0.7 * simulation.world.lattice.inside.sum()


def test_the_papers_rules_say_it_on_the_command_line_after_a_resume(cli, tmp_path):
    settings = {"geometry.size_mm": 0.3, "rules.growth.division_probability": 1, "tumor.cells": 10, "run.days": 30}
    simulation, [(day, _)] = notices(small(settings))
    assert np.count_nonzero(simulation.world.is_free(np.arange(len(simulation.world.lattice)))) < 10
    (tmp_path / "full.toml").write_text(small(settings).to_toml())
    assert "filled" not in cli("run", "full.toml", "--set", "run.days=2", "--out", "run", "--no-render")[2]
    assert f"warning: by day {day} the tumor" in cli("resume", "run", "--set", "run.days=30", "--no-render")[2]


def test_a_study_says_it_once(cli, tmp_path):
    (tmp_path / "full.toml").write_text(dish(SMALL | GROWS).to_toml())
    assert len(re.findall(NOTICE, cli("ensemble", "full.toml", "--replicates", 3, "--out", "study")[2])) == 1
