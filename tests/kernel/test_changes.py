"""`change`, `draw` and cells that are vessels, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

from models import CROWD, after, binomial, fill, mine, rules
from stromata import InputError, Simulation, load_scenario
from support import dish

TINY = {"geometry.size_mm": 0.1, "tumor.cells": 5}
LATTICES = ["rsa-voronoi", "square"]
WALKING = rules(roam={"use": "walk", "rate_per_day": 5})


def change(name, per_day, **keys):
    return {f"rules.{name}": {"use": "change", "per_day": per_day, **keys}}


def substance(name, **keys):
    return {f"substances.{name}": {"use": "reaction-diffusion", "diffusivity_um2_per_s": 0, **keys}}


def scipy_solution(formulas, first, days):
    def rates(day, values):
        names = {**dict(zip(formulas, values, strict=True)), "day": day, "sin": np.sin, "pi": np.pi}
        return [eval(formula, names) for formula in formulas.values()]

    return integrate.solve_ivp(
        rates, (0, days), first, "LSODA", rtol=1e-9, atol=1e-30 if "x" in formulas else 1e-12, max_step=0.004
    ).y[:, -1]


NETWORKS = {
    "oscillator": ({"u": "4 * u - 4 * u * v", "v": "6 * u * v - 6 * v"}, [2, 1]),
    "stiff": ({"u": "-1e6 * u + 3e5 * v", "v": "1e6 * u - 3e5 * v - v", "w": "v - w"}, [1, 0, 0]),
    "forced": ({"u": "5 * sin(2 * pi * day) - u", "v": "-u * u"}, [0, 0]),
    "pulsed": ({"u": "100 * (0.3 < day % 1 < 0.31) - u"}, [0]),
    "in moles": ({"u": "1e-15 - 3 * u", "v": "u - v", "w": "v - w", "x": "w"}, [0, 0, 0, 0]),
    "switching": ({"u": "1 - 3 * v", "v": "2 * (u > 0.5) - v"}, [0, 0]),
}


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize("where", [{}, {"cells": ["a"]}], ids=["on sites", "in walking cells"])
def test_a_network_agrees_with_scipy(name, where):
    (formulas, first), settings = NETWORKS[name], TINY | (WALKING if where else {})
    for field, value in zip(formulas, first, strict=True):
        settings |= change(field, formulas[field], initial=value, **where)
    world, truth = Simulation(dish(settings)).run(5).world, scipy_solution(formulas, first, 5)
    for field, value in zip(formulas, truth, strict=True):
        assert world[field, world.cells()] == pytest.approx([value] * 5, abs=0.002 * np.abs(truth).max())


@pytest.mark.parametrize("repair", [0.5, 500])
def test_damage_follows_a_drug_through_a_long_step(repair):
    settings = substance("drug", initial=1, decay_per_day=2) | change(
        "damage", f"drug - {repair} * damage", cells=["a"]
    )
    world = Simulation(dish(TINY | WALKING | settings)).run(1).world
    assert world["damage", world.cells()] == pytest.approx((np.exp(-2) - np.exp(-repair)) / (repair - 2), rel=0.004)


@pytest.mark.parametrize("lattice", LATTICES)
def test_an_enzyme_that_digests_the_ecm_which_slows_and_binds_it_agrees_with_scipy(lattice):
    settings = {"geometry": {"use": lattice, "size_mm": 0.2, "spacing_um": 20}, "tumor.cells": 0, "ecm.use": "random"}
    keys = {"diffusivity_um2_per_s": "0.02 * (1.2 - ecm_density)", "decay_per_day": "2 * ecm_density"}
    settings |= substance("enzyme", initial="exp(-(r_mm / 0.05) ** 2)", **keys)
    simulation = Simulation(dish(settings | change("digest", "-6 * enzyme * ecm_density", field="ecm_density")))
    world, grid = simulation.world, simulation.world.lattice
    sites = np.repeat(np.arange(len(grid)), np.diff(grid.neighbour_starts))
    others = grid.neighbour_sites
    faces = (
        grid.face_areas
        / np.linalg.norm(grid.positions[sites] - grid.positions[others], axis=1)
        * grid.inside[sites]
        * grid.inside[others]
    )

    def rates(_, values):
        enzyme, ecm = values.reshape(2, -1)
        own = 0.02 * 0.0864 * (1.2 - ecm)
        flux = faces * 2 / (1 / own[sites] + 1 / own[others]) * (enzyme[others] - enzyme[sites])
        return np.append(np.bincount(sites, flux) / grid.volumes - 2 * ecm * enzyme, -6 * enzyme * ecm)

    truth = integrate.solve_ivp(rates, (0, 2), np.append(world["enzyme"], world["ecm_density"]), rtol=1e-7).y[:, -1]
    simulation.run(2)
    for name, values in zip(("enzyme", "ecm_density"), truth.reshape(2, -1), strict=True):
        assert world[name, grid.inside] == pytest.approx(values[grid.inside], abs=0.005 * values.max())


@pytest.mark.parametrize("rate", [1, 200, 1e5])
@pytest.mark.parametrize("where", [{}, {"cells": ["a"]}])
def test_an_exchange_with_a_substance_keeps_its_total(rate, where):
    out, back = ({"a": rate}, {"a": f"{rate / 2} * bound"}) if where else (rate, f"{rate / 2} * bound")
    keys = dict(
        zip(
            ("uptake_per_day", "secretion_per_day") if where else ("decay_per_day", "source_per_day"),
            (out, back),
            strict=True,
        )
    )
    settings = substance("free", initial=1, **keys) | change("bound", f"{rate} * (free - bound / 2)", **where)
    world = Simulation(dish(TINY | settings)).run(2).world
    truth = linalg.expm(2 * rate * np.array([[-1, 0.5], [1, -0.5]]))[:, 0]
    assert [world[name, world.cells()].mean() for name in ("free", "bound")] == pytest.approx(truth, abs=0.003)


def test_a_quick_exchange_does_not_leak_while_its_total_decays():
    settings = substance("free", initial=1, decay_per_day=1e4 + 1, source_per_day="1e4 * bound")
    world = Simulation(dish(TINY | settings | change("bound", "1e4 * (free - bound)", initial=1))).run(1).world
    assert world["bound", world.cells()] == pytest.approx(np.exp(-0.5), rel=0.004)


def test_a_value_far_below_its_fields_peak_grows_as_it_should():
    world = Simulation(dish(TINY | change("u", "3 * u * (1 - u)", initial="where(x_mm > 0, 1, 1e-7)"))).run(5).world
    assert world["u", world.lattice.inside].min() == pytest.approx(1 / (1 + 1e7 * np.exp(-15)), rel=0.003)


def test_changes_of_a_field_add_up_and_stop_at_its_limits():
    settings = {"ecm": {"use": "homogeneous", "density": 0.5}} | substance("c", initial=1)
    settings |= change("lay", "x_mm * 10", field="ecm_density") | change("more", 0.1, field="ecm_density", cells=["a"])
    settings |= change("drain", "x_mm * 20", field="c")
    world = Simulation(dish(TINY | settings)).run(2).world
    x, is_cell = world.lattice.positions[world.lattice.inside, 0], world.is_type(world.lattice.inside)
    assert world["ecm_density", world.lattice.inside] == pytest.approx(
        np.clip(20 * x + np.where(is_cell, 0.2, 0.5), 0, 1), abs=1e-4
    )
    assert world["c", world.lattice.inside] == pytest.approx(np.maximum(1 + 40 * x, 0), abs=0.005)


def test_a_rate_feels_a_change_within_the_step_and_a_daughter_inherits_it():
    dying = change("damage", 2, cells=["a"]) | rules(die={"use": "remove", "rate_per_day": "damage"})
    assert after(1, CROWD | dying)["a"] == binomial(8000, np.exp(-1))
    growing = change("damage", 2, cells=["a"]) | rules(grow={"use": "divide", "rate_per_day": 2})
    world = Simulation(dish(growing)).run(2).world
    assert len(world.cells()) > 200
    assert world["damage", world.cells()] == pytest.approx(4)


def test_what_cells_have_cleared_is_digested_as_the_rest_is():
    settings = {"ecm": {"use": "homogeneous", "density": 0.5}} | change(
        "digest", "-(ecm_density**2)", field="ecm_density"
    )
    world = (
        Simulation(dish(settings | rules(roam={"use": "walk", "rate_per_day": 9, "towards": {"ecm_density": 5}})))
        .run(2)
        .world
    )
    assert (world["ecm_density"] + world["cleared_ecm_density"])[world.lattice.inside] == pytest.approx(0.25, rel=1e-3)


def test_a_cell_that_enters_gets_the_initial_value():
    entering = {"rules.come": {"use": "enter", "type": "a", "rate_per_day": 50}} | fill(0.01)
    world = (
        Simulation(
            dish(entering | change("mark", 0, cells=["a"], initial="2 + x_mm + c") | substance("c", initial="y_mm**2"))
        )
        .run(1)
        .world
    )
    x, y = world.lattice.positions[world.cells()].T
    assert world["mark", world.cells()] == pytest.approx(2 + x + y**2)


def test_a_value_that_chatters_about_a_threshold_stays_there():
    world = Simulation(dish(TINY | change("u", "where(u > 1, -3, 2)", cells=["a"]))).run(3).world
    assert world["u", world.cells()] == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (change("u", "u**2", initial=2), r"on day 0\.(4999|5).*'u' grows without limit"),
        (change("u", "log(u - 1)"), "per_day.*must be a finite number"),
        (change("u", 1, field="nothing"), "no field 'nothing'"),
        (change("u", 1, field="ecm_density", initial=1) | {"ecm.use": "random"}, "initial is for a new field"),
        (change("u", 1, field="n") | rules(n={"use": "counter", "counts": "divisions"}), "'n' cannot change smoothly"),
        (change("u", 1, field="n") | rules(n={"use": "counter", "counts": "days"}), "'n' already runs on"),
    ],
)
def test_a_bad_change_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        after(1, TINY | settings)


@pytest.mark.parametrize("distribution", ["uniform", "normal"])
@pytest.mark.parametrize("by_python", [False, True])
def test_each_cell_draws_a_number_at_birth_and_keeps_it(distribution, by_python):
    drawing = {"rules.luck": {"use": "draw", "distribution": distribution}, "tumor.cells": 300}
    growing = rules(grow={"use": "divide", "rate_per_day": 1}) | WALKING
    simulation = Simulation(
        load_scenario("noninvasive", drawing | {"geometry.size_mm": 1.5}) if by_python else dish(drawing | growing)
    )
    first = simulation.world["luck", simulation.world.cells()]
    last = simulation.run(8).world["luck", simulation.world.cells()]
    assert len(set(last)) == len(last) > 400
    assert set(first) < set(last)
    assert stats.kstest(last, distribution.removesuffix("al")).pvalue > 0.001


@pytest.mark.parametrize("lattice", LATTICES)
def test_a_wall_of_vessel_cells_supplies_as_a_held_boundary_would(lattice):
    settings = {"geometry": {"use": lattice, "size_mm": 0.8, "region": "box"}, "tumor.cells": 0, "cells.b.vessel": True}
    settings |= substance("c", diffusivity_um2_per_s=1e4 / 86400, decay_per_day=1, steady=True, at_vessels=3)
    simulation = Simulation(
        dish(settings | fill("x_mm < -0.2") | rules(open={"use": "convert", "to": "b", "after_days": 0.5}))
    )
    world = simulation.world
    assert world["c"].max() == 0
    simulation.run(2)
    assert world["c", world.cells()] == pytest.approx(3, rel=0.002)
    beyond = world.lattice.positions[:, 0] > -0.15
    depth = 0.4 - world.lattice.positions[beyond, 0]
    assert world["c", beyond] == pytest.approx(
        3 * np.cosh(depth / 0.1) / np.cosh(6 + 0.0158 / 2 / 0.1), rel=0.07, abs=0.003
    )


def test_a_lone_vessel_cell_supplies_as_a_vessel_of_a_fifth_of_the_spacing_and_lets_cells_in():
    settings = {
        "geometry": {"use": "square", "size_mm": 1.5, "spacing_um": 25},
        "tumor.cells": 1,
        "cells.a.vessel": True,
    }
    settings |= substance("c", diffusivity_um2_per_s=1e4 / 86400, decay_per_day=1, steady=True, at_vessels=1)
    settings |= {"rules.come": {"use": "enter", "type": "b", "rate_per_day": 50, "at": "vessels"}}
    world = Simulation(dish(settings)).run(1).world
    assert world["c"] @ world.lattice.volumes == pytest.approx(
        2 * np.pi * 0.005 * 0.1 * special.k1(0.05) / special.k0(0.05), rel=0.03
    )
    assert world.cells("b").tolist() == sorted(world.lattice.neighbours(world.cells("a"))[1])


@pytest.mark.parametrize(
    ("per_day", "rests"),
    [
        ("-neighbours() * ecm_density", True),
        ("0.1 * (x_mm > 0.45) + 0.2 * neighbours(b) - 0.3 * enzyme * ecm_density", True),
        ("-0.1 * (count(a) != 6)", False),
        ("-0.1 * (0.4 < day < 0.5)", False),
    ],
)
def test_passing_over_sites_at_rest_changes_no_bit(per_day, rests):
    settings = {"tumor.cells": 6, "tumor.mix": {"b": 0.5}, "cells.b.bulk": False}
    settings |= {"ecm": {"use": "homogeneous", "density": 0.5}} | change("digest", per_day, field="ecm_density")
    settings |= rules(
        roam={"use": "walk", "cells": ["a", "b"], "rate_per_day": 30}, grow={"use": "divide", "rate_per_day": 2}
    )
    settings |= substance("enzyme", secretion_per_day={"a": 1}) if "enzyme" in per_day else {}
    quick, plain = Simulation(dish(settings)), Simulation(dish(settings))
    plain._engine._network._unrest = None
    np.testing.assert_equal(quick.run(1)._state.contents(), plain.run(1)._state.contents())
    unrest = quick._engine._network._unrest
    assert (unrest is not None and len(unrest.sites()) < 0.7 * quick.world.lattice.inside.sum()) == rests


def test_a_far_site_that_a_reaction_writes_to_starts_to_change_at_once():
    writing = mine("""
        needs = ("level",)
        def after_move(self, world, event): world["level", np.flatnonzero(world.lattice.inside)[:1]] = 1
    """)
    settings = {"tumor.cells": 1} | WALKING | writing | change("level", "level", initial=0)
    world = Simulation(dish(settings)).run(1).world
    assert world["level"].max() > 1
