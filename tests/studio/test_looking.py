"""Zooming, picking, cells over a field, downloads, replicates and progress. Only the last test needs a browser."""

import asyncio
import csv
import io
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import stromata
from recordings import TINY_3D, pixels, recorded
from stromata.render.colours import category_colours, rgb
from stromata.studies.workers.jobs import replicate_seed
from stromata.studio.showing import downloads, player, replicates, worker
from stromata.studio.showing.looking import Looking
from stromata.studio.showing.painter import Painter
from stromata.studio.showing.recording import Replicates
from stromata.studio.showing.shots import LIVE_PIXELS
from stromata.studio.showing.view import View
from stromata.support.progress import showing
from support import dish, write_plugin

MODEL = {
    "run.days": 2,
    "geometry.size_mm": 0.5,
    "rules.grow": {"use": "divide", "cells": ["a"], "rate_per_day": 1},
    "rules.roam": {"use": "walk", "cells": ["a"], "diffusivity_um2_per_day": 300},
    "rules.evolve": {"use": "mutate", "cells": ["a"], "probability": 0.5},
    "rules.die": {"use": "convert", "cells": ["a"], "to": "b", "rate_per_day": 0.2},
    "substances.air": {"use": "reaction-diffusion", "diffusivity_um2_per_s": 0, "initial": "1 + x_mm"},
}


def simulated(settings, day):
    """A plain Simulation keeps the cells' ids and days of birth if a plugin asks for them."""
    plugin = write_plugin("""
        @attrs.frozen
        class Mine(stromata.Rule):
            needs = ("birth_day", "cell_id")
            def setup(self, world): pass
    """)
    return stromata.Simulation(dish(settings | {"plugins": [plugin], "rules.mine.use": "mine"})).run(day).world


@pytest.fixture(scope="module")
def flat():
    return recorded(dish(MODEL))


class Screen:
    def __init__(self, *runs, day=2, **view):
        self.runs, self.day, self.looking, self.painter = runs, day, Looking(), Painter()
        self.looking.keep_to(runs)
        self.looking.set(**view)

    def pictures(self):
        return self.painter.pictures(self.runs, self.day, self.looking.view)

    def act(self, gesture, *numbers, on=-1):
        self.looking.act(self.pictures()[on].shot, gesture, numbers)
        return self

    def facts(self):
        return self.looking.facts([picture.shot for picture in self.pictures()], self.day)


def assert_facts_are_those_of(facts, world, site):
    rows, kind = {row.name: row.value for row in facts.rows}, "a" if world.is_type([site], "a")[0] else "b"
    assert facts.title == f"{kind} cell {world['cell_id'][site]}" and rows["clone"] == str(world["clone"][site])
    assert float(rows["age"].split()[0]) == pytest.approx(world.day - world["birth_day"][site], rel=1e-3)
    assert float(rows["air"]) == pytest.approx(world["air"][site], rel=1e-3)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_click_gives_the_cell_at_that_place_in_either_run(dimensions, flat):
    settings = MODEL | (TINY_3D if dimensions == 3 else {})
    runs = [recorded(dish(settings | {"run.seed": 2})), flat if dimensions == 2 else recorded(dish(settings))]
    side, width = np.ptp(runs[0].lattice.box[:, 0]), 0.125
    screen = Screen(*runs, day=1).act("zoom", side / width, 0.55, 0.5).act("pan", 0.1, -0.05)
    screen.looking.set(level=0.02)
    centre = np.array([0.05 * (side - width) - 0.1 * width, -0.05 * width, 0.02])[:dimensions]
    for place, seed in enumerate((2, 1)):
        world, cells = simulated(settings | {"run.seed": seed}, 1), 0
        for x, y in (np.random.default_rng(seed).integers(0, LIVE_PIXELS, (5, 2)) + 0.5) / LIVE_PIXELS:
            point = centre + width * np.array([x - 0.5, 0.5 - y, 0])[:dimensions]
            site = np.linalg.norm(world.lattice.positions - point, axis=1).argmin()
            where, facts = screen.act("pick", x, y, 1, on=place).facts()
            assert where == place and np.hypot(facts.point.x - x, facts.point.y - y) * width < world.lattice.spacing
            if world.is_free([site])[0]:
                assert facts.title == "Empty site"
            else:
                cells += 1
                assert_facts_are_those_of(facts, world, site)
        assert cells


