from pathlib import Path

import pytest

import stromata
from stromata import InputError
from support import assert_same_run, small

SURGERY = {"rules.surgery": {"use": "resection", "days": [12], "margin_mm": 0.03}}


def branch(parent, out="arm", scenario=None, settings=None, day=10):
    return stromata.branch(parent.folder, day, out, scenario, settings, render=False)


def test_an_unchanged_arm_equals_its_parent(small_run):
    arm = branch(small_run)
    assert arm.days == [10, 15, 20, 25, 30]
    assert_same_run(small_run, arm)


def test_a_treated_arm_equals_a_run_treated_from_the_start_and_resumes(small_run, cli):
    Path("arm.toml").write_text(
        f"extends = '{small_run.folder / 'scenario.toml'}'\n"
        "[rules.surgery]\nuse = 'resection'\ndays = [12]\nmargin_mm = 0.03"
    )
    arguments = ["--day", 10, "--scenario", "arm.toml", "--out", "arm", "--set", "run.days=17", "--no-render"]
    assert cli("branch", small_run.folder, *arguments)[0] == 0
    arm = stromata.resume("arm", {"run.days": 30}, render=False)
    assert_same_run(stromata.run(small(SURGERY | {"run.days": 30}), "whole", render=False), arm)
    assert arm.metrics["quiescent"][-1] < small_run.metrics["quiescent"][-1]


def test_a_new_rule_is_set_up_on_the_branch_day_and_a_new_seed_parts_from_it(small_run):
    arm = branch(small_run, settings={"rules.stroma.use": "fibroblasts", "run.seed": 2})
    assert arm.metrics["fibroblast"][10] > 0
    assert (arm.metrics["invasive"][:11] == small_run.metrics["invasive"][:11]).all()
    assert (arm.metrics["invasive"][11:] != small_run.metrics["invasive"][11:]).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"day": 7}, "saved days are 0, 5, 10"),
        ({"settings": {"ecm.density": 0.1}}, "ecm.density: was 0.45"),
        ({"settings": {"geometry.size_mm": 2}}, "a branch cannot change it"),
        ({"settings": {"run.days": 5}}, "before the branch"),
    ],
)
def test_an_impossible_branch_is_refused(small_run, options, message):
    with pytest.raises(InputError, match=message):
        branch(small_run, **options)
    assert not Path("arm").exists()
