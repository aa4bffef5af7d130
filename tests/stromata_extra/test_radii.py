import numpy as np
import pytest

from stromata.testing import small_scenario, small_world


@pytest.mark.parametrize("dimensions", [2, 3])
def test_nested_balls_give_their_radii(dimensions):
    scenario = small_scenario("radii", dimensions=dimensions, settings={"tumor.cells": 0})
    world = small_world(scenario)
    distance = np.linalg.norm(world.lattice.positions, axis=1)
    for cell_type, radius in (("necrotic", 0.08), ("quiescent", 0.13), ("proliferative", 0.18), ("invasive", 0.2)):
        world.place(distance < radius, cell_type)
    radii = scenario.components["metrics.tested"].measure(world)
    assert radii == pytest.approx(
        {"outer_radius_mm": 0.18, "quiescent_radius_mm": 0.13, "necrotic_radius_mm": 0.08}, rel=0.02
    )
