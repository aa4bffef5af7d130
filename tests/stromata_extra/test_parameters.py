"""Every parameter changes the result."""

import pytest

from support import assert_parameter_matters, component_needs, parameters_of_plugin

CHANGES = {
    "correlated-random": {"mean": 0.2, "deviation": 0.4, "length_um": 50.0},
    "diffusion": {"penetration_um": 50.0, "fed_by_boundary": False, "vessels_per_mm2": 30.0},
    "stress-invasion": {"threshold": 0.0, "escape_rate": 0.5, "soft_preference": 30.0},
    "nutrient-fate": {"quiescent_below": 0.16, "necrotic_below": 0.05},
    "fibroblasts": {"share": 0.05, "deposition": 0.3, "crawl_rate": 0.1, "active_within_mm": 0.1},
    "obstacles": {"radius_mm": 0.05, "centres_mm": [[0.3, 0.0]], "random_count": 9},
    "resection": {"days": [3], "margin_mm": 0.01, "least_visible_cells": 10_000, "cavity_density": 0.5},
    "radiotherapy": {
        "days": [3],
        "dose_gy": 4.0,
        "alpha_per_gy": 0.1,
        "beta_per_gy2": 0.2,
        "quiescent_resistance": 3.0,
    },
    "drug": {"days": [3], "half_life_days": 3.0, "kill_rate": 0.2, "resting_sensitivity": 1.0},
    "settling": {"settling_rate": 0.5, "from_day": 9},
}


@pytest.mark.parametrize(("offer", "name"), parameters_of_plugin("stromata_extra"))
def test_a_component_parameter_changes_the_result(offer, name):
    context = {f"TABLE.{key}": value for key, value in component_needs(offer.name).items()}
    context["rules.growth.fate_by_depth"] = offer.name != "nutrient-fate"
    assert_parameter_matters(offer, name, CHANGES[offer.name][name], context)
