"""Substances that depend on themselves, on each other and on the time, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy import integrate, sparse, special

from stromata import InputError, PluginError, Simulation, StromataError
from support import dish, write_plugin

MM2_PER_DAY = 86_400 / 1e6
SMALL = {"geometry.size_mm": 0.2, "tumor.cells": 25}
BOX = {"geometry.region": "box", "geometry.size_mm": 0.4, "tumor.cells": 0}


def substances(**tables):
    return {
        f"substances.{name}": {"use": "reaction-diffusion", "diffusivity_um2_per_s": 0, **keys}
        for name, keys in tables.items()
    }


def world_after(days, settings):
    return Simulation(dish(settings)).run(days).world


def by_scipy(world, tables, days, stops=()):
    """The method of lines in a closed region, with Python's own reading of the formulas."""
    lattice, sites = world.lattice, np.flatnonzero(world.lattice.inside)
    owners, others = lattice.neighbours(np.arange(len(lattice)))
    links = lattice.face_areas / np.linalg.norm(lattice.positions[owners] - lattice.positions[others], axis=1)
    graph = sparse.csr_matrix((links, (owners, others)))[sites][:, sites]
    laplacian = sparse.diags(1 / lattice.volumes[sites]) @ (graph - sparse.diags(graph @ np.ones(len(sites))))
    fixed = {"x_mm": lattice.positions[sites, 0], "exp": np.exp}

    def slope(day, flat):
        names = fixed | {"day": day} | dict(zip(tables, flat.reshape(len(tables), -1), strict=True))

        def total(keys, everywhere, by_type):
            on_cells = eval(str(keys.get(by_type, {}).get("a", 0)), names) * world.is_type(sites)
            return eval(str(keys.get(everywhere, 0)), names) + on_cells

        return np.concatenate([
            keys.get("diffusivity_um2_per_s", 0) * MM2_PER_DAY * (laplacian @ names[name])
            + total(keys, "source_per_day", "secretion_per_day")
            - total(keys, "decay_per_day", "uptake_per_day") * names[name]
            for name, keys in tables.items()
        ])  # fmt: skip

    values = np.concatenate([eval(str(keys.get("initial", 0)), fixed) + 0.0 * sites for keys in tables.values()])
    pattern = sparse.kron(np.ones((len(tables),) * 2), abs(laplacian))
    for span in zip((0, *stops), (*stops, days), strict=True):
        values = integrate.solve_ivp(slope, span, values, "BDF", rtol=1e-7, atol=1e-10, jac_sparsity=pattern).y[:, -1]
    return dict(zip(tables, values.reshape(len(tables), -1), strict=True))


