"""Help and ranges for constants."""

from pathlib import Path

import pytest
import tomli

import stromata
from stromata.scenario.descriptions import annotated_toml
from stromata.scenario.layers import bundled_scenarios
from support import dish

DEATH = {"rules.die": {"use": "remove", "cells": ["a"], "rate_per_day": "k"}, "constants.k": 0.5}
SLIDER = {"low": 0, "high": 1, "help": 'A "rate"\nof k'}


def test_a_slider_outlives_settings_extends_and_the_resolved_file():
    scenario = dish(DEATH | {"sliders.k": SLIDER})
    for text in (scenario.to_toml(), annotated_toml(scenario)):
        Path("resolved.toml").write_text(text)
        assert stromata.load_scenario("resolved.toml") == scenario
    table = stromata.load_scenario({"extends": "resolved.toml", "sliders": {"k": {"high": 3}}}, {"constants.k": 7})
    assert table.to_table()["constants"] == {"k": 7} and table.to_table()["sliders"] == {"k": SLIDER | {"high": 3}}


@pytest.mark.parametrize("settings", [{"rules.die": False}, {"unset": "constants.k", "rules.die.rate_per_day": 1}])
def test_a_slider_goes_with_its_constant(settings):
    assert "sliders" not in stromata.load_scenario(dish(DEATH | {"sliders.k": SLIDER}), settings).to_table()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"sliders.k": {"low": 1, "high": 1}}, "sliders.k: low must be below high"),
        ({"sliders.k": {"low": 1}}, "low and high go together"),
        ({"sliders.k": {"low": 0, "high": float("inf")}}, "sliders.k.high: must be a finite number"),
        ({"sliders.k": {"hihg": 1}}, "did you mean 'high'"),
        ({"sliders.k": [0, 1]}, "must be a table"),
        ({"sliders.kk": {"help": "?"}}, "no such constant; did you mean 'k'"),
        ({"constants.k": {"value": 1, "help": "?"}}, r"go in \[sliders\]"),
    ],
)
def test_a_bad_slider_is_refused(settings, cause):
    with pytest.raises(stromata.InputError, match=cause):
        dish(DEATH | settings)


def test_a_sweep_varies_such_a_constant_and_goes_on_after_its_help_has_changed(cli):
    Path("study.toml").write_text('scenario = "model.toml"\nreplicates = 1\nvary = {"constants.k" = [0, 50]}')
    for slider in ({}, {"sliders.k": SLIDER}):
        Path("model.toml").write_text(dish(DEATH | slider | {"run.days": 1, "geometry.size_mm": 0.3}).to_toml())
        status, _, error = cli("sweep", "study.toml", "--out", "swept")
        assert status == 0, error


def test_every_bundled_constant_has_help_and_lies_on_its_slider():
    for name, path in bundled_scenarios().items():
        table = tomli.loads(path.read_text(encoding="utf-8"))
        for key, value in table.get("constants", {}).items():
            slider = table["sliders"][key]
            assert slider["help"] and slider["low"] <= value <= slider["high"], name
