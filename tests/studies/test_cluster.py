"""A real Dask scheduler and two workers, on loopback, each in a folder of its own."""

import json
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import attrs
import pytest

import stromata
from stromata import InputError, StromataError
from stromata.runs.manifest import PACKAGES
from stromata.studies.folder import StudyFolder
from stromata.studies.workers.jobs import Job, PackedScenario, measure, reply_to
from studying import rows, toy_study
from support import COMMAND, ROOT, small

DASK = [sys.executable, "-m", "dask"]
SWEEP = "replicates = 30\n[set]\n'metrics.toy.noise' = 1.0\n[vary]\n'metrics.toy.a' = [0, 1, 2, 3]"


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def cluster(tmp_path_factory):
    def start(*arguments):
        folder = tmp_path_factory.mktemp("node")
        processes.append(
            subprocess.Popen([*DASK, *arguments, "--host", "127.0.0.1"], cwd=folder, stderr=subprocess.DEVNULL)
        )
        return folder

    processes, quiet = [], ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    try:
        card = start("scheduler", "--port", "0", "--scheduler-file", "card.json", *quiet) / "card.json"
        wait_until(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny", *quiet)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_local_results_though_workers_and_the_driver_are_killed(cluster, monkeypatch, caplog):
    address, (_, *workers) = cluster

    def finished():
        return {path.name: path.stat().st_mtime_ns for path in Path("remote/results").glob("0*")}

    local = stromata.ensemble(small(), 5, "ensemble")
    remote = stromata.ensemble(small(), 5, "remote-ensemble", scheduler=address)
    assert rows(local.folder / "metrics.csv") == rows(remote.folder / "metrics.csv")
    assert stromata.open_run("remote-ensemble/replicate-1").finished

    command = [*COMMAND, "sweep", toy_study(SWEEP), "--out", "remote", "--scheduler", address]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as driver:
        wait_until(lambda: len(finished()) >= 10)
        driver.kill()
    before = finished()
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as driver:
        wait_until(lambda: len(finished()) >= len(before) + 10)
        workers[0].kill()
    assert driver.returncode == 0
    assert before.items() < finished().items()
    assert rows("remote/metrics.csv") == rows(stromata.sweep("study.toml", "local").folder / "metrics.csv")

    def store_and_lose_the_last_worker(*arguments):
        store(*arguments)
        workers[1].kill()

    store = StudyFolder.store
    monkeypatch.setattr(StudyFolder, "store", store_and_lose_the_last_worker)
    monkeypatch.setattr("stromata.studies.workers.cluster.COUNT_SECONDS", 0.05)
    monkeypatch.setenv("STROMATA_WORKER_WAIT_SECONDS", "0.2")
    with pytest.raises(StromataError, match=r"has had no workers for 0\.2 s .* finished runs are kept"):
        stromata.sweep("study.toml", "forsaken", scheduler=address)
    assert "has no workers left; waiting 0.2 s" in caplog.text
    assert 0 < len(list(Path("forsaken/results").glob("0*"))) < 120


def test_the_docs_name_every_version_that_is_compared():
    text = (ROOT / "docs" / "clusters.md").read_text(encoding="utf-8").lower()
    assert [name for name in PACKAGES if name not in text] == []


def test_a_worker_with_other_versions_fails_or_warns():
    packed = PackedScenario.of(small({"run.days": 0}))

    def reply(name):
        return reply_to(Job(1, measure, attrs.evolve(packed, software=packed.software | {name: "0.1"}), {}))

    for name in ("stromata", "numpy", "stromata_default"):
        assert re.match(f"a worker has {name} .*, not 0.1", reply(name).outcome)
    outcome, (warning,) = reply("scipy")
    assert "metrics" in outcome
    assert re.match("a worker has scipy .*, not 0.1", warning)


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr("stromata.studies.workers.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            stromata.ensemble(small(), 2, "out", scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert not Path("out").exists()
