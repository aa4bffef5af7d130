import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

import stromata
from support import COMMAND, small_file, with_rule


def test_help_imports_nothing_heavy():
    code = "import sys; from stromata.cli import main; main(['--help']); main(['run', '--help']); print(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "--threads" in output
    assert not {"numpy", "numba", "pyvista", "matplotlib"} & set(output.split())


def test_run_takes_its_flags_and_prints_a_summary(cli):
    status, out, _ = cli(
        "run", small_file(), "--out", "o", "--seed", 5, "--set", "run.days=3", "--set", "tumor.centre_mm=[0.1, 0]",
        "--threads", 1, "--no-render",
    )  # fmt: skip
    assert status == 0
    assert "day 3, seed 5" in out
    assert stromata.open_run("o").scenario["tumor"]["centre_mm"] == [0.1, 0]
    assert not Path("o/final.png").exists()
    assert "day 4" in cli("resume", "o", "--set", "run.days=4", "--no-render")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "motility3"], "did you mean 'motility-3'"),
        (["run", "absent.toml"], "no such file"),
        (["run", "motility-3", "--set", "days"], "KEY=VALUE"),
        (["run", "motility-3", "--threads", "0"], "threads must be 1 or more"),
        (["run", "motility-3", "--seed", "x"], "--seed"),
        (["run", "motility-3", "--out", os.devnull], "not a folder"),
        (["run"], "SCENARIO"),
        (["frobnicate"], "frobnicate"),
        (["resume", "absent"], "no such folder"),
        (["describe", "invasoin"], "did you mean 'invasion'"),
        (["check", "motility-3", "--set", "ecm.density=2"], "must be 0 to 1"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, arguments, message):
    status, _, error = cli(*arguments)
    assert status == 2
    assert message in error
    assert not list(Path().iterdir())


def test_a_failure_during_a_run_exits_with_1(cli):
    Path("bad.toml").write_text(with_rule("def fate(self, world): 1 / 0").to_toml(), encoding="utf-8")
    status, _, error = cli("run", "bad.toml")
    assert status == 1
    assert "ZeroDivisionError" in error
    assert "Traceback" not in error


def test_list_and_describe(cli):
    assert {"motility-3", "spheroid", "rsa-voronoi", "morphology"} <= set(cli("list")[1].split())
    assert "mutation_rate = 0.05    (a number, 0 to 1)" in cli("describe", "invasion")[1]
    assert "density = 0.85" in cli("describe", "rigid-ecm")[1]
    assert "save_every_days" in cli("describe", "run")[1]


def test_init_writes_an_equal_scenario_and_overwrites_nothing(cli):
    assert cli("init", "sine-ecm-motility-1")[0] == 0
    assert stromata.load_scenario("sine-ecm-motility-1.toml") == stromata.load_scenario("sine-ecm-motility-1")
    assert "is valid" in cli("check", "sine-ecm-motility-1.toml")[1]
    assert cli("init", "sine-ecm-motility-1")[0] == 2


def test_progress_shows_on_a_terminal():
    terminal, child_end = pty.openpty()
    arguments = [*COMMAND, "run", small_file(), "--no-render"]
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=child_end, env=os.environ | {"TERM": "xterm"}):
        os.close(child_end)
        shown = b""
        with pytest.raises(OSError):
            while chunk := os.read(terminal, 4096):
                shown += chunk
    assert b"Days" in shown
