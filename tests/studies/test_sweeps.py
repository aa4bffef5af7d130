import shlex
from pathlib import Path

import numpy as np
import pytest

import stromata
from pictures import BLUE, RED, pixels_of, where
from stromata import InputError
from studying import rows, toy_study
from support import small, small_file

GRID = """
replicates = 2
[vary]
"metrics.toy.a" = {low = 0.01, high = 1, steps = 3, log = true}
metrics.toy.count = [1, 4]
"""


def test_a_grid_over_a_plugins_keys_gives_a_tidy_table(cli):
    status, _, error = cli("sweep", toy_study(GRID), "--out", "out")
    assert (status, "12 runs." in error) == (0, True)
    table = rows("out/metrics.csv")
    assert list(table[0])[:6] == ["point", "metrics.toy.a", "metrics.toy.count", "replicate", "seed", "day"]
    assert len(table) == 12 * 4
    assert {row["metrics.toy.a"] for row in table} == {"0.01", "0.1", "1"}
    for row in table:
        assert float(row["line"]) == pytest.approx(
            2 * float(row["metrics.toy.a"]) + int(row["metrics.toy.count"]) - 0.5
        )
    assert "of which 12 are done" in cli("sweep", toy_study(GRID.replace("= 2", "= 3")), "--out", "out")[2]
    assert len(rows("out/metrics.csv")) == 18 * 4
    *head, first, second = GRID.strip().splitlines()
    assert "holds other work" in cli("sweep", toy_study("\n".join([*head, second, first])), "--out", "out")[2]


def test_a_latin_hypercube_has_one_point_in_each_stratum_and_keeps_them(monkeypatch):
    monkeypatch.setattr("stromata.studies.sweep.sweeps._draw", lambda *_: None)
    text = 'design = "latin-hypercube"\nsamples = 12\n[vary]\n'
    text += '"metrics.toy.b" = {low = 2, high = 14}\n"metrics.toy.count" = {low = 1, high = 3}'
    summary = stromata.sweep(toy_study(text), "out").tables["summary"]
    own = summary["metric"] == "line"
    assert sorted(summary["metrics.toy.b"][own].astype(int)) == list(range(2, 14))
    assert np.bincount(summary["metrics.toy.count"][own]).tolist() == [0, 4, 4, 4]
    table = rows("out/metrics.csv")
    monkeypatch.setattr("scipy.stats.qmc.LatinHypercube.random", lambda _, count: np.zeros((count, 2)))
    Path("out/results/000003.npz").unlink()
    stromata.sweep("study.toml", "out")
    assert rows("out/metrics.csv") == table


def test_the_phase_diagram_puts_each_tumor_in_its_place_and_a_row_can_be_rerun():
    text = f'scenario = "{small_file()}"\n[vary]\n"rules.invasion.mutation_rate" = [0, 0.3]\n"tumor.cells" = [20, 900]'
    Path("study.toml").write_text(text)
    last = rows(stromata.sweep("study.toml", "out").folder / "metrics.csv")[-1]
    picture = pixels_of("out/phase.png")
    height, width = np.array(picture.shape[:2]) // 2
    assert where(picture[:, : width + 10], BLUE, 30).sum() == 0 < where(picture[:, width + 10 :], BLUE, 30).sum()
    assert where(picture[:height], RED, 30).sum() > 3 * where(picture[height:], RED, 30).sum()
    alone = small({"rules.invasion.mutation_rate": 0.3, "tumor.cells": 900, "run.seed": int(last["seed"])})
    assert stromata.Simulation(alone).run().metrics["specific_surface"][-1] == float(last["specific_surface"])


def test_the_report_shows_the_sweep_and_its_command_repeats_it(cli, monkeypatch):
    stromata.sweep(toy_study('description = "<b>bold</b>"' + GRID), "out")
    page = stromata.report("out").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 2
    assert "&lt;b&gt;bold" in page
    monkeypatch.chdir("out")
    assert cli(*shlex.split(page.split('id="command">')[1].split("<")[0])[1:])[0] == 0
    assert rows("again/metrics.csv") == rows("metrics.csv")


def test_failed_points_are_listed_and_the_rest_kept(monkeypatch):
    monkeypatch.setattr("stromata.studies.sweep.sweeps._draw", lambda *_: None)
    study = stromata.sweep(toy_study(GRID), "out", settings={"metrics.toy.fails_above": 0.5})
    assert len(study.failures) == 4
    assert {row["metrics.toy.a"] for row in rows("out/failures.csv")} == {"1"}
    assert set(study.tables["metrics"]["metrics.toy.a"]) == {0.01, 0.1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "vary: is required"),
        ("replicats = 2\n[vary]\n'ecm.density' = [1]", "did you mean 'replicates'"),
        ("[vary]\n'metrics.toy.aa' = [1]", "study.toml: vary: metrics.toy.aa: unknown key; did you mean 'a'"),
        ("[vary]\n'metrics.toy.count' = [1, 2.5]", "must be a whole number"),
        ("[vary]\n'metrics.toy.a' = {low = 2, high = 1, steps = 2}", "low must be below high"),
        ("[vary]\n'metrics.toy.a' = {low = 1, high = 2}", "needs steps"),
        ("[vary]\n'metrics.toy.a' = 3", "must be a list of values"),
        ("[vary]\n'run.seed' = [1, 2]", "replicates vary the seed"),
        ("metrics = ['lin']\n[vary]\n'metrics.toy.a' = [1]", "did you mean 'line'"),
        ("[set]\n'run.days' = -1\n[vary]\n'metrics.toy.a' = [1]", "study.toml: set: run.days"),
        (
            "[vary]\n"
            + "".join(f"'metrics.toy.{key}' = {{low = 0, high = 1, steps = 1000}}\n" for key in ("a", "b", "idle")),
            "1,000,000,000 runs; a study takes 1 to 100,000",
        ),
    ],
)
def test_a_bad_study_is_refused_before_any_work(text, message):
    with pytest.raises(InputError, match=message):
        stromata.sweep(toy_study(text), "out")
    assert not Path("out").exists()
