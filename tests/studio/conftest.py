import os
import re
import shutil
import signal
import subprocess
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from support import COMMAND, save_image, small

MARKUP = "<img src=x onerror=alert(1)> {{ 7 * 7 }} `${7 * 7}` </script>"
PLUGIN = f"""
import os, time
from pathlib import Path
from typing import Literal
import attrs
import stromata

@attrs.frozen
class Mine(stromata.Rule):
    {MARKUP!r}
    dose: float = stromata.parameter(2.0, unit="mg/kg", minimum=0, maximum=10, help={MARKUP!r})
    weights: dict[str, float] = stromata.parameter(dict(a=1.0, b=3.0), minimum=0, maximum=4, help="A table")
    picture: Path | None = stromata.parameter(None, help="A file")
    trouble: Literal["none", "raises", "crashes", "hangs"] = stromata.parameter("none", help="On day 2", advanced=True)

    def fate(self, world):
        if world.day == 2 and self.trouble == "raises":
            raise ValueError({MARKUP!r})
        if world.day == 2 and self.trouble == "crashes":
            os._exit(9)
        if world.day == 2 and self.trouble == "hangs":
            time.sleep(3600)

@stromata.hookimpl
def stromata_phenotype_rules():
    return {{"mine": Mine}}
"""


@pytest.fixture(scope="session")
def own_scenario(tmp_path_factory):
    """A file with a plugin and a picture, and no seed."""
    folder = tmp_path_factory.mktemp("studio")
    (folder / "mine.py").write_text(PLUGIN)
    settings = {"description": MARKUP, "run.days": 4, "plugins": [str(folder / "mine.py")], "rules.mine.use": "mine"}
    settings["rules.mine.picture"] = save_image(np.zeros((2, 2), np.uint8), str(folder / "given.png"))
    (folder / "own.toml").write_text(re.sub(r"(?m)^seed = .*", "", small(settings).to_toml()), encoding="utf-8")
    return folder / "own.toml"


@pytest.fixture(autouse=True)
def no_kept_work_is_left(own_scenario):
    yield
    shutil.rmtree(own_scenario.with_name("state"), ignore_errors=True)


@pytest.fixture(scope="session")
def studio(own_scenario):
    """The real command. At the end a signal must stop it and its workers, and it must have printed no error."""
    pytest.importorskip("nicegui")
    errors = own_scenario.with_name("errors.txt")
    with errors.open("w") as file:
        command = [*COMMAND, "studio", own_scenario.name, "--no-browser", "--folder", "."]
        place = {"cwd": own_scenario.parent, "env": os.environ | {"XDG_STATE_HOME": str(errors.with_name("state"))}}
        process = subprocess.Popen(command, **place, stdout=subprocess.PIPE, stderr=file, text=True)
    try:
        found = re.search(r"http://127\.0\.0\.1:(\d+)/([\w-]{32,})/", process.stdout.readline())
        assert found, errors.read_text()
        yield SimpleNamespace(address=found[0], port=int(found[1]), secret=found[2], pid=process.pid, markup=MARKUP)
        workers = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGTERM)
        assert (process.wait(60), errors.read_text()) == (0, "")
        assert all(each.status() == psutil.STATUS_ZOMBIE for each in psutil.wait_procs(workers, 3)[1])
    finally:
        process.kill()
