"""The page in real Chromium. Two long visits share a tab, since a browser and a run each take seconds to start."""

import re
import shutil
from pathlib import Path

import pytest
from PIL import Image

import stromata
from support import ROOT, small

sync_api = pytest.importorskip("playwright.sync_api")
expect = sync_api.expect
# In milliseconds. A first run compiles.
expect.set_options(timeout=180_000)
# The docs' spheroid, made small and brief, and starving from the start.
DAYS = 1
SMALLER = {"run.days": DAYS, "geometry.size_mm": 0.5, "constants.hypoxia": 30}


@pytest.fixture(scope="module")
def page(studio):
    """It must show no error, and fetch from no other place."""
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    with sync_api.sync_playwright() as playwright:
        flags = ["--disable-quic", "--disable-gpu", "--disable-software-rasterizer", "--in-process-gpu"]
        browser = playwright.chromium.launch(executable_path=path, args=flags)
        page = browser.new_page(
            viewport={"width": 1280, "height": 720}, device_scale_factor=0.5, reduced_motion="reduce"
        )
        addresses, errors = [], []
        page.set_default_timeout(180_000)
        page.on("request", lambda request: addresses.append(request.url))
        page.on("websocket", lambda socket: addresses.append(socket.url.replace("ws:", "http:")))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("dialog", lambda dialog: (errors.append(dialog.message), dialog.dismiss()))
        page.goto(studio.address)
        wait_for_day(page, 0)
        yield page
    assert len(addresses) > 10 and errors == []
    assert [address for address in addresses if not address.startswith((studio.address, "data:", "blob:"))] == []


def test_a_visit(page, studio, own_scenario, cli):
    a_plugin_gets_a_form_and_its_text_stays_text(page, studio)
    pick_zoom_and_pan(page)
    step_play_scrub_colour_and_reset(page)
    a_fault_stands_beside_its_key_until_it_is_mended(page)
    a_compared_run_downloads_and_repeats_exactly_from_the_command_line(page, cli)
    a_failing_plugin_gives_a_message_and_the_page_lives(page, studio)
    an_upload_can_name_no_plugin_but_can_be_a_3d_model(page, own_scenario)
    a_scenario_from_the_gallery_waits_for_play_if_it_grows_large(page)
    an_emptied_box_takes_the_scenarios_value_and_a_heading_outlasts_its_component(page)


def test_the_starving_spheroid_is_built_from_an_empty_dish(page, own_scenario, cli):
    press(page, "Scenarios")
    page.get_by_text("Empty dish").click()
    expect(page.locator(".first-steps")).to_be_visible()
    expect(page.locator(".present .legend")).to_have_text("free")
    press(page, "Diagram")  # Shut, there is less to draw.
    build_the_spheroid(page)
    page.reload()  # While it is unfinished.
    expect(row(page, "substances.oxygen.diffusivity_um2_per_s").locator(".fault")).to_contain_text("is required")
    press(page, "Diagram")
    expect(page.locator(".sentences")).to_contain_text("cancer cells turn dead at 1 a day where oxygen < hypoxia.")
    press(page, "Show me")
    expect(control(page, "substances.oxygen.diffusivity_um2_per_s")).to_be_focused()
    page.keyboard.insert_text("1800")
    wait_for_day(page, DAYS)
    expect(page.locator(".diagram")).to_contain_text("takes up")
    press(page, "TOML")
    expect(page.locator(".toml")).to_contain_text("uptake_per_day = {cancer = 14400}")

    built = download(page, "Scenario")
    assert built.read_text() == page.locator(".toml").text_content() and len(built.read_text().splitlines()) < 60
    for title, code in re.findall(r'(?s)title="(\S+)"\n(.*?)```', (ROOT / "docs/toml-models.md").read_text("utf-8")):
        Path(title).write_text(code)
    assert stromata.load_scenario(built) == stromata.load_scenario("spheroid.toml", SMALLER)
    assert cli("run", built, "--out", "again", "--no-render")[0] == 0
    assert download(page, "Metrics").read_bytes() == Path("again/metrics.csv").read_bytes()
    assert stromata.open_run("again").metrics["dead"][-1] > 0
    saving_asks_before_it_overwrites(page, own_scenario.with_name("my-model.toml"), built.read_text())


