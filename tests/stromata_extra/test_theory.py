"""Models in TOML alone, against theory. docs/toml-models.md reports the same experiments."""

import pytest

from check_theory import EXPERIMENTS, SET_UPS


@pytest.mark.parametrize("set_up", SET_UPS, ids=str)
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_it_agrees_with_theory(name, set_up):
    experiment, tolerance = EXPERIMENTS[name]
    assert abs(experiment(set_up)) < tolerance
