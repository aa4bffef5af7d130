"""With `centroid_of = "own-mass"`, the rules that build on the paper's formula treat a mass as if it were alone."""

import numpy as np
import pytest

from stromata import Event, InputError, Simulation, World, load_scenario
from stromata.kernel.calls import Calls

LEFT, RIGHT = "(x_mm + 0.3)**2 + y_mm**2 < 0.12**2", "(x_mm - 0.3)**2 + y_mm**2 < 0.12**2"


def masses(use, share, settings=None):
    rules = {
        "seed": {"use": "fill", "type": "proliferative", "share": share},
        "growth": {"use": "proliferation", "centroid_of": "own-mass"},
        "invasion": {"use": "invasion"},
        "tested": {"use": use},
    }
    tables = {"geometry": {"use": "square", "size_mm": 1.0}, "ecm": {"use": "homogeneous"}, "tumor": {"cells": 0}}
    tables["nutrient"] = {"use": "radial-gradient"}
    simulation = Simulation(load_scenario({"run": {"seed": 1}, **tables, "rules": rules}, settings))
    return simulation, simulation.scenario.components["rules.tested"], simulation._engine.worlds["rules.tested"]


def test_pressure():
    def factors(share):
        _, rule, world = masses("pressure", share)
        sites, cells = world.lattice.neighbours(world.edge())
        pairs = world.is_type(cells) & (world.lattice.positions[cells, 0] < 0)
        event = Event(cells[pairs], sites[pairs], np.full(pairs.sum(), 0.01))
        return np.concatenate([rule.scale_division(world, event), rule.scale_mutation(world, event)])

    assert np.ptp(factors(LEFT)) > 1
    np.testing.assert_allclose(factors(f"{LEFT} or {RIGHT}"), factors(LEFT))


def test_pressure_takes_the_place_of_the_papers_formula_in_every_mass(monkeypatch):
    def scaled(self, event, cells, targets, value, **options):
        result = plain(self, event, cells, targets, value, **options)
        if event == "division":
            seen.append((world["compression"], world["ecm_density", targets], result, value))
        return result

    seen, plain = [], Calls.scaled
    monkeypatch.setattr(Calls, "scaled", scaled)
    monkeypatch.setattr("stromata_extra.extensions.pressure._protrusion", lambda *_: (0, 0))
    simulation, _, world = masses("pressure", f"{LEFT} or {RIGHT}", {"rules.growth.division_probability": 0.3})
    simulation.step()
    k, density, result, proposed = seen[0]
    assert np.ptp(proposed) > 0.001
    np.testing.assert_allclose(result, 0.3 * (1 - 2 * 0.45 * (k - 1) - k * density), rtol=1e-5)


def test_stress_invasion(monkeypatch):
    def decide(world, event, cells, probability):
        chances.append(probability[world.lattice.positions[cells, 0] < 0])
        return np.zeros(len(cells), bool)

    chances = []
    monkeypatch.setattr(World, "decide", decide)
    for share in (LEFT, f"{LEFT} or {RIGHT}"):
        _, rule, world = masses("stress-invasion", share)
        rule.fate(world)
    assert np.ptp(chances[0]) > 0
    np.testing.assert_allclose(*chances)


def test_pressure_refuses_a_division_that_is_not_the_papers():
    divide = {"use": "divide", "cells": ["proliferative"], "rate_per_day": 1}
    with pytest.raises(InputError, match="cannot act on a rule with a rate"):
        masses("pressure", LEFT, {"rules.growth": False, "rules.divide": divide})[0].step()
