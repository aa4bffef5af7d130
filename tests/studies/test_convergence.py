from pathlib import Path

import pytest

import stromata
from support import dish

GROWTH = {"rules.grow": {"use": "divide", "cells": ["a"], "rate_per_day": 1, "push_um": 900}, "run.days": 2}
WASTE = {"use": "reaction-diffusion", "diffusivity_um2_per_s": 0, "secretion_per_day": {"a": 1}}


def test_cells_alone_do_not_move_with_the_step(cli):
    Path("model.toml").write_text(dish(GROWTH).to_toml())
    status, out, _ = cli("check", "model.toml", "--convergence", "--replicates", 6)
    assert status == 0
    assert "6 runs each at run.steps_per_day = 1 and 2.\nNo metric moves" in out


def test_a_field_that_lags_behind_its_cells_is_named():
    """In a step of a day the secreting cells grow e-fold, and the field hears of it late."""
    text = stromata.check_convergence(dish(GROWTH | {"substances.waste": WASTE, "tumor.cells": 300}))
    assert [line.split(",")[0].strip() for line in text.splitlines()[2:-1]] == ["mean waste"]
    assert text.endswith("Set run.steps_per_day = 2, and check again.")


def test_the_shortest_step_is_compared_with_twice_itself():
    text = stromata.check_convergence(dish({"run.days": 1, "run.steps_per_day": 1440}), 3)
    assert "720 and 1440" in text


@pytest.mark.parametrize("arguments", [("--replicates", 5), ("--convergence", "--replicates", 1)])
def test_bad_options_are_refused(cli, arguments):
    status, _, err = cli("check", "small-tumor", *arguments)
    assert status == 2
    assert "replicates" in err
