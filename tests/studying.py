"""Study files over the toy plugin."""

import csv
import shutil
from pathlib import Path

TOY = """
plugins = ["toy.py"]
[run]
days = 3
seed = 1
lattice_seed = 1
[geometry]
use = "square"
size_mm = 0.1
[metrics.toy]
use = "toy"
"""


def toy_study(text, name="study.toml"):
    shutil.copy(Path(__file__).parent / "studies" / "toy.py", ".")
    Path("toy.toml").write_text(TOY)
    Path(name).write_text(f'scenario = "toy.toml"\n{text}', encoding="utf-8")
    return name


def rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))
