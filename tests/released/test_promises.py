import csv
import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import stromata
from released.surface import surface
from support import assert_same_run

HERE = Path(__file__).parent
# For each resolved scenario and cell type: the count on the last day, and a hash of the sites.
PINNED = json.loads((HERE / "cells" / "cells.json").read_text())


@pytest.mark.parametrize("name", PINNED)
def test_a_released_scenario_gives_the_cells_that_it_gave(name):
    world = stromata.Simulation(HERE / "cells" / f"{name}.toml").run().world
    sites = {cell_type.name: world.cells(cell_type.name).astype("<i8") for cell_type in world.cell_types}
    assert {key: [len(each), hashlib.sha256(each).hexdigest()[:16]] for key, each in sites.items()} == PINNED[name]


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


def test_a_folder_of_format_2_opens_whole_and_goes_on():
    run = stromata.open_run(shutil.copytree(HERE / "format-2", "run"))
    metrics, clones = (
        list(csv.DictReader(Path(f"run/{name}.csv").read_text().splitlines())) for name in ("metrics", "clones")
    )
    assert (run.days, run.lattice.pattern) == ([0, 3, 6, 8], "moore")
    assert [len(run.snapshot(day).cells("cancer")) for day in run.days] == [
        int(metrics[day]["cancer"]) for day in run.days
    ]
    assert run.metrics["mean_growth"].tolist() == [float(row["mean_growth"]) for row in metrics]
    assert run.tables["clones"]["clone"].tolist() == [int(row["clone"]) for row in clones]
    before = {day: run.snapshot(day)["cell_type"].tolist() for day in run.days}
    resumed = stromata.resume("run", {"run.days": 10}, render=False)
    assert {day: resumed.snapshot(day)["cell_type"].tolist() for day in before} == before
    cells, events = [len(resumed.snapshot(day).cells()) for day in (8, 10)], resumed.events
    assert cells[1] - cells[0] == events["rules.grow"] - events["rules.clear"] != 0


def test_a_folder_from_before_a_bundled_field_existed_goes_on():
    shutil.copytree(HERE / "format-2-vessels", "whole")
    shutil.copytree(HERE / "format-2-vessels", "parts")
    whole = stromata.resume("whole", {"run.days": 4}, render=False)
    stromata.resume("parts", {"run.days": 3}, render=False)
    assert_same_run(whole, stromata.resume("parts", {"run.days": 4}, render=False))
    assert [whole.snapshot(day)["cleared_ecm_density"].any() for day in whole.days] == [False, False, True]
    assert (whole.snapshot()["drug"][whole.snapshot()["vessel"]] == 1).all()
