import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import stromata
from stromata import InputError
from stromata.studies.workers.pool import open_pool
from stromata.support import machine
from stromata.testing import small_scenario, small_world
from stromata_extra.substances import vessels
from support import small_file, with_rule

UNLIMITED_V1 = "9223372036854771712"
GROUPS = {
    "a version 2 container": ("0::/", {"memory.max": "900000000", "cpu.max": "250000 100000"}),
    "a version 2 job whose parent has the limits": (
        "0::/slurm/job/step",
        {
            "slurm/job/step/memory.max": "max",
            "slurm/job/step/cpu.max": "max 100000",
            "slurm/job/memory.max": "900000000",
            "slurm/job/cpu.max": "300000 100000",
            "slurm/memory.max": "2000000000",
            "slurm/other/memory.max": "1000",
        },
    ),
    "a version 1 container that sees its own group as the top": (
        "5:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc\n1:name=systemd:/docker/abc",
        {
            "memory/memory.limit_in_bytes": "900000000",
            "cpu/cpu.cfs_quota_us": "30000",
            "cpu/cpu.cfs_period_us": "10000",
        },
    ),
    "a version 1 job": (
        "5:memory:/job/step\n3:cpu,cpuacct:/other\n0::/",
        {
            "memory/memory.limit_in_bytes": UNLIMITED_V1,
            "memory/job/step/memory.limit_in_bytes": "900000000",
            "cpu/cpu.cfs_quota_us": "-1",
            "cpu/cpu.cfs_period_us": "100000",
            "cpu/other/cpu.cfs_quota_us": "300000",
            "cpu/other/cpu.cfs_period_us": "100000",
        },
    ),
}


@pytest.mark.parametrize("case", GROUPS)
def test_the_limits_of_control_groups_count(case, monkeypatch):
    own, files = GROUPS[case]
    for name, text in {"../own": own, **files}.items():
        Path("groups", name).parent.mkdir(parents=True, exist_ok=True)
        Path("groups", name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "OWN_GROUPS", Path("own"))
    monkeypatch.setattr(machine, "GROUPS", Path("groups"))
    monkeypatch.setattr(machine, "_core_quotas", machine._core_quotas.__wrapped__)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.available_cores() == 3
    with pytest.raises(InputError, match=r"this container or job is allowed 0\.90 GB"):
        stromata.load_scenario("paper-3d")
    with pytest.raises(InputError, match="holds 2 workers, not 3"), open_pool(3, None, 1e8):
        pass


@pytest.fixture
def ulimit_v(monkeypatch):
    resource = pytest.importorskip("resource")
    limits = {resource.RLIMIT_AS: 10**9}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limits.get(kind, resource.RLIM_INFINITY),) * 2)


def test_ulimit_holds_for_each_process_alone(ulimit_v):
    with pytest.raises(InputError, match=r"`ulimit -v`, at 1\.0 GB, leaves 0\.50 GB"):
        stromata.load_scenario("paper-3d")
    with open_pool(4, None, 1e8) as pool:
        assert len(pool._workers) == 4


def test_a_picture_that_vtk_has_no_room_for_is_drawn_without_it(ulimit_v, small_run, caplog):
    assert stromata.draw(small_run, "a.png", days=[0], pixels=100).exists()
    assert "`ulimit -v`, at 1.0 GB, leaves 0.50 GB. Drawing with Matplotlib" in caplog.text


def test_running_out_of_memory_names_the_limit_and_what_is_kept(ulimit_v, cli):
    Path("greedy.toml").write_text(with_rule("def fate(self, world): np.empty(2**58)").to_toml(), encoding="utf-8")
    status, _, error = cli("run", "greedy.toml", "--out", "out")
    assert status == 1
    assert "error: out of memory (Unable to allocate" in error
    assert "`ulimit -v`, at 1.0 GB" in error
    assert "stromata resume out" in error


@pytest.mark.parametrize(
    "table", ["rules.blood={use='vessels', per_mm2=1000}", "nutrient={use='diffusion', vessels_per_mm2=1000}"]
)
def test_the_vessels_of_a_large_region_count(cli, table):
    coarse = small_file({"geometry.size_mm": 1e4, "geometry.spacing_um": 1e5})
    status, _, error = cli("check", coarse, "--set", table)
    assert status == 2
    assert f"most of it for [{table.partition('=')[0]}]" in error


def test_vessels_are_traced_in_pieces_that_change_nothing(monkeypatch):
    def traced():
        world = small_world(small_scenario("vessels", {"per_mm2": 30}, dimensions=3))
        tracemalloc.start()
        vessels.place_vessels(world, 1000, 5)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return world["vessel"], world["vessel_contact"], peak

    whole, whole_contact, whole_peak = traced()
    monkeypatch.setattr(vessels, "POINTS_AT_ONCE", 1000)
    pieces, contact, peak = traced()
    assert 0 < pieces.mean() < 0.5
    assert pieces.tolist() == whole.tolist()
    np.testing.assert_allclose(contact, whole_contact, rtol=1e-6)
    assert peak < whole_peak / 3