SYSTEMS = {
    "prodrug": {
        "pro": {"initial": "x_mm > 0", "diffusivity_um2_per_s": 0.02, "uptake_per_day": {"a": 4}},
        "drug": {"diffusivity_um2_per_s": 0.1, "secretion_per_day": {"a": "4 * pro"}, "decay_per_day": 0.5},
    },
    "logistic": {"u": {"initial": 0.01, "source_per_day": "6 * u", "decay_per_day": "6 * u"}},
    "logistic in one term": {
        "u": {"initial": "0.1 + (x_mm > 0) / 2", "source_per_day": "30 * u * (1 - u)", "diffusivity_um2_per_s": 0.1}
    },
    "stiff in itself": {"u": {"initial": 0.5, "source_per_day": 2e5, "decay_per_day": "5e4 * u"}},
    "saturating": {"u": {"initial": 38, "diffusivity_um2_per_s": 0.3, "uptake_per_day": {"a": "110 / (u + 0.1)"}}},
    "quick exchange": {
        "free": {
            "initial": "x_mm > 0",
            "diffusivity_um2_per_s": 0.1,
            "decay_per_day": 3000,
            "source_per_day": "1000 * bound",
        },
        "bound": {"decay_per_day": 1000.5, "source_per_day": "3000 * free"},
    },
    "binding": {
        "u": {"initial": "2 * (x_mm > 0)", "diffusivity_um2_per_s": 0.05, "decay_per_day": "200 * v"},
        "v": {"initial": 0.6, "diffusivity_um2_per_s": 0.01, "decay_per_day": "200 * u"},
    },
    "predator and prey": {
        "prey": {"initial": 2, "source_per_day": "5 * prey", "decay_per_day": "5 * hunter"},
        "hunter": {"initial": 1, "source_per_day": "4 * prey * hunter", "decay_per_day": 4},
    },
    "a pulse on cells": {
        "u": {"diffusivity_um2_per_s": 0.02, "secretion_per_day": {"a": "exp(-((day - 0.3) / 0.002) ** 2)"}}
    },
    "a pulse that converts": {
        "u": {"source_per_day": 1},
        "v": {"source_per_day": "u * exp(-((day - 0.3) / 0.002) ** 2)", "decay_per_day": "day"},
    },
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_system_matches_a_stiff_solver_at_one_step_a_day(name):
    world = world_after(1, SMALL | substances(**SYSTEMS[name]))
    for field, truth in by_scipy(world, SYSTEMS[name], 1, (0.299, 0.301)).items():
        assert np.abs(world[field][world.lattice.inside] - truth).max() < 0.005 * truth.max()


@pytest.mark.parametrize("steps", [1, 7, 24])
@pytest.mark.parametrize(
    ("source", "total"),
    [
        ("24 * (day % 1 < 1 / 24)", 3),
        ("1e6 * (1.7 < day < 1.700001)", 1),
        ("1 + 0.05 * (day > 2.1)", 3.045),
        ("day // 0.4", 9.8),
    ],
)
def test_no_pulse_or_jump_is_passed_over(source, total, steps):
    world = world_after(3, SMALL | {"run.steps_per_day": steps} | substances(u={"source_per_day": source}))
    assert world["u"].max() == pytest.approx(total, rel=1e-3)


def test_a_source_that_travels_gives_each_site_its_time():
    world = world_after(1, SMALL | substances(u={"source_per_day": "x_mm + 0.1 < 0.2 * day"}))
    inside = world.lattice.inside
    np.testing.assert_allclose(world["u"][inside], 0.5 - 5 * world.lattice.positions[inside, 0], atol=1e-4)


@pytest.mark.parametrize("steady", [False, True])
def test_uptake_that_stops_at_a_threshold_holds_the_level_there(steady):
    oxygen = {"diffusivity_um2_per_s": 1800, "boundary": 38, "initial": 38, "steady": steady}
    oxygen["uptake_per_day"] = {"a": "1e5 * (u > 10)"}
    world = world_after(1, {"geometry.size_mm": 0.6, "tumor.cells": 500} | substances(u=oxygen))
    assert world["u", world.cells()].min() == pytest.approx(10, abs=0.15)


def test_steady_substances_that_switch_each_other_come_to_rest():
    """Cells use oxygen while there is sugar, and sugar once they lack oxygen."""
    oxygen = {"diffusivity_um2_per_s": 1800, "boundary": 38, "steady": True, "uptake_per_day": {"a": "5e4 * (v > 3)"}}
    sugar = {"diffusivity_um2_per_s": 500, "boundary": 5, "steady": True, "uptake_per_day": {"a": "5e3 * (u < 9)"}}
    world = world_after(0, {"geometry.size_mm": 0.6, "tumor.cells": 500} | substances(u=oxygen, v=sugar))
    cells, lattice = world.cells(), world.lattice
    owners, others = lattice.neighbours(range(len(lattice)))
    links = lattice.face_areas / np.linalg.norm(lattice.positions[owners] - lattice.positions[others], axis=1)
    for name, other, keys, rate, is_on in (
        ("u", "v", oxygen, 5e4, world["v"] - 3),
        ("v", "u", sugar, 5e3, 9 - world["u"]),
    ):
        flows = links * keys["diffusivity_um2_per_s"] * MM2_PER_DAY / lattice.volumes[owners]
        surplus = np.bincount(owners, flows * (world[name][others] - world[name][owners])) - rate * world[name] * (
            is_on > 0
        )
        clear = cells[np.abs(is_on[cells]) > 0.01 * world[other].max()]
        assert np.abs(surplus / np.bincount(owners, flows))[clear].max() < 1e-3 * world[name].max()
        assert 0 < (is_on[cells] > 0).mean() < 1


FALLING = {"initial": 1, "decay_per_day": 10}
FELT = {
    "its level": ("5 * u", 0.5),
    "a threshold": ("5 * (u > 0.2)", np.log(5) / 2),
    "its square": ("10 * u ** 2", 0.5),
}


@pytest.mark.parametrize("name", FELT)
def test_cells_feel_a_fields_course_through_the_step(name):
    settings = {"geometry": {"use": "square", "size_mm": 2.4}, "tumor.cells": 15000} | substances(u=FALLING)
    world = world_after(1, settings | {"rules.die": {"use": "remove", "cells": ["a"], "rate_per_day": FELT[name][0]}})
    assert -np.log(len(world.cells()) / 15000) == pytest.approx(FELT[name][1], rel=0.05)


def test_a_phase_feels_the_mean_and_what_it_writes_is_kept():
    body = """
        @attrs.frozen
        class Mine(stromata.Rule):
            needs = ("u",)
            provides = (stromata.Field("felt", on="world"),)
            def fate(self, world):
                first, second, third = world.cells()[:3]
                world["felt"] = world["u", third]
                world["u", first] += 2
                world["u", second] = 0
    """
    rising = substances(u={"initial": 1, "source_per_day": 4, "decay_per_day": 1})
    world = world_after(1, SMALL | rising | {"plugins": [write_plugin(body)], "rules.mine.use": "mine"})
    last = 4 - 3 / np.e
    assert world["felt"] == pytest.approx(4 - 3 * (1 - 1 / np.e), rel=2e-3)
    np.testing.assert_allclose(world["u", world.cells()[:3]], [last + 2, 0, last], rtol=2e-3)


@pytest.mark.parametrize("steady", [False, True])
@pytest.mark.parametrize("half_life", [0.004, 0.3])
def test_doses_give_their_exposure(half_life, steady):
    drug = {"diffusivity_um2_per_s": 100, "boundary": 3, "dose_days": [0.25, 1], "half_life_days": half_life}
    world = world_after(5, SMALL | substances(drug=drug | {"steady": steady}, sum={"source_per_day": "drug"}))
    np.testing.assert_allclose(world["sum", world.cells()], 2 * 3 * half_life / np.log(2), rtol=0.005)


@pytest.mark.parametrize("names", ["uv", "vu"])
def test_steady_substances_reach_a_joint_fixed_point_whatever_their_names(names):
    one, other = names
    steady = {"diffusivity_um2_per_s": 100, "steady": True, "decay_per_day": 1000}
    loop = {
        one: steady | {"source_per_day": f"1e4 / (1 + {other} ** 3)"},
        other: steady | {"source_per_day": f"2000 * {one}"},
    }
    follower = {
        "a_first": {"initial": f"3 * {one}"},
        "a_second": {"initial": "a_third + 1"},
        "a_third": {"initial": "1 + 0 * x_mm"},
    }
    world = world_after(0, SMALL | substances(**loop, **follower))
    root = max(np.roots([8, 0, 0, 1, -10]).real * np.isreal(np.roots([8, 0, 0, 1, -10])))
    found = [world[name, world.cells()].mean() for name in (one, other, "a_first", "a_second")]
    assert found == pytest.approx([root, 2 * root, 3 * root, 2], rel=2e-3)


@pytest.mark.parametrize("geometry", ["square", "rsa-voronoi"])
@pytest.mark.parametrize(("dimensions", "axis"), [(2, 0), (2, 1), (3, 2)])
def test_faces_of_a_box_give_a_straight_profile(geometry, dimensions, axis):
    faces = {f"{'xyz'[axis]}_min": 3, f"{'xyz'[axis]}_max": 1}
    space = BOX | {"geometry.use": geometry, "geometry.dimensions": dimensions, "geometry.spacing_um": 25}
    world = world_after(0, space | substances(u={"diffusivity_um2_per_s": 10, "steady": True, "boundary": faces}))
    np.testing.assert_allclose(world["u"], 2 - 5 * world.lattice.positions[:, axis], atol=0.003)


@pytest.mark.parametrize(
    ("diffusivity", "profile"),
    [
        ("where(x_mm < 0, 1, 99)", lambda x: np.interp(x, [-0.2, 0, 0.2], [1, 0.01, 0])),
        ("exp(10 * x_mm)", lambda x: (np.exp(-10 * x) - np.exp(-2)) / (np.exp(2) - np.exp(-2))),
        ("1 + 3 * u", lambda x: (np.sqrt(1 + 15 * (0.5 - x / 0.4)) - 1) / 3),
    ],
)
def test_a_diffusivity_can_be_a_formula(diffusivity, profile):
    keys = {"diffusivity_um2_per_s": diffusivity, "steady": True, "boundary": {"x_min": 1, "x_max": 0}}
    world = world_after(0, BOX | {"geometry.use": "square", "geometry.spacing_um": 5} | substances(u=keys))
    np.testing.assert_allclose(world["u"], profile(world.lattice.positions[:, 0]), atol=0.004)


def test_a_diffusivity_that_varies_keeps_the_mass_and_spreads_a_front():
    simulation = Simulation(dish(BOX | substances(u={"diffusivity_um2_per_s": "0.1 * u", "initial": "x_mm < -0.1"})))
    world = simulation.world
    first = world["u"] @ world.lattice.volumes
    assert simulation.run(1).world["u"] @ world.lattice.volumes == pytest.approx(first, rel=1e-6)
    assert world["u"][np.abs(world.lattice.positions[:, 0] + 0.05) < 0.01].min() > 0.1


@pytest.mark.parametrize("radius", [2, 6, 30])
@pytest.mark.parametrize(("geometry", "spacing"), [("square", 30), ("rsa-voronoi", 20), ("hexagonal", 10)])
def test_a_vessel_supplies_what_its_radius_gives_at_any_spacing(geometry, spacing, radius):
    drug = {"diffusivity_um2_per_s": 5, "at_vessels": 1, "decay_per_day": 50, "steady": True}
    space = BOX | {"geometry": {"use": geometry, "spacing_um": spacing, "size_mm": 2.4}, "run.seed": 2}
    world = world_after(
        0, space | substances(u=drug) | {"rules.blood": {"use": "vessels", "per_mm2": 0.5, "radius_um": radius}}
    )
    length, r = np.sqrt(5 * MM2_PER_DAY / 50), radius / 1000
    each = np.pi * r**2 + 2 * np.pi * r * length * special.k1(r / length) / special.k0(r / length)
    vessels = world.lattice.groups(world["vessel"]).max() + 1
    assert world["u"] @ world.lattice.volumes == pytest.approx(vessels * each, rel=0.04)


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ({"initial": 1, "source_per_day": "5 * u ** 2"}, PluginError, r"On day 0\.(19|2).*grows without limit"),
        ({"initial": 1, "decay_per_day": 3, "source_per_day": "sqrt(u - 0.5) / 99"}, StromataError, "substances.u"),
        ({"initial": 1, "source_per_day": "log(u - 2)"}, InputError, "source_per_day.*not NaN"),
        ({"initial": 1, "source_per_day": "1 - 2 * u"}, InputError, "source_per_day.*0 or more"),
        ({"source_per_day": "1 / (day > 0.5)"}, InputError, "source_per_day.*finite"),
        ({"initial": "v"}, InputError, "depend on each other"),
        (
            {"diffusivity_um2_per_s": 1, "steady": True, "boundary": 1, "source_per_day": "1e4 * u"},
            PluginError,
            "no steady state",
        ),
        (
            {"diffusivity_um2_per_s": "x_mm > 0", "steady": True, "boundary": 1, "source_per_day": 1},
            PluginError,
            "no steady state",
        ),
        ({"diffusivity_um2_per_s": 1, "boundary": {"x_min": 1}}, InputError, "no such face"),
        ({"diffusivity_um2_per_s": 1, "boundary": {"left": 1}}, InputError, "no face 'left'"),
        ({"diffusivity_um2_per_s": 1, "boundary": {"x_min": "w"}}, InputError, "no field or constant 'w'"),
    ],
)
def test_what_cannot_be_solved_is_an_error(keys, error, message):
    with pytest.raises(error, match=message):
        world_after(1, SMALL | substances(u=keys, v={"initial": "u"}))