def build_the_spheroid(page):
    """Only by clicks and keys. After each addition, the keyboard is at the first key to fill in."""
    keyboard = page.keyboard
    page.locator(".section-head", has_text="[geometry]").click()
    for key, value in {
        "run.days": DAYS,
        "run.steps_per_day": 8,
        "geometry.size_mm": SMALLER["geometry.size_mm"],
    }.items():
        type_in(page, key, str(value))
    add(page, "Cell type", "tumour", then="cells.tumour.colour")
    add(page, "Rule", "grow", "divide", then="rules.grow.rate_per_day")  # It is for the only type that there is.
    keyboard.insert_text("0.7 * hill(oxygen, 3 * hypoxia, 4)")
    type_in(page, "rules.grow.push_um", "60")
    add(page, "Cell type", "dead", then="cells.dead.colour")
    control(page, "cells.dead.living").click()
    add(page, "Rule", "clear", "remove", then="rules.clear.cells")
    choose(page, "rules.clear.cells", "dead")
    keyboard.press("Escape")
    type_in(page, "rules.clear.rate_per_day", "0.5")
    control(page, "rules.clear.collapse").click()
    add(page, "Substance", "oxygen", "reaction-diffusion", then="substances.oxygen.diffusivity_um2_per_s")
    type_in(page, "substances.oxygen.boundary", "38")
    type_in(page, "substances.oxygen.unit", "mmHg")
    control(page, "substances.oxygen.steady").click()
    choose(page, "substances.oxygen.uptake_per_day", "tumour")
    expect(control(page, "substances.oxygen.uptake_per_day.tumour")).to_be_focused()
    keyboard.insert_text("14400")
    add(page, "Constant", "hypoxia", then="constants.hypoxia")
    keyboard.insert_text(str(SMALLER["constants.hypoxia"]))

    add(page, "Rule", "starve", "convert", then="rules.starve.cells")
    choose(page, "rules.starve.cells", "tumour")
    keyboard.press("Escape")
    choose(page, "rules.starve.to", "dead")
    control(page, "rules.starve.rate_per_day").click()
    keyboard.insert_text("1 * (ox")
    expect(row(page, "rules.starve.rate_per_day").locator(".fault")).to_contain_text("never closed")
    expect(page.get_by_role("option").first).to_contain_text("oxygen")
    keyboard.press("Enter")
    keyboard.insert_text(" < hypoxia)")
    add(page, "Metric", "radii", "radii", then="metrics.radii.quiescent")

    page.locator(".section", has=row(page, "run.days")).locator(".advanced").click()
    type_in(page, "run.stop_when", "tumour == 0")
    press(page, "Change cells.tumour")
    page.get_by_role("menuitem", name="Rename").click()
    expect(control(page, "Name")).to_be_focused()
    keyboard.insert_text("cancer")
    keyboard.press("Enter")
    expect(control(page, "Change cells.cancer")).to_be_focused()
    for keys, name in (("Control+z", "tumour"), ("Control+Shift+z", "cancer")):
        keyboard.press(keys)
        expect(control(page, "run.stop_when")).to_have_value(f"{name} == 0")


def saving_asks_before_it_overwrites(page, path, contents):
    path.write_text("older")
    press(page, "Save")
    expect(control(page, "File name")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator(".question")).to_contain_text("exists already")
    assert path.read_text() == "older"
    press(page, "Replace")
    expect(page.locator(".question")).to_be_hidden()
    assert path.read_text() == contents


def add(page, kind, name, use=None, *, then):
    control(page, "Add").click()
    page.locator("[role=menuitem]", has_text=kind).click()
    if use:
        control(page, use).click()
        expect(control(page, "Name")).to_have_value("" if kind == "Substance" else use)
        page.keyboard.press("Tab")
    expect(control(page, "Name")).to_be_focused()
    page.keyboard.insert_text(name)
    page.keyboard.press("Enter")
    expect(control(page, then)).to_be_focused()


def control(page, name):
    return page.locator(f'[aria-label="{name}"]')


def type_in(page, key, words):
    control(page, key).click()
    page.keyboard.press("Control+a")
    page.keyboard.insert_text(words)


