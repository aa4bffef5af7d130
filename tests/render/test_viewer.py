"""The real window, on a virtual screen, driven by a real pointer."""

import os
import shutil
import subprocess
import time

import numpy as np
import pytest
from PIL import ImageGrab

from pictures import BLUE, RED, YELLOW, lit, where
from stromata.render.viewer import BUTTON, MARGIN, PANEL_WIDTH, ROW, WINDOW
from support import COMMAND

PATIENCE_SECONDS = 90


class Window:
    def __init__(self, folder):
        # Without -noreset, each screen grab ends in a reset that drops whoever is just connecting.
        self.screen = subprocess.Popen(
            ["Xvfb", "-noreset", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", f"{WINDOW[0]}x{WINDOW[1]}x24"],
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        )
        self.display = f":{self.screen.stdout.readline().strip()}"
        self.environment = os.environ | {"DISPLAY": self.display}
        self.process = subprocess.Popen(
            [*COMMAND, "view", folder], env=self.environment, stderr=subprocess.PIPE, text=True
        )

    def do(self, *words):
        subprocess.run(["xdotool", *map(str, words)], env=self.environment, check=True)

    def press(self, row):
        """Rows count from the bottom of the panel."""
        self.do(
            "mousemove", MARGIN + BUTTON // 2, WINDOW[1] - MARGIN - row * ROW - BUTTON // 2, "sleep", 0.2, "click", 1
        )

    def drag(self, start, end):
        self.do(
            "mousemove",
            *start,
            "sleep",
            0.2,
            "mousedown",
            1,
            "sleep",
            0.2,
            "mousemove",
            *end,
            "sleep",
            0.2,
            "mouseup",
            1,
        )

    def scene(self):
        return np.asarray(ImageGrab.grab(xdisplay=self.display))[:, PANEL_WIDTH:]

    def wait_for(self, condition):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition(scene := self.scene()):
            assert self.process.poll() is None, self.process.stderr.read()
            assert time.monotonic() < deadline, "the window never showed it"
            time.sleep(0.1)
        return scene

    def quit(self):
        self.do("mousemove", 700, 100, "key", "q")
        errors = self.process.communicate(timeout=PATIENCE_SECONDS)[1]
        return self.process.returncode, [line for line in errors.splitlines() if not line.startswith("Compiling")]


@pytest.fixture
def open_window():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("needs Xvfb and xdotool")
    windows = []
    yield lambda run: windows.append(Window(run.folder)) or windows[-1]
    for window in windows:
        window.process.kill()
        window.screen.terminate()
        window.screen.communicate()


def test_the_2d_window_has_working_switches_slider_fields_and_play(open_window, small_run):
    window = open_window(small_run)
    last = window.wait_for(lambda scene: where(scene, YELLOW).sum() > 5000 and where(scene, BLUE).any())
    window.press(2)
    window.wait_for(lambda scene: not where(scene, BLUE).any() and where(scene, RED).sum() == where(last, RED).sum())
    slider_height = int(WINDOW[1] * 0.96)
    window.drag(
        (PANEL_WIDTH + int(0.905 * (WINDOW[0] - PANEL_WIDTH)), slider_height), (PANEL_WIDTH + 40, slider_height)
    )
    window.wait_for(lambda scene: not where(scene, YELLOW).any() and where(scene, RED).any())
    window.press(0)
    window.wait_for(lambda scene: where(scene, YELLOW).any())
    window.press(9 + [field.name for field in small_run.fields][::-1].index("nutrient"))
    window.wait_for(lambda scene: not where(scene, RED).any() and where(scene, "#21918c", 12).sum() > 5000)
    assert window.quit() == (0, [])


def test_the_3d_windows_plane_cuts_through_the_core(open_window, small_run_3d):
    window = open_window(small_run_3d)
    cut = window.wait_for(lambda scene: lit(scene, YELLOW).sum() > 2000)
    rows, columns = np.nonzero(lit(cut, YELLOW))
    on_plane = (PANEL_WIDTH + int(columns.mean()) + 20, int(rows.mean()) - 150)
    window.drag(on_plane, (on_plane[0] - 170, on_plane[1] + 110))
    window.wait_for(lambda scene: lit(scene, YELLOW).sum() < lit(cut, YELLOW).sum() / 4 and lit(scene, BLUE).any())
    assert window.quit() == (0, [])


def test_without_a_display_it_points_to_render(cli, small_run, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    status, _, error = cli("view", small_run.folder)
    assert status == 1
    assert "no display" in error
    assert "stromata render" in error
