import sys
from pathlib import Path

import numpy as np
import pytest

import check_sensitivity as toys
import stromata
from stromata import InputError
from stromata.studies.sensitivity.indices import NOISE, Morris, Sobol
from studying import rows, toy_study

VARY = "metrics = ['line']\n[vary]\n" + "".join(
    f"'metrics.toy.{key}' = {{low = 0, high = 1}}\n" for key in ("a", "b", "idle")
)


def indices(study, index):
    table = study.tables["indices"]
    own = table["index"] == index
    return {
        name.split(".")[-1]: row
        for name, *row in zip(*(table[column][own] for column in ("parameter", "low", "value", "high")), strict=True)
    }


def test_morris_gives_the_slopes_and_the_noises_floor():
    study = stromata.sensitivity(
        toy_study("method = 'morris'\nsamples = 12\n" + VARY), "out", settings={"metrics.toy.noise": 0.05}
    )
    effects = indices(study, "mu_star")
    assert (effects["a"][1], effects["b"][1]) == pytest.approx((2, 1), abs=0.06)
    assert 0 < effects["idle"][1] == pytest.approx(effects[NOISE][1], abs=0.05)
    assert "metrics.toy.idle" not in study.summary
    assert stromata.report("out").read_text(encoding="utf-8").count("data:image/png") == 1


def test_sobol_gives_the_analytic_indices_of_a_noisy_line():
    study = stromata.sensitivity(
        toy_study("method = 'sobol'\nsamples = 32\n" + VARY), "out", settings={"metrics.toy.noise": 0.3}
    )
    for index in ("first_order", "total"):
        for key, truth in (("a", 0.8), ("b", 0.2), ("idle", 0)):
            low, value, high = indices(study, index)[key]
            assert low <= truth <= high < value + 0.5
    assert indices(study, "share_of_variance")[NOISE][1] == pytest.approx(0.09 / (0.09 + 5 / 12), abs=0.05)


def test_heavy_noise_is_taken_out_of_ishigamis_indices():
    method = Sobol(toys.KEYS, 8192)
    shares = method.draw(1)
    values = toys.ishigami(shares) + 4 * toys.normal(np.random.default_rng(0), shares)
    found = [row[2] for row in method.analyse(shares, values)[0]]
    assert found == pytest.approx([16 / (16 + 13.845), 0.314, 0.442, 0, 0.558, 0.442, 0.244], abs=0.035)


@pytest.mark.parametrize(("kind", "samples"), [(Sobol, 16), (Morris, 4)])
def test_pure_noise_is_seldom_put_down_to_a_key(kind, samples):
    method, rng = kind(toys.KEYS, samples), np.random.default_rng(0)
    assert toys.false_alarms(method, [method.draw(seed) for seed in range(1, 11)] * 15, toys.skewed, rng) <= 0.05


@pytest.mark.parametrize("share", [0.3, 0.6, 0.8])
def test_sobols_intervals_hold_the_truth_as_often_as_they_say(share):
    method, rng = Sobol(toys.KEYS, 16), np.random.default_rng(0)
    hits = toys.sobol_hits(method, [method.draw(seed) for seed in range(1, 41)] * 2, toys.line, toys.normal, share, rng)
    assert np.mean(hits["share_of_variance"]) >= 0.9
    assert share > 0.3 or np.mean(hits["total"] + hits["first_order"]) >= 0.9


def test_without_noise_an_idle_key_has_an_index_of_exactly_nothing():
    method = Sobol(toys.KEYS, 32)
    shares = method.draw(1)
    found, verdict = method.analyse(shares, np.tile(toys.line(shares), (2, 1)))
    assert found[0][2:] == found[-1][2:] == (0, 0, 0)
    assert verdict.index("first") < verdict.index("second") < verdict.index("no other key")


def test_a_study_goes_on_with_its_own_design_when_the_library_draws_another(monkeypatch):
    def again():
        return stromata.sensitivity(study, "out", settings={"metrics.toy.noise": 0.01}).summary

    monkeypatch.setattr("stromata.studies.sensitivity.sensitivities._draw", lambda *_: None)
    study, draw = toy_study("method = 'morris'\nsamples = 4\nreplicates = 1\n" + VARY), Morris.draw
    verdict, table = again(), rows("out/metrics.csv")
    with monkeypatch.context() as upgraded:
        upgraded.setattr(Morris, "draw", lambda self, seed: draw(self, seed + 1))
        Path("out/results/000007.npz").unlink()
        assert (again(), rows("out/metrics.csv")) == (verdict, table)

    # Format 1 stored no design. A finished study has its table to check against, and any other does its runs again.
    Path("out/design.npz").unlink()
    with monkeypatch.context() as upgraded:
        upgraded.setattr(Morris, "draw", lambda self, seed: draw(self, seed + 1))
        with pytest.raises(InputError, match="not those of the design"):
            again()
    assert (again(), rows("out/metrics.csv")) == (verdict, table)
    for name in ("design.npz", "metrics.csv"):
        Path("out", name).unlink()
    monkeypatch.setattr(Morris, "draw", lambda self, seed: draw(self, seed + 1))
    again()
    stromata.sensitivity(study, "fresh", settings={"metrics.toy.noise": 0.01})
    assert rows("out/metrics.csv") == rows("fresh/metrics.csv") != table


def test_a_missing_library_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "SALib.sample.morris", None)
    with pytest.raises(InputError, match='pip install "SALib"'):
        stromata.sensitivity(toy_study("method = 'morris'\nsamples = 4\n" + VARY), "out")
