import subprocess
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import stromata
from pictures import pixels_of, where
from stromata import InputError
from stromata.studies.workers.jobs import replicate_seed
from studying import rows
from support import COMMAND, small, with_rule


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    return stromata.ensemble(small(), 6, tmp_path_factory.mktemp("batch") / "out", workers=2)


def test_a_replicate_alone_equals_its_place_in_the_batch(batch):
    table = rows(batch.folder / "metrics.csv")
    assert list(table[0])[:3] == ["replicate", "seed", "day"]
    assert len({row["seed"] for row in table}) == 6
    for replicate, folder in (("4", "alone"), ("1", batch.folder / "replicate-1")):
        own = [row for row in table if row["replicate"] == replicate]
        if folder == "alone":
            stromata.run(small({"run.seed": int(own[0]["seed"])}), folder, render=False)
        assert [list(row.values())[2:] for row in own] == [
            list(row.values()) for row in rows(Path(folder, "metrics.csv"))
        ]


def test_the_summary_and_the_plot(batch):
    radii = [float(row["tumor_radius_mm"]) for row in rows(batch.folder / "metrics.csv") if row["day"] == "12"]
    (summary,) = (
        row for row in rows(batch.folder / "summary.csv") if (row["metric"], row["day"]) == ("tumor_radius_mm", "12")
    )
    assert [float(summary[name]) for name in ("p05", "median", "p95")] == pytest.approx(
        np.percentile(radii, [5, 50, 95])
    )
    assert where(pixels_of(batch.folder / "ensemble.png"), "#0072b2").sum() > 2000


def test_a_grown_and_damaged_ensemble_on_one_worker_is_the_same(batch, caplog):
    stromata.ensemble(small(), 3, "out", workers=1)
    kept = Path("out/results/000002.npz").stat().st_mtime_ns
    Path("out/results/000003.npz").write_bytes(b"torn")
    stromata.ensemble(small(), 6, "out", workers=1)
    assert Path("out/results/000002.npz").stat().st_mtime_ns == kept
    assert "000003.npz is damaged" in caplog.text
    assert rows("out/metrics.csv") == rows(batch.folder / "metrics.csv")


def test_another_scenario_never_mixes_in():
    stromata.ensemble(small(), 1, "out", workers=1)
    with pytest.raises(InputError, match=r"ecm\.density was 0\.45 and is now 0\.2"):
        stromata.ensemble(small({"ecm.density": 0.2}), 1, "out")
    Path("out/notes.txt").touch()
    stromata.ensemble(small({"ecm.density": 0.2}), 1, "out", force=True, workers=1)
    assert stromata.open_run("out/replicate-1").scenario["ecm"]["density"] == 0.2
    assert Path("out/notes.txt").exists()


def test_a_failed_or_crashed_replicate_costs_no_other(cli, batch):
    body = f"""
        def fate(self, world):
            import os
            print("a plugin may print")
            # On Windows, loading SciPy would hang if the jobs were read from standard input.
            assert os.path.samestat(os.fstat(0), os.stat(os.devnull))
            import logging
            logging.getLogger("stromata").warning(f"seed {{world._state.seed}} is odd on day {{world.day}}")
            assert world._state.seed != {replicate_seed(1, 2)}, "bad luck"
            if world._state.seed == {replicate_seed(1, 3)}:
                os._exit(9)
    """
    Path("frail.toml").write_text(with_rule(body).to_toml(), encoding="utf-8")
    status, _, error = cli("ensemble", "frail.toml", "--replicates", 6, "--out", "out")
    assert status == 1
    assert "2 of the runs failed" in error
    assert error.count("is odd on day") == 1
    failures = rows("out/failures.csv")
    assert "'mine' of plugin 'mine.py'" in failures[0]["error"]
    assert "exit status 9" in failures[1]["error"]
    assert rows("out/metrics.csv") == [
        row for row in rows(batch.folder / "metrics.csv") if row["replicate"] not in "23"
    ]


def test_a_killed_unseeded_ensemble_goes_on_and_leaves_no_workers():
    body = """
        def setup(self, world):
            import pathlib, time
            while pathlib.Path("hold").exists() and len(list(pathlib.Path("out/results").glob("0*"))) >= 2:
                time.sleep(0.02)
    """
    Path("slow.toml").write_text(with_rule(body).to_toml().replace("seed = 1\n", ""), encoding="utf-8")
    Path("hold").touch()
    with subprocess.Popen([*COMMAND, "ensemble", "slow.toml", "--replicates", "12", "--out", "out"]) as driver:
        while len(list(Path("out/results").glob("0*"))) < 2:
            assert driver.poll() is None
            time.sleep(0.02)
        workers = psutil.Process(driver.pid).children()
        driver.kill()
    assert all(worker.status() == psutil.STATUS_ZOMBIE for worker in psutil.wait_procs(workers, timeout=3)[1])
    Path("hold").unlink()
    study = stromata.ensemble("slow.toml", 12, "out")
    again = stromata.ensemble("out/scenario.toml", 12, "again")
    assert rows(study.folder / "metrics.csv") == rows(again.folder / "metrics.csv")


@pytest.mark.parametrize("options", [{"replicates": 0}, {"replicates": 10**9}, {"replicates": 1, "workers": 0}])
def test_absurd_sizes_are_refused_before_anything_is_written(options):
    with pytest.raises(InputError):
        stromata.ensemble(small(), out="out", **options)
    assert not Path("out").exists()
