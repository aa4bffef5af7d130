"""The substances' solver against SciPy's direct one, above all where it leaves a part of the region alone."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import stromata
from stromata import Simulation
from stromata.space.finite_volumes import FiniteVolumes, link_conductances
from stromata.space.multigrid import cycle, errors
from stromata.support.threads import thread_limit
from support import assert_same_run, dish, write_plugin

GROWTH = {"rules.grow": {"use": "divide", "cells": ["a"], "rate_per_day": 0.9}}
OXYGEN = {"diffusivity_um2_per_s": 1000, "boundary": 1, "initial": 1, "uptake_per_day": {"a": 3000}, "steady": True}
SIGNAL = {"diffusivity_um2_per_s": 10, "secretion_per_day": {"a": 1}, "decay_per_day": 200, "steady": True}


def wide(keys, more=None, use="square"):
    """A small tumor at the centre of 50 blocks or so."""
    geometry = {"use": use, "size_mm": 1.2, "spacing_um": 10}
    tables = {"geometry": geometry, "run.steps_per_day": 24, "tumor.cells": 60, **GROWTH, **(more or {})}
    return dish({"substances.c": {"use": "reaction-diffusion", **keys}, **tables})


def solved_directly(volumes, rates, held, inertia, start):
    lattice, sites = volumes._lattice, volumes.sites
    faces = link_conductances(lattice) / lattice.spacing ** (lattice.dimensions - 2)
    links = sparse.csr_matrix((faces, lattice.neighbour_sites, lattice.neighbour_starts))[sites][:, sites]
    loss, gain = np.full(len(lattice), rates.other_loss), np.full(len(lattice), rates.other_gain)
    loss[rates.sites], gain[rates.sites] = rates.loss, rates.gain
    weights = volumes.volumes / volumes.quickest_exchange
    diagonal, load = weights * (loss[sites] + inertia) + links.sum(axis=1).A1, weights * (gain + inertia * start)[sites]
    for inlet, values in zip(volumes.inlets, held, strict=True):
        np.add.at(diagonal, inlet.rows, inlet.conductances)
        np.add.at(load, inlet.rows, inlet.conductances * values)
    return spsolve((sparse.diags(diagonal) - links).tocsc(), load)


@pytest.fixture(autouse=True)
def small_regions_count_as_large(monkeypatch):
    monkeypatch.setattr(errors, "FEWEST_ROWS", 0)
    monkeypatch.setattr(cycle, "SHARED_ROWS", 200)


@pytest.fixture
def solves(monkeypatch):
    """For each solve: the true values, the solver's, and the share of the sites that it changed."""
    solve, found = FiniteVolumes.solve, []

    def checked(self, field, rates, held, inertia, start, accuracy):
        true, before = solved_directly(self, rates, held, inertia, start), field[self.sites]
        move = solve(self, field, rates, held, inertia, start, accuracy)
        found.append((true, field[self.sites], np.mean(field[self.sites] != before)))
        return move

    monkeypatch.setattr(FiniteVolumes, "solve", checked)
    return found


def worst(solves):
    return max(np.abs(values - true).max() / true.max() for true, values, _ in solves)


@pytest.mark.parametrize("keys", [{"nutrient": {"use": "diffusion", "penetration_um": um}} for um in (10, 300)] + [
    {"nutrient": {"use": "diffusion", "penetration_um": 40, "vessels_per_mm2": 9, "fed_by_boundary": False}},
    {"nutrient": {"use": "diffusion", "penetration_um": 10}, "geometry": {"dimensions": 3, "size_mm": 0.26}},
    {"nutrient": {"use": "diffusion"}, "geometry": {"use": "square", "dimensions": 3, "size_mm": 0.26}},
])  # fmt: skip
def test_it_meets_its_tolerance(keys, solves):
    Simulation(dish(keys | GROWTH)).run(5)
    assert len(solves) >= 6
    assert worst(solves) < 1e-3


@pytest.mark.parametrize(("use", "keys"), [("square", OXYGEN), ("hexagonal", SIGNAL), ("rsa-voronoi", OXYGEN)])
def test_what_it_leaves_alone_stays_within_the_tolerance(use, keys, solves):
    Simulation(wide(keys | {"decay_per_day": 2000}, use=use)).run(0.5)
    assert min(changed for *_, changed in solves if changed) < 2 / 3
    assert worst(solves) < 1e-3


def test_a_signal_that_fills_a_closed_region_meets_it_too(solves):
    """Its level as a whole is held so weakly that the cycle hardly sees an error in it."""
    keys, ball = SIGNAL | {"decay_per_day": 1}, {"geometry.dimensions": 3, "geometry.size_mm": 0.13}
    Simulation(wide(keys, ball | {"rules.grow.rate_per_day": 1, "tumor.cells": 30})).run(0.75)
    assert worst(solves) < 1e-3


def test_a_faint_signal_far_from_its_source_is_right_too(solves):
    Simulation(wide(SIGNAL)).run(0.5)
    true, values, _ = solves[-1]
    is_faint = (true / true.max() > 1e-4) & (true / true.max() < 1e-3)
    assert is_faint.sum() > 1000
    np.testing.assert_allclose(values[is_faint], true[is_faint], rtol=0.2)


def test_a_quick_substance_is_as_if_steady():
    keys, small = OXYGEN | {"decay_per_day": 400}, {"geometry.size_mm": 0.7}
    steady, timed = (Simulation(wide(keys | {"steady": each}, small)).run(0.5).world["c"] for each in (True, False))
    np.testing.assert_allclose(timed, steady, atol=2e-3)


def test_a_spill_far_from_the_cells_is_followed_in_time():
    spill = """
        @attrs.frozen
        class Mine(stromata.Rule):
            needs = ("c",)
            def fate(self, world):
                if world.day == 0.125:
                    world["c", np.flatnonzero(world.lattice.inside & (world.lattice.positions[:, 0] > 0.4))] = 3.0
    """
    keys = {"diffusivity_um2_per_s": 0.01, "initial": 1, "decay_per_day": 100, "source_per_day": 100}
    world = Simulation(wide(keys, {"plugins": [write_plugin(spill)], "rules.mine.use": "mine"})).run(5 / 24).world
    is_spilled = world.lattice.inside & (world.lattice.positions[:, 0] > 0.45)
    np.testing.assert_allclose(world["c"][is_spilled], 1 + 2 * np.exp(-100 / 24), atol=3e-3)


def test_a_slow_change_far_from_the_cells_is_not_lost():
    keys = {"diffusivity_um2_per_s": 0.01, "initial": 1, "decay_per_day": 0.002, "uptake_per_day": {"a": 0.1}}
    world = Simulation(wide(keys)).run(1).world
    is_far = world.lattice.inside & (np.hypot(*world.lattice.positions.T) > 0.4)
    np.testing.assert_allclose(1 - world["c"][is_far], 0.002, rtol=0.02)


def test_what_it_keeps_between_steps_and_its_threads_change_nothing():
    keys, hunger = OXYGEN | {"decay_per_day": 2000}, {"rules.grow.rate_per_day": "4 * c"}
    whole, part = (wide(keys, hunger | {"run.days": days}) for days in (2, 1))
    with thread_limit(1):
        stromata.run(whole, "whole", render=False)
    stromata.run(part, "parts", render=False)
    assert_same_run(stromata.resume("parts", {"run.days": 2}, render=False), stromata.open_run("whole"))
