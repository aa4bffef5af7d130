"""A setting with no effect gets a warning, and the warning is true."""

import re
from pathlib import Path

import pytest

import stromata
from stromata.scenario.descriptions import GROUPS
from stromata.scenario.idle import warn_of_idle_settings
from stromata.scenario.layers import bundled_scenarios
from support import component_needs, dish, fingerprint, small, small_file, with_rule


@pytest.fixture
def warned(caplog):
    def keys(*arguments):
        caplog.clear()
        warn_of_idle_settings(*arguments)
        return [message.partition(":")[0] for message in caplog.messages]

    return keys


def rule(use, **keys):
    return {"rules.x": {"use": use, **component_needs(use), **keys}}


def substance(**keys):
    return {"substances.x": {"use": "reaction-diffusion", "diffusivity_um2_per_s": 1, **keys}}


GROW = {"rules.grow": {"use": "divide", "cells": ["a"], "rate_per_day": 1}}
# The scenario, what switches keys off in it, their table, and two values for each.
CASES = [
    (small, {"rules.growth.fate_by_depth": False}, "rules.growth", {
        "necrosis_coefficient": (0.1, 0.5), "rim_coefficient": (0.01, 0.5)}),
    (small, rule("nutrient-fate", necrotic_below=0.2), "rules.x", {"quiescent_below": (0.1, 0.2)}),
    (small, rule("settling"), "rules.x", {"from_day": (4, 50)}),
    (small, rule("obstacles"), "rules.x", {"centres_mm": ([[0.55, 0.55]], [[9, 0]])}),
    (small, rule("resection", days=[2]), "rules.x", {"margin_mm": (0.001, 0.012)}),
    *((small, rule(use), "rules.x", {"days": ([], [4, 9])}) for use in ("resection", "radiotherapy", "drug")),
    (dish, substance(boundary=1, half_life_days=1), "substances.x", {"dose_days": ([4], [4.5, 9])}),
    (dish, substance(), "substances.x", {"diffusivity_um2_per_s": (1, 2)}),
    (dish, rule("switch"), "rules.x", {"on_when": ("day > 1", "day > 2")}),
    (dish, GROW | rule("mutate", cells=["a"]), "rules.x", {"traits": ({"growth": 0.1}, {"growth": 1})}),
]  # fmt: skip


@pytest.mark.parametrize(("scenario", "context", "table", "values"), CASES)
def test_idle_keys_are_named_and_really_change_nothing(warned, scenario, context, table, values):
    outcomes = []
    for index in range(2):
        chosen = {f"{table}.{key}": pair[index] for key, pair in values.items()}
        loaded = scenario({"run.days": 4, **context, **chosen})
        assert set(chosen) <= set(warned(loaded))
        simulation = stromata.Simulation(loaded).run()
        kept = {"cell_type", "ecm_density", *simulation.metrics, *["x"] * table.startswith("substances")}
        outcomes.append({name: data for name, data in fingerprint(simulation).items() if name in kept})
    assert outcomes[0] == outcomes[1]


@pytest.mark.parametrize("name", bundled_scenarios())
def test_the_bundled_scenarios_are_quiet(warned, name):
    assert warned(stromata.load_scenario(name)) == []


@pytest.mark.parametrize("name", GROUPS["published models"])
def test_the_published_models_start_quietly(caplog, name):
    stromata.Simulation(name)
    assert caplog.messages == []


@pytest.mark.parametrize(
    "settings",
    [
        rule("drug", days=[0, 11]),
        rule("obstacles", centres_mm=[[0.62, 0]]),
        {"cells.slim": {"colour": "blue", "erases_ecm": False}},
    ],
)
def test_a_setting_that_only_just_acts_is_not_named(warned, settings):
    assert warned(small(settings)) == []


def test_only_what_the_user_set_is_named(warned):
    Path("mine.toml").write_text('extends = "diffusing-nutrient"\n[rules.growth]\nrim_coefficient = 0.2')
    assert warned(stromata.load_scenario(stromata.load_scenario("mine.toml"), {"run.days": 5})) == [
        "rules.growth.rim_coefficient"
    ]
    assert warned(stromata.load_scenario("recurrence", {"run.days": 90})) == [
        "rules.surgery.days",
        "rules.settling.from_day",
    ]


