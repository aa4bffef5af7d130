import numpy as np
import pytest
from scipy import stats

from stromata import Simulation
from support import small


def start(settings, dimensions=2):
    return Simulation(small({"tumor.cells": 0, **settings}, dimensions=dimensions)).world


def test_random_ecm_is_uniform():
    assert stats.kstest(start({"ecm.use": "random"})["ecm_density"], "uniform").pvalue > 0.01


@pytest.mark.parametrize("dimensions", [2, 3])
def test_sine_ecm_has_its_mean_and_its_peaks(dimensions):
    world = start(
        {"ecm.use": "sine", "ecm.wavelength_mm": 0.21, "geometry.size_mm": 0.42, "geometry.region": "box"}, dimensions
    )
    assert np.average(world["ecm_density"], weights=world.lattice.volumes) == pytest.approx(0.5**dimensions, rel=0.02)
    peak = world.lattice.distance(np.arange(len(world.lattice)), [0.21 / 4] * dimensions).argmin()
    assert world["ecm_density"][peak] > 0.9


def test_the_nutrient_rises_away_from_an_off_centre_tumor():
    world = start({"tumor.cells": 50, "tumor.centre_mm": [0.3, 0.0]})
    distance = np.linalg.norm(world.lattice.positions - [0.3, 0], axis=1)
    np.testing.assert_allclose(world["nutrient"], distance / 0.9, atol=0.02)
    assert distance[world.cells()].max() < 0.075
