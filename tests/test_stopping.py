import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from stromata.support.files import atomic, locked
from stromata.support.text import quoted
from stromata.support.worker_process import WorkerProcess

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")


def test_only_abandoned_partial_files_are_removed():
    gone = subprocess.Popen([sys.executable, "-S", "-c", ""])
    gone.wait()
    Path("run/replicate-1/days").mkdir(parents=True)
    Path(f"run/replicate-1/days/.partial-{gone.pid}-a.npz").touch()
    (older := Path(f"run/.partial-{os.getpid()}-b.csv")).touch()
    os.utime(older, (1e9, 1e9))
    with atomic(Path("run/export/cells.csv")) as table, atomic(Path("run/movie.mp4")) as movie:
        table.touch()
        movie.touch()
        with locked(Path("run")):
            assert set(Path("run").rglob(".partial*")) == {table, movie}


@posix_only
def test_a_process_that_is_told_to_end_leaves_no_partial_file():
    script = """
import os, pathlib
from stromata.support.files import atomic
with atomic(pathlib.Path("a.csv")) as partial:
    partial.touch()
    os.kill(os.getpid(), 15)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGTERM
    assert not list(Path().iterdir())


@posix_only
@pytest.mark.parametrize("number", [None, "SIGTERM", "SIGKILL"])
def test_a_worker_leaves_no_temporary_file(number, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    worker = WorkerProcess()
    worker.call(exec, "import tempfile; tempfile.mkdtemp()")
    assert list(tmp_path.glob("*/*"))
    if number:
        worker._process.send_signal(getattr(signal, number))
    else:  # As when its parent is killed.
        worker._process.stdin.close()
    worker._process.wait(30)
    assert number == "SIGKILL" or not list(tmp_path.iterdir())
    worker.end()
    assert not list(tmp_path.iterdir())


def test_a_word_is_quoted_for_the_systems_own_shell(monkeypatch):
    words = [r"runs\a-1", "my runs", "R&D", "it's", "C:\\my runs\\"]
    monkeypatch.setattr(sys, "platform", "linux")
    assert shlex.split(" ".join(map(quoted, words))) == words
    monkeypatch.setattr(sys, "platform", "win32")
    assert list(map(quoted, words)) == [r"runs\a-1", '"my runs"', '"R&D"', '"it\'s"', '"C:\\my runs\\\\"']
