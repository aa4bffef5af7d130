import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import stromata
from support import ROOT


def test_the_wheel_has_all_that_its_commands_need():
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", Path.cwd()], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(Path().glob("*.whl"))) as wheel:
        wheel.extractall("site")
        names = wheel.namelist()
    for needed in ("stromata/py.typed", "stromata/reports/page.html", "stromata_default/validation/published.csv"):
        assert needed in names
    assert not [name for name in names if name.endswith((".nbi", ".pyc"))]
    script = """
import stromata
assert "site" in stromata.__file__
assert "site" in str(stromata.load_scenario("image-tissue").components["ecm"].file)
stromata.new_plugin("from-wheel")
stromata.init("calibrate-example")
"""
    subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": str(Path("site").absolute())}, check=True
    )
    assert Path("from-wheel/tests/test_from_wheel.py").exists()
    assert Path("simulated-growth.csv").exists()


def test_code_compiles_where_no_cache_can_be_written():
    """numba finds no place for the cache of a function that has no file, as for a read-only install and home."""
    names = {"__name__": "nowhere"}
    exec("def double(x): return 2 * x", names)
    with pytest.raises(RuntimeError):
        pytest.importorskip("numba").njit(cache=True)(names["double"])
    assert stromata.compiled(names["double"])(21) == 42
