"""What a long run writes on its way, and what it does when a file is held open."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import stromata
from stromata.runs import growing
from stromata.support.files import write_arrays
from support import small

IDLE = {"run.save_every_days": 1, "geometry.size_mm": 0.1, "tumor.cells": 3, "rules.growth": False}


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_ten_times_the_days_write_ten_times_the_bytes(monkeypatch):
    def size(days):
        folder = stromata.run(small(IDLE | {"run.days": days}), f"{days}", render=False).folder
        return sum(np.load(path)["metrics"].nbytes for path in folder.glob("days/*"))

    whole, write = [], growing.write_columns
    for module in ("runs.growing", "support.files"):
        monkeypatch.setattr(f"stromata.{module}.write_columns", lambda *given: whole.append(write(*given)))
    assert size(100) < 10.5 * size(10)
    assert len(whole) == 4


def test_metrics_csv_and_an_unfinished_folder_have_every_row_so_far(monkeypatch):
    scenario, write = small({"run.days": 9, "run.save_every_days": 2}), growing.write_day
    truth = stromata.Simulation(scenario).run().metrics

    def check(folder, saved, *rest):
        write(folder, saved, *rest)
        so_far = truth["proliferative"][: saved.day + 1]
        np.testing.assert_array_equal(read_csv(folder / "metrics.csv")["proliferative"], so_far)
        np.testing.assert_array_equal(stromata.open_run(folder).metrics["proliferative"], so_far)
        if saved.day == 4:
            (folder / "metrics.csv").write_text("saved from a spreadsheet")
        if saved.day == 8:
            shutil.copytree(folder, "gap")

    with monkeypatch.context() as patch:
        patch.setattr(growing, "write_day", check)
        stromata.run(scenario, "run", render=False)
    for folder in ("run", "gap"):
        Path(folder, "days/000004.npz").unlink()
    np.testing.assert_equal(stromata.open_run("run").metrics, truth)
    assert stromata.open_run("gap").metrics["day"].tolist() == [0, 1, 2]
    np.testing.assert_equal(stromata.resume("gap", render=False).metrics, truth)


@pytest.mark.parametrize("closed_on_day", [4, 99])
def test_a_table_that_is_open_in_excel_does_not_cost_the_run(closed_on_day, monkeypatch, caplog):
    def refuse_if_open(path):
        if Path(path).name == "metrics.csv" and 0 < len(list(Path().glob("run/days/*"))) <= closed_on_day:
            raise PermissionError(13, "Permission denied")

    replace, open_file = Path.replace, Path.open
    monkeypatch.setattr("stromata.support.files.PAUSES_SECONDS", (0,))
    monkeypatch.setattr(Path, "replace", lambda new, old: refuse_if_open(old) or replace(new, old))
    monkeypatch.setattr(Path, "open", lambda path, *a, **k: refuse_if_open(path) or open_file(path, *a, **k))
    assert stromata.run(small(IDLE | {"run.days": 7}), "run", render=False).finished
    monkeypatch.setattr(Path, "open", open_file)
    assert "metrics.stromata-new.csv" in caplog.text
    newest = "metrics.csv" if closed_on_day < 7 else "metrics.stromata-new.csv"
    assert read_csv(f"run/{newest}")["day"].tolist() == list(range(8))
    assert Path("run/metrics.stromata-new.csv").exists() == (closed_on_day > 7)


def test_numpy_reads_back_any_array_and_only_noise_is_left_uncompressed():
    noise = np.random.default_rng(1).random(300_000)
    arrays = {"noise": noise, "patches": noise[:600].repeat(500), "columns": noise[:6].reshape(2, 3).T}
    arrays |= {"text": np.array("día"), "none": np.array([], str), "flag": np.array(True), "rows": np.zeros((0, 3))}
    write_arrays(Path("some.npz"), arrays)
    with np.load("some.npz") as saved:
        for name, array in arrays.items():
            np.testing.assert_array_equal(saved[name], array, strict=True)
        assert [each.filename for each in saved.zip.infolist() if not each.compress_type] == ["noise.npy"]