@pytest.mark.parametrize("cut", ["cutaway", "branches"])
def test_a_click_on_a_turned_view_gives_the_ball_whose_colour_is_there(cut):
    world = simulated(MODEL | TINY_3D, 2)
    screen = Screen(recorded(dish(MODEL | TINY_3D)), cut=cut, field="cell_id")
    (picture,) = screen.act("turn", 0.3, -0.2).act("zoom", 2, 0.4, 0.5).act("pan", 0.1, 0).pictures()
    image = pixels(picture)
    for column, row in np.random.default_rng(1).integers(200, 440, (8, 2)):
        screen.looking.act(picture.shot, "pick", [(column + 0.5) / LIVE_PIXELS, (row + 0.5) / LIVE_PIXELS, 2])
        pick, (_, facts) = screen.looking.pick, screen.looking.facts([picture.shot], 2)
        assert_facts_are_those_of(facts, world, pick.site)
        # Shading scales a colour and adds white, which keeps the ratios of its channels' differences.
        own = category_colours(np.array([pick.cell_id]))[0]
        assert np.corrcoef(own, image[row, column])[0, 1] > 0.998


def test_a_picked_cell_is_followed_through_time(flat):
    screen = Screen(flat).act("pick", 0.5, 0.5, 0)
    pick, world = screen.looking.pick, simulated(MODEL, 2)
    (site,) = np.flatnonzero(world["cell_id"] == pick.cell_id)
    assert_facts_are_those_of(screen.facts()[1], world, site)
    screen.looking.pick, screen.day = pick._replace(cell_id=int(world["last_cell_id"]), day=2), 0
    assert screen.facts()[1].title.endswith("is not there yet on day 0")


def test_the_scale_bar_is_true_under_zoom_and_the_downloads_show_the_same():
    run = recorded(dish({"run.days": 1, "tumor.cells": 30}))
    area, screen = run.lattice.volumes[run.snapshot(0).cells()].sum(), Screen(run, day=1)
    (picture,) = screen.act("zoom", 5, 0.5, 0.5).act("pan", 0.1, 0.1).pictures()

    def red(image):
        return (image[..., 0] > 140) & (image[..., 1] < 60)

    share, label = picture.scale_bar
    assert label == "50 µm" and red(pixels(picture)).mean() * (0.05 / share) ** 2 == pytest.approx(area, rel=0.02)
    still = np.asarray(Image.open(io.BytesIO(downloads.picture_file([picture.shot], 1))))
    assert red(still).sum() / downloads.PIXELS**2 == pytest.approx(red(pixels(picture)).mean(), rel=0.03)
    for _ in range(3):
        screen.act("zoom", 0.5, 0.1, 0.1)
    assert screen.looking.view == View()


def test_a_movie_has_a_frame_a_day_of_what_is_seen(flat, monkeypatch):
    from imageio_ffmpeg import read_frames

    monkeypatch.setattr(downloads, "MOVIE_PIXELS", 200)
    screen, heard = Screen(flat).act("zoom", 1.5, 0.5, 0.5), []
    Path("run.mp4").write_bytes(downloads.movie_file([screen.pictures()[0].shot], flat.days, heard.append))
    _, *frames = read_frames("run.mp4")
    assert heard == [1, 2, 3]
    for screen.day, frame in zip(flat.days, frames, strict=True):
        filmed, seen = np.frombuffer(frame, np.uint8).reshape(-1, 3), pixels(*screen.pictures()).reshape(-1, 3)
        assert (filmed[:, 1] < 70).sum() / 200**2 == pytest.approx((seen[:, 1] < 70).mean(), abs=0.025)
    days = downloads.movie_days(list(range(1000)))
    assert len(days) <= downloads.MOST_MOVIE_FRAMES and (days[0], days[-1]) == (0, 999)


