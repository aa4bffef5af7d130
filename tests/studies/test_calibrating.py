from pathlib import Path

import numpy as np
import pytest

import stromata
from stromata import InputError
from studying import rows, toy_study

STUDY = """
population = 30
most_runs = 420
[set]
"metrics.toy.noise" = 0.05
[vary]
"metrics.toy.a" = {low = 0, high = 1}
"metrics.toy.idle" = {low = 0, high = 1}
[data]
file = "lab.csv"
first_day = 2
where = {line = "A"}
columns = {growth = ["share", "size"]}
"""


def lab_table():
    """exp(0.6 t), as a product of two columns, with another line's rows and a gap."""
    lines = [f"A;{2 + day};0,5;{2 * np.exp(0.6 * day):.4f}".replace(".", ",") for day in (1, 2, 2, 3)]
    Path("lab.csv").write_text("\n".join(["Growth", "Line;Day;share;size", *lines, "B;3;1;99", "A;4;NaN;1"]), "utf-16")


def test_a_fit_recovers_what_the_data_hold_and_warns_of_the_rest(cli):
    lab_table()
    study = stromata.calibrate(toy_study(STUDY), "out")
    summary = study.tables["summary"]
    assert summary["p05"][0] < 0.6 < summary["p95"][0] < summary["p05"][0] + 0.15
    assert summary["constrained"].tolist() == [True, False]
    assert "do not constrain metrics.toy.idle" in study.summary
    assert "misses" not in study.summary
    assert len(list(Path("out/results").iterdir())) <= 420

    best = stromata.run("out/best.toml", "best", render=False)
    assert best.metrics["growth"][-1] == pytest.approx(np.exp(1.8), rel=0.1)
    (band,) = (row for row in rows("out/prediction.csv") if (row["metric"], row["day"]) == ("growth", "3"))
    assert float(band["p05"]) < np.exp(1.8) < float(band["p95"])
    page = stromata.report("out").read_text(encoding="utf-8")
    assert 'class="warning">Warning: the data do not constrain' in page

    # Stopped part way, it goes on to the same answer, on another number of workers, from the folder's own files.
    posterior, kept = rows("out/posterior.csv"), Path("out/results/000010.npz").stat().st_mtime_ns
    for path in sorted(Path("out/results").iterdir())[330:]:
        path.unlink()
    Path("lab.csv").unlink()
    assert cli("calibrate", "out/study.toml", "--out", "out", "--workers", 2)[0] == 0
    assert rows("out/posterior.csv") == posterior
    assert Path("out/results/000010.npz").stat().st_mtime_ns == kept


def test_keys_that_act_only_through_their_sum_are_reported_as_entangled():
    Path("lab.csv").write_text("day,total\n0.5,1\n2,1\n")
    text = STUDY.split("first_day")[0].replace("toy.a", "toy.b") + 'columns = {sum = "total"}'
    assert (
        "cannot tell metrics.toy.b from metrics.toy.idle (correlation -"
        in stromata.calibrate(toy_study(text), "out").summary
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("growth =", "grwth =", "did you mean 'growth'"),
        ('"size"]', '"sizes"]', "has no column 'sizes'"),
        ('"A"', '"C"', "no row has line = C; it has: a, b"),
        ("first_day = 2", "first_day = 50", "after first_day"),
        ("{low = 0, high = 1}", "[0, 1]", "must be a range"),
        ("420", "20", "at least 220"),
        ("420", "1000000", "a study takes 1 to 100,000"),
        ("lab.csv", "absent.csv", "no such file"),
    ],
)
def test_a_bad_calibration_is_refused_before_any_run(old, new, message):
    lab_table()
    with pytest.raises(InputError, match=message):
        stromata.calibrate(toy_study(STUDY.replace(old, new)), "out")
    assert not Path("out").exists()