def press(page, name):
    """A search by role would work out the style of every element."""
    page.locator(f'button[aria-label="{name}"], button:has(.block:text-is("{name}"))').click()


def choose(page, name, option):
    page.locator(".q-select", has=control(page, name)).click()
    page.locator("[role=option]").get_by_text(option, exact=True).click()


def row(page, key):
    return page.locator(f'[data-key="{key}"]')


def wait_for_day(page, day):
    expect(page.locator(".present .day")).to_have_text(f"day {day}")


def download(page, name):
    with page.expect_download(timeout=180_000) as started:
        press(page, name)
    started.value.save_as(started.value.suggested_filename)
    return Path(started.value.suggested_filename)


def upload(page, text, name="sent.toml"):
    with page.expect_file_chooser() as chooser:
        press(page, "Open a TOML file")
    chooser.value.set_files({"name": name, "mimeType": "text/plain", "buffer": text.encode()})


def a_plugin_gets_a_form_and_its_text_stays_text(page, studio):
    dose = row(page, "rules.mine.dose")
    assert [dose.locator(part).inner_text() for part in (".unit", ".help")] == ["mg/kg", studio.markup]
    slider = dose.get_by_role("slider")
    assert [float(slider.get_attribute(f"aria-value{end}")) for end in ("min", "now", "max")] == [0, 2, 10]
    assert page.locator(".description").inner_text() == studio.markup
    press(page, "Diagram")
    expect(page.locator(".sentences")).to_contain_text(studio.markup)
    assert studio.markup in page.locator(".diagram").text_content()
    press(page, "Diagram")
    assert row(page, "rules.mine.trouble").is_hidden()
    assert row(page, "rules.mine.picture").locator("input, textarea").count() == 0
    assert page.evaluate("[document.body.scrollWidth, document.body.scrollHeight]") == [1280, 720]


def pick_zoom_and_pan(page):
    picture, bar, card = (page.locator(each) for each in (".present .picture", ".present .scale-bar", ".cell-card"))
    image, whole = picture.locator("img").get_attribute("src"), bar.inner_text()
    picture.click()
    expect(card).to_contain_text("proliferative cell")
    page.mouse.wheel(0, -500)
    expect(bar).not_to_have_text(whole)
    for key in ("0", *["ArrowRight"] * 5):
        page.keyboard.press(key)
    expect(bar).to_have_text(whole)
    page.keyboard.press("Enter")
    expect(card).to_contain_text("Empty site")
    for key in ("Escape", "0"):
        page.keyboard.press(key)
    expect(picture.locator("img")).to_have_attribute("src", image)


def step_play_scrub_colour_and_reset(page):
    picture = page.locator(".present img")
    first = picture.get_attribute("src")
    for _ in range(2):
        press(page, "Step")
    wait_for_day(page, 2)
    middle = picture.get_attribute("src")
    press(page, "Play")
    wait_for_day(page, 4)
    assert len({first, middle, picture.get_attribute("src")}) == 3
    page.get_by_role("slider", name="Day", exact=True).click()  # In its middle.
    expect(picture).to_have_attribute("src", middle)
    choose(page, "Colour by", "ecm density")
    expect(page.locator(".present .colour-bar")).to_contain_text("ecm_density")
    choose(page, "Colour by", "cell type")
    press(page, "Reset")
    expect(picture).to_have_attribute("src", first)


def a_fault_stands_beside_its_key_until_it_is_mended(page):
    dose = row(page, "rules.mine.dose")
    dose.locator("input").fill("11")
    expect(dose.locator(".fault")).to_have_text("must be 0 to 10, not 11.0")
    page.get_by_role("slider", name="rules.mine.weights.b").click()  # In its middle.
    dose.locator("input").fill(".5")
    expect(dose.locator(".fault")).to_be_hidden()
    wait_for_day(page, 4)