@pytest.mark.parametrize(
    ("name", "settings", "tables"),
    [
        ("noninvasive", {}, []),
        ("noninvasive", {"rules.invasion.motility": 2}, ["rules.invasion"]),
        ("small-tumor", rule("stress-invasion", escape_rate=0, threshold=0.5), ["rules.x"]),
        ("small-tumor", rule("drug", days=[1], kill_rate=0), ["rules.x"]),
        ("small-tumor", rule("drug", days=[1]), []),
    ],
)
def test_a_rule_that_the_user_set_and_that_changed_no_cell_is_named(caplog, name, settings, tables):
    run = stromata.run(stromata.load_scenario(name, {"geometry.size_mm": 1, "run.days": 25} | settings), render=False)
    assert caplog.messages == [f"{table}: never changed a cell" for table in tables]
    assert [table for table in tables if run.events[table]] == []


def test_a_plugin_can_name_its_own_and_nothing_is_ruled_out_beside_it(warned):
    body = """
        day_keys = ("when",)
        when: tuple[int, ...] = stromata.parameter((50,), help="")
        size: float = stromata.parameter(1.0, help="")
        def idle_keys(self, geometry, rules): yield "size", "it is unused"
        def fate(self, world): pass
    """
    scenario = with_rule(body, {"rules.mine.size": 2} | rule("switch"))
    assert warned(scenario) == ["rules.mine.size", "rules.mine.when"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (rule("obstacles", radius_mm=0.4), "random_count: no room for 3: 0 sites"),
        (rule("obstacles", centres_mm=[[0, 0]]), r"centres_mm: no effect: the obstacle at \[0.0, 0.0\] mm"),
        (rule("resection", days=[0], least_visible_cells=999), "days: no effect: on day 0 no mass"),
        (rule("fibroblasts", share=1e-9), "share: no effect"),
        (rule("fill", share="r_mm > 5"), "share: no effect"),
        ({"nutrient": {"use": "diffusion", "vessels_per_mm2": 0.01}}, "vessels_per_mm2: no effect"),
    ],
)
def test_what_only_the_lattice_shows_is_said_in_the_run(caplog, settings, message):
    stromata.Simulation(small(settings)).run(1)
    assert re.search(message, caplog.text)


def test_check_run_and_a_study_each_warn_once(cli):
    file = small_file({"run.days": 2, **rule("drug", days=[1, 2, 30])})
    warning = "warning: rules.x.days: no effect: the run ends as day 2 begins, too soon for days 2, 30; raise run.days"
    for command in (["check"], ["run", "--no-render"], ["ensemble", "--replicates", 3, "--out", "many"]):
        status, _, error = cli(command[0], file, *command[1:])
        assert (status, error.count("warning"), error.count(warning)) == (0, 1, 1)


def test_a_branch_names_the_changes_that_come_too_late(caplog):
    parent = {**rule("drug", days=[2]), "rules.cells": {"use": "fibroblasts"}, "run.days": 5}
    stromata.run(small(parent), "parent", render=False)
    changes = {"rules.x.days": [2, 3, 5], "rules.cells.share": 0.5, "rules.new.use": "fibroblasts", "run.days": 6}
    caplog.clear()
    stromata.branch("parent", 5, "arm", settings=changes, render=False)
    assert [message[:76] for message in caplog.messages] == [
        "rules.x.days: no effect: the branch starts on day 5, too late to change day ",
        "rules.cells.share: no effect: it acts only at the start, which a branch does",
    ]
    assert caplog.messages[0].endswith("change day 3")


def test_fibres_that_no_rule_feels_are_named(warned):
    fibres = {"fibres.use": "radial"}
    with_them, without = (stromata.Simulation(small(each)).run(5)._state.codes for each in (fibres, {}))
    assert (with_them == without).all()
    assert warned(small(fibres)) == ["fibres.use"]
    assert not warned(dish(fibres | GROW | {"rules.grow.rate_per_day": "fibre_alignment"}))
    assert not warned(dish(fibres | {"rules.roam": {"use": "walk", "cells": ["a"], "diffusivity_um2_per_day": 9}}))
