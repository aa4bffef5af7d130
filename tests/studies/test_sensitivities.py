import sys

import numpy as np
import pytest

import stromata
from stromata import InputError
from stromata.studies.sensitivities import NOISE, Sobol
from studying import toy_study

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
        toy_study("method = 'sobol'\nsamples = 64\n" + VARY), "out", settings={"metrics.toy.noise": 0.3}
    )
    for index in ("first_order", "total"):
        for key, truth in (("a", 0.8), ("b", 0.2), ("idle", 0)):
            low, value, high = indices(study, index)[key]
            assert low < truth < high < value + 0.35
    assert indices(study, "share_of_variance")[NOISE][1] == pytest.approx(0.09 / (0.09 + 5 / 12), abs=0.04)


def test_heavy_noise_is_taken_out_of_ishigamis_indices():
    method = Sobol(["x", "y", "z"], 8192, 1)
    x, y, z = (2 * np.pi * method.shares - np.pi).T
    values = np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2 + np.random.default_rng(0).normal(0, 4, (2, len(x)))
    found = [value for _, _, value, _ in method.analyse(values)[0]]
    assert found == pytest.approx([16 / (16 + 13.845), 0.314, 0.442, 0, 0.558, 0.442, 0.244], abs=0.035)


def test_a_missing_library_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "SALib.sample.morris", None)
    with pytest.raises(InputError, match='pip install "SALib"'):
        stromata.sensitivity(toy_study("method = 'morris'\nsamples = 4\n" + VARY), "out")