def a_compared_run_downloads_and_repeats_exactly_from_the_command_line(page, cli):
    pinned = download(page, "Metrics").read_bytes()
    press(page, "Pin to compare")
    row(page, "rules.growth.division_probability").get_by_role("slider").click()
    expect(page.locator(".differences")).to_contain_text("rules.growth.division_probability")
    expect(page.locator(".panel .day")).to_have_text(["day 4", "day 4"])
    assert cli("run", download(page, "Scenario"), "--out", "again", "--no-render")[0] == 0
    both = download(page, "Metrics").read_text().splitlines()
    assert [line.partition(",")[0] for line in both] == ["run", *["pinned"] * 5, *["present"] * 5]
    again = stromata.open_run("again")
    mine, growth = again.scenario["rules"]["mine"], again.scenario["rules"]["growth"]
    assert mine["dose"] == 0.5 and mine["weights"] == pytest.approx({"a": 1, "b": 2}, abs=0.05)
    assert growth["division_probability"] == pytest.approx(0.5, abs=0.02)
    expect(page.locator(".present .legend")).to_contain_text(f"proliferative {again.metrics['proliferative'][-1]:,.0f}")
    width, height = Image.open(download(page, "Picture")).size
    assert width > 1.5 * height > 1500
    press(page, "Unpin")
    expect(page.locator(".pinned")).to_be_hidden()
    assert download(page, "Metrics").read_bytes() == Path("again/metrics.csv").read_bytes() != pinned


def a_failing_plugin_gives_a_message_and_the_page_lives(page, studio):
    failure = page.locator(".main .failure")
    page.locator(".section", has=row(page, "rules.mine.dose")).get_by_text("Advanced").click()
    choose(page, "rules.mine.trouble", "raises")
    expect(failure).to_contain_text(f"On day 2, 'mine' of plugin 'mine.py', in [rules.mine], failed: {studio.markup}")
    choose(page, "rules.mine.trouble", "crashes")
    expect(failure).to_contain_text("died (exit status 9)")
    choose(page, "rules.mine.trouble", "hangs")
    expect(failure).to_be_hidden()
    expect(page.locator(".status")).to_be_empty()
    wait_for_day(page, 2)
    page.get_by_role("slider", name="Day", exact=True).click(position={"x": 1, "y": 5})
    wait_for_day(page, 0)
    choose(page, "rules.mine.trouble", "none")
    wait_for_day(page, 4)


def an_upload_can_name_no_plugin_but_can_be_a_3d_model(page, own_scenario):
    press(page, "Scenarios")
    upload(page, own_scenario.read_text(encoding="utf-8"))
    expect(page.locator(".gallery .failure")).to_contain_text("sent.toml: plugins: names a file")
    upload(page, small({"geometry.size_mm": 0.25}, dimensions=3).to_toml(), "<b>ball.toml")
    expect(page.locator(".present .name")).to_have_text("<b>ball")
    press(page, "Cut-away")
    expect(page.locator(".present .hint")).to_have_text("Drag to turn")
    picture = page.locator(".present img")
    before = picture.get_attribute("src")
    page.locator(".present .picture").drag_to(page.locator(".charts"))
    expect(picture).not_to_have_attribute("src", before)
    assert download(page, "Scenario").name == "b-ball.toml"


def a_scenario_from_the_gallery_waits_for_play_if_it_grows_large(page):
    press(page, "Scenarios")
    page.locator(".card", has=page.get_by_text("small-tumor", exact=True)).click()
    expect(page.locator(".present .name")).to_have_text("small-tumor")
    page.locator(".section-head", has_text="[geometry]").click()
    row(page, "geometry.spacing_um").locator("input").fill("0.7")
    expect(page.locator(".warning")).to_contain_text("18.4 million sites")


def an_emptied_box_takes_the_scenarios_value_and_a_heading_outlasts_its_component(page):
    """The run is held, so none of this costs a run."""
    press(page, "TOML")
    toml, key = page.locator(".toml"), "rules.growth.rim_coefficient"
    type_in(page, key, "0.3")  # The component's default.
    expect(toml).to_contain_text("rim_coefficient = 0.3")
    control(page, key).fill("")
    expect(toml).not_to_contain_text("rim_coefficient")
    expect(control(page, key)).to_have_attribute("placeholder", "0.1")
    for table, use in {"ecm": "sine", "nutrient": "diffusion"}.items():
        choose(page, f"{table}.use", use)
        expect(toml).to_contain_text(f'[{table}]\nuse = "{use}"')
        expect(page.locator(".section-head", has_text=f"[{table}]")).to_be_visible()
    press(page, "TOML")
