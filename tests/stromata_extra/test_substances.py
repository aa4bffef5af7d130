import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stromata
from stromata import InputError, PluginError, Simulation
from support import assert_same_run, dish, write_plugin


def with_substance(more=None, **keys):
    return dish({"substances.c": {"use": "reaction-diffusion", "diffusivity_um2_per_s": 1.0, **keys}, **(more or {})})


def mass(world):
    return (world["c"] * world.lattice.volumes)[world.lattice.inside].sum()


@given(
    st.sampled_from([1e-3, 1, 3000]),
    st.sampled_from([1, 24]),
    st.sampled_from(["square", "hexagonal", "rsa-voronoi"]),
    st.integers(2, 3),
)
def test_a_closed_region_keeps_its_mass_at_any_step(diffusivity, steps, lattice, dimensions):
    more = {"run.steps_per_day": steps, "geometry": {"use": lattice, "dimensions": dimensions, "size_mm": 0.2}}
    keys = {"initial": "100 * (x_mm > 0.05)", "secretion_per_day": {"a": 7}, "diffusivity_um2_per_s": diffusivity}
    simulation = Simulation(with_substance(more, **keys))
    world, first = simulation.world, mass(simulation.world)
    simulation.step()
    assert mass(world) == pytest.approx(first + 7 * world.lattice.volumes[world.cells()].sum() / steps, rel=1e-10)
    assert 0 <= world["c"].min() <= world["c"].max() <= 107.1


@pytest.mark.parametrize("steps", [1, 1440])
@pytest.mark.parametrize("diffusivity", [0, 100])
def test_decay_and_a_source_are_exponential_at_any_step(steps, diffusivity):
    keys = {"initial": 5, "decay_per_day": 2, "source_per_day": 2, "diffusivity_um2_per_s": diffusivity}
    world = Simulation(with_substance({"run.steps_per_day": steps, "geometry.size_mm": 0.2}, **keys)).run(1).world
    np.testing.assert_allclose(world["c"][world.lattice.inside], 1 + 4 * np.exp(-2), rtol=1e-3)


def test_following_a_fast_substance_in_time_gives_its_steady_state():
    keys = {"diffusivity_um2_per_s": 1800, "boundary": 38, "uptake_per_day": {"a": "30000 / (1 + c / 20)"}}
    steady, timed = (
        Simulation(with_substance({"run.steps_per_day": 24}, steady=each, **keys)).run(1) for each in (True, False)
    )
    np.testing.assert_allclose(timed.world["c"], steady.world["c"], atol=0.1)
    np.testing.assert_allclose(Simulation(with_substance(steady=True, **keys)).world["c"], steady.world["c"], atol=0.1)
    assert steady.world["c"].min() < 30


@pytest.mark.parametrize("way_in", ["boundary", "at_vessels"])
@pytest.mark.parametrize("steps", [1, 6])
def test_doses_give_their_level_and_their_exposure_at_any_step(way_in, steps):
    more = {"rules.vessels": {"use": "vessels", "per_mm2": 10}, "run.steps_per_day": steps, "geometry.size_mm": 0.5}
    more["substances.total"] = {"use": "reaction-diffusion", "diffusivity_um2_per_s": 0, "source_per_day": "c"}
    simulation = Simulation(with_substance(more, **{way_in: 3}, dose_days=[1, 2.3], half_life_days=0.5, steady=True))
    world = simulation.world
    levels = [simulation.run(day).world["c", world.cells()].mean() for day in (1, 2, 3)]
    assert levels == pytest.approx([0, 3 / 4, 3 / 16 + 3 * 0.5**1.4], rel=0.002)
    assert simulation.run(7).world["total", world.cells()].mean() == pytest.approx(2 * 3 * 0.5 / np.log(2), rel=0.005)


def test_a_python_rule_adds_a_source_and_it_all_resumes_draws_and_exports():
    body = """
        @attrs.frozen
        class Mine(stromata.Rule):
            provides = (stromata.Field("leak"),)
            def environment(self, world): world["leak", world.cells()] = world.day
    """
    more = {"plugins": [write_plugin(body)], "rules.mine.use": "mine", "substances.fixed.use": "radial-gradient"}
    whole, part = (
        stromata.run(with_substance(more | {"run.days": days}, source_per_day="leak"), render=False) for days in (5, 2)
    )
    assert_same_run(whole, stromata.resume(part.folder, {"run.days": 5}, render=False))
    last, volumes = whole.snapshot(), whole.lattice.volumes
    assert last["c"] @ volumes == pytest.approx(10 * volumes[last.cells()].sum())
    assert last["fixed"].max() >= 1
    assert stromata.draw(whole, field="c", pixels=100).exists()
    assert "c" in (stromata.export(whole, days=[5]) / "cells.csv").read_text().splitlines()[0].split(",")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"boundary": "open"}, "no field or constant 'open'"),
        ({"boundary": -1}, "boundary: must be 0 or more"),
        ({"uptake_per_day": {"z": 1}}, "uptake_per_day: there is no cell type 'z'"),
        ({"uptake_per_day": {"a": [1]}}, "uptake_per_day: a: must be a number or formula"),
        ({"uptake_per_day": 1}, "must be a table"),
        ({"at_vessels": 1}, "needs 'vessel'"),
        ({"dose_days": [1], "half_life_days": 1}, "no way in"),
        ({"boundary": 1, "half_life_days": 1}, "go together"),
    ],
)
def test_a_substance_that_makes_no_sense_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        with_substance(**keys)


def test_a_closed_steady_substance_needs_a_sink_for_its_sources():
    with pytest.raises(PluginError, match="no steady state"):
        Simulation(with_substance(steady=True, secretion_per_day={"a": 1}))
    world = Simulation(with_substance(steady=True, initial="x_mm > 0")).world
    np.testing.assert_allclose(world["c"][world.lattice.inside], 0.5, atol=0.01)
