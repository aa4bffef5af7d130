import csv
import shutil
from pathlib import Path

import numpy as np

import stromata
from released.surface import surface

HERE = Path(__file__).parent


def test_the_api_is_what_was_released_or_deliberately_added():
    released, now = set((HERE / "surface.txt").read_text(encoding="utf-8").splitlines()), set(surface())
    assert sorted(released - now) == [], "released, and gone"
    assert sorted(now - released) == [], "new: add it to surface.txt if it is meant to be public"


def test_a_folder_of_format_1_opens_whole_and_goes_on():
    run = stromata.open_run(shutil.copytree(HERE / "format-1", "run"))
    table = list(csv.DictReader(Path("run/metrics.csv").read_text().splitlines()))
    assert run.days == [0, 4, 8]
    for day in run.days:
        counts = {cell_type.name: len(run.snapshot(day).cells(cell_type.name)) for cell_type in run.cell_types}
        assert counts == {name: int(table[day][name]) for name in counts}
    assert run.metrics["asphericity"].tolist() == [float(row["asphericity"]) for row in table]
    assert not run.snapshot()["ecm_density"][run.snapshot()["degraded"]].any()
    assert run.snapshot()["drug_level"] > 0
    resumed = stromata.resume("run", {"run.days": 10}, render=False)
    np.testing.assert_allclose(
        resumed.metrics["specific_surface"][:9], [float(row["specific_surface"]) for row in table]
    )
