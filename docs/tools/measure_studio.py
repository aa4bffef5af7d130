"""Time the studio on small-tumor in headless Chromium. With --picture, take the screenshot of its page instead."""

import io
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
from PIL import Image
from playwright.sync_api import Page, expect, sync_playwright

PICTURE = Path(__file__).parents[1] / "images" / "studio.png"
REPEATS, LAST_DAY = 5, 30
# A frame counts once its picture has been decoded. Times are in milliseconds.
WATCH = """() => {
    document.addEventListener('pointerdown', () => window.frames_seen = [], true);
    document.addEventListener('mouseup', event => window.released = event.timeStamp, true);
    const day = () => +document.querySelector('.present .day').textContent.slice(4);
    document.querySelector('.present img').onload = () => frames_seen.push([day(), performance.now() - released]) }"""


def move_slider(page: Page, key: str, share: float) -> tuple[float, float]:
    """Return the seconds to the new run's first frame, and then its frames a second."""
    slider = page.locator(f'[data-key="{key}"]').get_by_role("slider")
    slider.click(position={"x": share * slider.evaluate("slider => slider.clientWidth"), "y": 8})
    page.wait_for_function(f"frames_seen.at(-1)?.[0] == {LAST_DAY}", polling=500, timeout=180_000)
    times = [milliseconds / 1000 for _, milliseconds in page.evaluate("frames_seen")]
    return times[0], (len(times) - 1) / (times[-1] - times[0])


def measure(page: Page) -> None:
    page.evaluate(WATCH)
    move_slider(page, "rules.growth.division_probability", 0.15)  # It may have to compile.
    keys = {"Alone": "rules.growth.division_probability", "Beside a pinned run": "ecm.density"}
    for title, key in (keys | {"With 50 replicates": keys["Alone"]}).items():
        if title not in keys:
            page.locator(".replicates .q-select").click()
            page.get_by_role("option", name="50 replicates").click()
        delays, rates = zip(*(move_slider(page, key, 0.2 + 0.1 * turn) for turn in range(REPEATS)), strict=True)
        print(
            f"{title}: first frame after {statistics.median(delays):.2f} s (at worst {max(delays):.2f}),"
            f" {statistics.median(rates):.1f} frames a second (at worst {min(rates):.1f})"
        )
        page.get_by_role("button", name=re.compile("pin", re.IGNORECASE)).click()
    print(f"Medians of {REPEATS}, on {psutil.cpu_count()} cores with a load of {psutil.getloadavg()[0]:.1f}")


def take_picture(page: Page) -> None:
    page.get_by_role("button", name="Diagram").click()
    page.get_by_role("button", name="Play").click()
    expect(page.locator(".present .day")).to_have_text(f"day {LAST_DAY}")
    page.get_by_role("button", name="Pin to compare").click()
    page.get_by_role("checkbox", name="Close-up").click()
    page.get_by_label("rules.invasion.motility", exact=True).fill("1")
    expect(page.locator(".differences")).to_contain_text("motility")
    expect(page.locator(".present .day")).to_have_text(f"day {LAST_DAY}")
    page.locator(".replicates .q-select").click()
    page.get_by_role("option", name="10 replicates").click()
    expect(page.locator(".replicates")).to_contain_text("10 runs (hatched: 10 pinned).")
    page.evaluate("document.activeElement.blur(); document.querySelector('.form').scrollTop = 0")
    page.mouse.move(0, 0)
    page.wait_for_timeout(1000)
    Image.open(io.BytesIO(page.screenshot())).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1).save(
        PICTURE, optimize=True
    )


if __name__ == "__main__":
    command = [sys.executable, "-m", "stromata", "studio", "small-tumor", "--no-browser"]
    with (
        tempfile.TemporaryDirectory() as kept,  # Else it would go on from the user's own work, and add to it.
        subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, env=os.environ | {"XDG_STATE_HOME": kept}
        ) as server,
        sync_playwright() as playwright,
    ):
        try:
            assert server.stdout
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-quic"])
            tab = browser.new_page(viewport={"width": 1366, "height": 768})
            tab.goto(re.findall(r"http\S+", server.stdout.readline())[0])
            expect.set_options(timeout=180_000)
            expect(tab.locator(".present .day")).to_have_text("day 0")
            (take_picture if "--picture" in sys.argv else measure)(tab)
        finally:
            server.terminate()