@pytest.mark.parametrize("size_mm", [0.5, 2.0], ids=["dots", "hatching"])
def test_cells_and_the_field_beneath_them_both_show(size_mm):
    run = recorded(dish(MODEL | {"run.days": 0, "geometry.size_mm": size_mm, "tumor.cells": 300}))
    cells = pixels(*Screen(run).pictures())[..., 1] == 0
    (over,), (bare,) = (Screen(run, field="air", cells_over=on).pictures() for on in (True, False))
    red = (pixels(over) == rgb("red")).all(axis=2)
    assert 0.1 < red[cells].mean() < 0.45 and not red[~cells].any() and ("#ff0000", "a 300") in over.legend
    assert not (pixels(bare) == rgb("red")).all(axis=2).any() and bare.legend == []
    middle = pixels(over)[LIVE_PIXELS // 2 - 20 : LIVE_PIXELS // 2 + 20, LIVE_PIXELS // 2 - 20 : LIVE_PIXELS // 2 + 20]
    of_the_bar = np.mean([rgb(colour) for colour in over.colour_bar.colours[7:9]], axis=0)
    assert (abs(middle - of_the_bar).max(axis=2) < 10).mean() > 0.4


def test_a_view_outlasts_an_edit_but_not_what_it_shows_nor_the_scenario(flat):
    screen = Screen(flat, field="air", colour_blind=True, close_up=True).act("zoom", 2, 0.5, 0.5)
    looking, before = screen.act("pick", 0.5, 0.5, 2).looking, screen.looking.view
    looking.keep_to([flat, recorded(dish(MODEL | {"run.days": 0}))])
    assert looking.view == before and looking.pick
    looking.keep_to([empty := recorded(dish({"run.days": 0, "tumor.cells": 0}))])
    assert looking.view == View(colour_blind=True, close_up=True) and not looking.pick
    assert Screen(flat, empty, field="clone", close_up=True).act("pick", 0.5, 0.5, 0).facts()[1].title == "Empty site"
    looking.set(field="air", cut="branches", level=0.1)
    looking.start_afresh()
    assert looking.view == View(colour_blind=True)


def test_the_metrics_say_whose_each_row_is(flat):
    other = recorded(dish({"run.days": 1, "cells.run.colour": "teal", "run.seed": 5}))
    other.replicates = Replicates((other.metrics,))
    rows = list(csv.DictReader(io.StringIO(downloads.metrics_file([flat, other]).decode())))
    labels = (
        [("pinned", "0", "1")] * 3 + [("present", "0", "5")] * 2 + [("present", "1", str(replicate_seed(5, 1)))] * 2
    )
    assert [(row["Run"], row["replicate"], row["seed"]) for row in rows] == labels
    assert [float(row["a"]) for row in rows[:4]] == [*flat.metrics["a"], 100]
    assert [row["run"] for row in rows[2:4]] == ["", "0"] and downloads.metrics_file([flat]).startswith(b"day,a,b")


class InProcess:
    """Stands for a worker's process, which takes seconds to start."""

    is_alive, kill, end = True, lambda self: None, lambda self: None

    def __init__(self):
        self.runner = worker.Runner()

    def call(self, _, method, *arguments, on_notice):
        def display(label, total):
            on_notice(worker.STAGE + label)
            return nullcontext()

        with showing(display):
            return getattr(self.runner, method)(*arguments)


@pytest.fixture
def in_process(monkeypatch):
    monkeypatch.setattr(worker, "WorkerProcess", InProcess)
    monkeypatch.setattr("os.nice", lambda _: 0, raising=False)


def replicated(*aims):
    async def follow():
        replicator = replicates.Replicator(lambda: None)
        for runs, count in aims:
            replicator.follow(runs, count)
            await asyncio.sleep(0)
        await replicator._task
        replicator.close()

    asyncio.run(follow())


def test_replicates_and_their_band_are_those_of_an_ensemble(in_process):
    pytest.importorskip("nicegui")
    from stromata.studio.showing.charts import band

    run, dropped = (recorded(dish({"run.days": 3, "rules.grow": MODEL["rules.grow"]})) for _ in range(2))
    study = stromata.ensemble(run.scenario, 3, "study", workers=1).tables
    replicated(([dropped], 50), ([run], 4))
    replicated(([run], 3))
    assert dropped.replicates.metrics == () and len(run.replicates.metrics) == 3
    for number, metrics in enumerate(run.replicates.metrics, 1):
        own = study["metrics"]["replicate"] == number
        np.testing.assert_equal(metrics, {name: study["metrics"][name][own] for name in metrics})
    rows = study["summary"]["metric"] == "a"
    edges = [(study["summary"]["day"][rows], study["summary"][edge][rows]) for edge in ("p95", "p05")]
    np.testing.assert_equal(band(run, "a"), edges)
    assert replicates.band_caption([dropped, run], 3) == "Band: 5% to 95% of 3 runs (hatched: 0 pinned) so far…"


def test_replicates_stop_at_their_memory_and_warn_once(in_process, monkeypatch):
    monkeypatch.setattr(replicates, "MOST_BYTES", 500)
    run = recorded(dish({"geometry.size_mm": 0.2, "tumor.cells": 5, "run.days": 15, "rules.grow": MODEL["rules.grow"]}))
    replicated(([run], 50))
    limit, notice = replicates.all_warnings([run], [], [])
    assert len(run.replicates.metrics) == 2 and "stromata ensemble" in limit and notice.startswith("Replicate 1: by")
    own = notice.removeprefix("Replicate 1: ").replace("day ", "day 1")
    assert replicates.all_warnings([run], [own], []) == [own, limit]


def test_a_long_set_up_says_what_it_is_doing_and_an_old_run_says_nothing(in_process, monkeypatch):
    monkeypatch.setattr(player, "QUIET_WAIT", 0)
    monkeypatch.setattr(player, "SECONDS_A_TICK", 0)

    async def watch():
        playing, said = player.Player(), set()
        playing.restart(dish(TINY_3D | {"run.seed": 77}), play=False)
        while playing.starting:
            await asyncio.sleep(0)
            said.add(playing.busy.partition("…")[0])
        old = playing._worker._notify
        playing.restart(playing.recording.scenario, play=False)
        old("a late warning")
        await asyncio.sleep(0)
        playing.close()
        return said, playing.warnings

    said, warnings = asyncio.run(watch())
    assert "Placing about 4,000 sites" in said and warnings == []


def test_the_page_keeps_its_colouring_and_curve_through_an_edit_but_not_for_the_next_scenario(in_process, monkeypatch):
    nicegui = pytest.importorskip("nicegui")
    from stromata.studio.showing.results import Results

    monkeypatch.setattr(Results, "_round_trip", lambda self: asyncio.sleep(0))
    model = MODEL | {"run.days": 0}

    async def visit():
        with nicegui.Client(nicegui.ui.page("/unserved")):
            results = Results(lambda: None, lambda key: None)
            results.add_downloads()
            showing = asyncio.create_task(results.keep_showing())

            async def shown(scenario, play):
                results.start(scenario, play=play)
                while not (results._failure.text or (results._shots and results._shots[-1].run.scenario is scenario)):
                    await asyncio.sleep(0.01)
                await asyncio.sleep(0.01)
                return results._failure.text, results._view_bar._field.value, results._charts._charts[0]._column.value

            await shown(dish(model), False)
            results._view_bar._field.value, results._charts._charts[0]._column.value = "air", "b"
            assert await shown(dish(model | {"cells.c.colour": "teal"}), True) == ("", "air", "b")
            assert await shown(dish(model), False) == ("", "cell_type", "cells of each type")
            results._player.pin()
            results._view_bar._field.value = "air"
            assert await shown(dish({"run.days": 0, "tumor.cells": 0}), True) == ("", "cell_type", "cells of each type")
            showing.cancel()
            results.close()

    asyncio.run(visit())


def test_a_move_just_after_a_reset_does_not_bring_the_zoom_back(flat):
    screen = Screen(flat)
    (whole,) = screen.pictures()
    (zoomed,) = screen.act("zoom", 4, 0.5, 0.5).pictures()
    for gesture, numbers in {"fit": [], "pan": [0.1, 0]}.items():  # Both come before the next picture.
        screen.looking.act(zoomed.shot, gesture, numbers)
    assert screen.pictures()[0].scale_bar == whole.scale_bar != zoomed.scale_bar


def test_a_key_picks_where_the_keys_before_it_have_led_and_not_in_an_older_picture(flat):
    screen = Screen(flat)
    looking, old_view, old_shots = screen.looking, screen.looking.view, [each.shot for each in screen.pictures()]
    for gesture in (("pan", [0.3, 0]), ("aim", [])):
        looking.act(old_shots[0], *gesture)
    looking.pick_if_aimed(old_shots, old_view, screen.day)
    assert looking.pick is None
    looking.pick_if_aimed([each.shot for each in screen.pictures()], looking.view, screen.day)
    assert screen.facts()[1].title == "Empty site"
