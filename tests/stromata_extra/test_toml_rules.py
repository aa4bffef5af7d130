import numpy as np
import pytest

import stromata
from stromata import InputError, Simulation
from support import dish, small

WIDE = {"geometry.size_mm": 2.0}


def rule(use, cells="a", **keys):
    return {f"rules.{use}": {"use": use, **({"cells": [cells]} if cells else {}), **keys}}


@pytest.mark.parametrize("steps", [1, 10])
def test_conversion_is_exponential_at_any_step(steps, caplog):
    settings = rule("convert", to="b", rate_per_day=1.2) | WIDE | {"tumor.cells": 8000, "run.steps_per_day": steps}
    assert Simulation(dish(settings)).run(2).measure()["a"] == pytest.approx(8000 * np.exp(-2.4), rel=0.1)
    assert not caplog.text


def test_a_daughter_takes_another_type_by_her_own_rule_alone():
    settings = rule("divide", rate_per_day=0.5, push_um=900, daughter="b", daughter_probability=0.25) | WIDE
    last = Simulation(dish(settings | {"tumor.cells": 2000})).run(2).measure()
    assert (last["a"], last["b"]) == pytest.approx((2000 * np.exp(0.75), 2000 * np.expm1(0.75) / 3), rel=0.1)
    other = {"rules.divide.rate_per_day": 0, "rules.other": {"use": "divide", "cells": ["a"], "rate_per_day": 1}}
    assert Simulation(dish(settings | other)).run(2).measure()["b"] == 0


@pytest.mark.parametrize("steps", [1, 24])
def test_counters_limit_a_lineage_and_a_life(steps):
    settings = rule("divide", rate_per_day="8 * (generation < 3)", push_um=900) | {"run.steps_per_day": steps}
    settings |= {"rules.generation": {"use": "counter", "counts": "divisions"}}
    world = Simulation(dish(settings | {"rules.age": {"use": "counter", "counts": "days"}})).run(4).world
    assert world["generation", world.cells()].tolist() == [3] * 800
    assert (world["age", world.cells()].max(), world["age", world.cells()].min() > 1) == (4, True)


def test_tissue_fills_the_region_and_only_a_replacing_tumor_invades_it():
    def counts(**keys):
        return Simulation(dish(rule("fill", None, type="b") | rule("divide", rate_per_day=0.5, **keys))).run()

    held, invading = counts(), counts(replace=["b"]).measure()
    assert (held.measure()["a"], len(held.world.cells())) == (100, held.world.lattice.inside.sum())
    assert invading["a"] > 300
    assert invading["a"] + invading["b"] == held.world.lattice.inside.sum()


@pytest.mark.parametrize("geometry", [{}, {"region": "box"}, {"dimensions": 3, "size_mm": 0.4}])
@pytest.mark.parametrize("at", ["boundary", "vessels"])
def test_cells_enter_at_their_rate_and_place(at, geometry):
    settings = rule("enter", None, type="b", at=at, rate_per_day=50) | rule("vessels", None, per_mm2=60)
    world = Simulation(dish(settings | {"geometry": geometry, "run.steps_per_day": 2})).run(3).world
    cells, points = world.cells("b"), world.lattice.positions[world.cells("b")]
    assert len(cells) == pytest.approx(150, abs=35)
    if at == "vessels":
        assert world.lattice.nearest(cells, world["vessel"])[1].max() < 0.03
    else:
        reach = np.linalg.norm(points, np.inf if geometry.get("region") else 2, axis=1)
        assert reach.min() > world.lattice.box[1, 0] - 0.03


@pytest.mark.parametrize("steps", [1, 8])
def test_killers_kill_at_their_rate_until_they_are_spent(steps):
    settings = WIDE | {"tumor.cells": 0, "run.steps_per_day": steps, "cells.dead.colour": "black"}
    settings |= {"rules.first": {"use": "fill", "type": "a", "share": 0.05}, "rules.then": {"use": "fill", "type": "b"}}
    settings |= rule("kill", targets=["b"], rate_per_day=0.8, to="dead")
    last = Simulation(dish(settings)).run(2).measure()
    assert last["dead"] == pytest.approx(1.6 * last["a"], rel=0.1)
    spent = (
        Simulation(dish(settings | {"cells.spent.colour": "grey", "rules.kill.killer_to": "spent"})).run(2).measure()
    )
    assert spent["spent"] == spent["dead"] == pytest.approx(last["a"] * -np.expm1(-1.6), rel=0.1)


