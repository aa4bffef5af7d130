import csv
from pathlib import Path

import numpy as np
import pytest

import stromata
from stromata.studies.validation import findings
from stromata.studies.validation.findings import Observations
from stromata.studies.validation.misfit import comparison, misfit, published
from support import ROOT, small

HOLDING = (1, 2, 4, 5, 6)


@pytest.fixture(scope="module")
def validation(tmp_path_factory):
    """The first replicates of the documented comparison."""
    return stromata.validate(tmp_path_factory.mktemp("validation") / "out", replicates=10, figures=False)


@pytest.mark.parametrize("number", HOLDING)
def test_a_finding_that_holds_still_holds(validation, number):
    table = validation.tables["findings"]
    own = table["finding"] == number
    assert own.any()
    assert table["claim"][own & ~table["holds"]].tolist() == []


def test_the_misfit_stays_low_and_follows_from_the_written_table(validation):
    logs = []
    for row in csv.DictReader((validation.folder / "comparison.csv").read_text(encoding="utf-8").splitlines()):
        shift = row["metric"] in ("invasion_ratio", "angular_anisotropy")
        logs.append(np.log((shift + float(row["median"])) / (shift + float(row["paper"]))))
    assert len(logs) == 70
    assert f"{np.exp(np.abs(logs).mean()):.3f}" in validation.summary
    assert np.exp(np.abs(logs).mean()) < 1.22
    assert "doi:10.1371/journal.pcbi.1002314" in (validation.folder / "validation.md").read_text(encoding="utf-8")


def test_the_papers_own_values_have_a_misfit_of_one():
    replicates = {}
    for scenario, metric, day, value in published():
        run = replicates.setdefault(scenario, [{"day": np.array([50, 80, 100, 120])}])[0]
        run.setdefault(metric, np.full(4, np.nan))[run["day"] == day] = value
    assert misfit(comparison(Observations(replicates))) == 1


def test_no_finding_holds_when_all_scenarios_are_alike():
    rng = np.random.default_rng(0)
    columns = ("layered", "shell_share", "longest_branch_mm", "followed_share", "axis_alignment")
    columns += (findings.R, findings.ALPHA, findings.BETA, findings.S, findings.PSI)
    alike = [{"day": np.array([1.0])} | {column: rng.random(1) for column in columns} for _ in range(25)]
    at = Observations(dict.fromkeys((*findings.PAPER_SCENARIOS, findings.NO_PATHS), alike))
    assert not any(finding(at).holds for finding in findings.FINDINGS)


def test_counting_trails_changes_no_run():
    from stromata.studies.validation.observing import TRAILS

    plain, counted = (stromata.Simulation(small(settings)).run().world for settings in ({}, TRAILS))
    assert counted["moves"] > counted["followed_moves"] > 0
    assert (plain["ecm_density"] == counted["ecm_density"]).all()


def test_the_shipped_values_are_the_published_ones():
    original = ROOT.parent / "shared/paper/homogeneous.csv"
    if not original.exists():
        pytest.skip("the transcription of the paper's table is not beside this checkout")
    shipped = Path(findings.__file__).with_name("published.csv")
    assert shipped.read_text().splitlines() == original.read_text().splitlines()