def test_cells_that_degrade_the_ecm_can_walk_and_divide_into_it():
    settings = {"ecm": {"use": "homogeneous", "density": 0.8}, "run.steps_per_day": 2}
    settings |= rule("walk", rate_per_day=2, into="ecm_density < 0.2") | rule(
        "divide", rate_per_day=1, into="ecm_density < 0.2"
    )
    first = Simulation(dish(settings)).world.cells()
    assert Simulation(dish(settings)).run().world.cells().tolist() == first.tolist()
    assert len(Simulation(dish(settings | rule("degrade", rate_per_day=1))).run().world.cells()) > 300
    world = Simulation(dish(settings | rule("degrade", rate_per_day=0.1))).run(2).world
    np.testing.assert_allclose(
        world["ecm_density", world.edge()], 0.8 * np.exp(-0.2 * world.bulk_contacts(world.edge())), rtol=1e-5
    )


def test_own_types_mix_with_the_papers_rules():
    settings = {"cells.killer": {"colour": "blue", "bulk": False, "erases_ecm": False}}
    settings |= rule("fill", None, type="killer", share=0.1) | rule("walk", "killer", rate_per_day=3)

    def invasive(rate):
        return (
            Simulation(small(settings | rule("kill", "killer", targets=["invasive"], rate_per_day=rate)))
            .run()
            .measure()["invasive"]
        )

    assert invasive(1) < 0.5 * invasive(0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (rule("walk"), "give one of"),
        ({"cells.a.invasive": True}, "set bulk = false"),
        (rule("walk", rate_per_day=1, towards={"b": 1}), "towards: there is no field 'b'"),
        (rule("divide", rate_per_day=1, push_um=10), "no further than a neighbour"),
        (rule("divide", rate_per_day=1, daughter_probability=0.5), "needs daughter"),
        (rule("divide", rate_per_day=1, push_um=50, into=1), "cannot steer a push"),
        (rule("convert", to="a", rate_per_day=1), "other than 'a'"),
        ({"rules.x": {"use": "remove", "cells": [], "rate_per_day": 1}}, "cells is empty"),
        (rule("enter", None, type="a", at="vessels", rate_per_day=1), "needs 'vessel'"),
    ],
)
def test_a_setting_that_would_not_act_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        dish(settings)


def test_the_melanoma_spheroid_grows_a_core_and_levels_off():
    metrics = Simulation(stromata.load_scenario("melanoma-spheroid", {"run.days": 40})).run().metrics
    outer, necrotic = 1000 * metrics["outer_radius_mm"], 1000 * metrics["necrotic_radius_mm"]
    assert (outer[0], outer[18], necrotic[18]) == pytest.approx((185, 350, 260), rel=0.12)
    assert abs(outer[40] - outer[30]) < 15


def test_a_type_that_is_declared_invasive_counts_as_the_papers_does():
    def outcome(name, **keys):
        settings = {f"cells.{name}": {"colour": "green", "bulk": False, **keys}, "metrics.shape.use": "morphology"}
        settings |= rule("fill", None, type=name, share="(abs(y_mm) < 0.015) * (0 < x_mm < 0.4)")
        settings |= rule("drug", None, days=[0], kill_rate=2) | {"metrics.spread.use": "spread", "run.days": 1}
        run = stromata.run(dish(settings), render=False)
        metrics = [values.tolist() for values in (run.metrics[key] for key in (name, "invasion_ratio", "packing"))]
        return metrics, [kind.invasive for kind in run.cell_types if kind.name == name]

    assert (
        outcome("roamer", invasive=True)
        == outcome("invasive")
        != outcome("roamer")
        == outcome("invasive", invasive=False)
    )
    assert outcome("roamer", invasive=True)[0][1][0] > 5
