"""The history for scrubbing, and the pictures and curves made from it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import stromata
from recordings import TINY_3D, pixels, recorded
from stromata.kernel.parameters import Limits
from stromata.render.colours import NOT_LIVING, category_colours, rgb
from stromata.render.site_map import site_map
from stromata.scenario.keys import Parameter
from stromata.studio.showing import recording
from stromata.studio.showing.painter import Painter, View
from support import dish, lattice_of, small


@pytest.mark.parametrize(("limit", "value"), [("MOST_BYTES", 400_000), ("MOST_FRAMES", 8)])
def test_a_full_history_is_thinned_evenly_and_stays_exact(monkeypatch, limit, value):
    monkeypatch.setattr(recording, limit, value)
    run = recorded(small({"run.days": 40}))
    assert sum(array.nbytes for frame in run._frames[1:] for array in frame.changes.values()) <= recording.MOST_BYTES
    assert 3 < len(run.days) <= min(recording.MOST_FRAMES, 30) and (run.days[0], run.days[-1]) == (0, 40)
    assert np.diff(run.days).max() <= 2.5 * 40 / (len(run.days) - 1)
    simulation = stromata.Simulation(run.scenario)
    for day in run.days:
        world, snapshot = simulation.run(day).world, run.snapshot(day + 0.5)
        assert snapshot.day == day
        np.testing.assert_array_equal(snapshot.cells("invasive"), world.cells("invasive"))
        for field in filter(lambda field: field.name in world, run.fields):  # The studio adds the cells' ids.
            np.testing.assert_array_equal(snapshot[field.name], world[field.name])
    np.testing.assert_equal(run.metrics, simulation.metrics)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_each_pixel_shows_the_nearest_site(dimensions):
    lattice, centre = lattice_of(dimensions=dimensions, size_mm=0.2), np.array([0.05, -0.02, 0.03][:dimensions])
    sites, places = site_map(lattice, lattice.box.mean(axis=0) + centre, 0.06, 12)
    for row, column in np.ndindex(12, 12):
        point = lattice.box.mean(axis=0) + centre + [0.01 * (column - 5.5), 0.01 * (5.5 - row), 0][:dimensions]
        if column == 11:  # Beyond the box.
            assert places[row, column] == len(sites)
        else:
            assert sites[places[row, column]] == np.linalg.norm(lattice.positions - point, axis=1).argmin()


def test_the_scale_bar_and_the_counts_are_true():
    (picture,) = Painter().pictures([run := recorded(dish({"run.days": 0}))], 0, View())
    share, label = picture.scale_bar
    mm_per_pixel = 0.2 / (share * len(image := pixels(picture)))
    area = ((image[..., 0] > 150) & (image[..., 1] == 0)).sum() * mm_per_pixel**2
    assert label == "200 µm" and area == pytest.approx(run.lattice.volumes[run.snapshot(0).cells()].sum(), rel=0.01)
    assert picture.legend[:2] == [("#ff0000", "a 100"), ("#0000ff", "b 0")]


def test_two_runs_share_their_frame_and_their_scale_of_colours():
    air = {"use": "reaction-diffusion", "diffusivity_um2_per_s": 0}
    runs = [
        recorded(dish({"run.days": 0, "tumor.cells": cells, "substances.air": air | {"initial": level}}))
        for cells, level in ((20, 1), (500, 5))
    ]
    low, high = Painter().pictures(runs, 0, View(field="air", close_up=True))
    assert low.scale_bar == high.scale_bar != Painter().pictures(runs[:1], 0, View(close_up=True))[0].scale_bar
    assert low.colour_bar == high.colour_bar and low.colour_bar[1:3] == (1, 5)
    for picture, colour in ((low, low.colour_bar.colours[0]), (high, low.colour_bar.colours[-1])):
        assert np.median(pixels(picture), axis=(0, 1)) == pytest.approx(rgb(colour), abs=1)


def test_each_living_clone_has_its_own_colour():
    rules = {
        "grow": {"use": "divide", "cells": ["a"], "rate_per_day": 1},
        "evolve": {"use": "mutate", "cells": ["a"], "probability": 0.2},
        "die": {"use": "convert", "cells": ["a"], "to": "b", "rate_per_day": 0.1},
    }
    run = recorded(dish({"run.days": 2, "cells.b.living": False, "rules": rules}))
    clones = np.unique(run.snapshot(2)["clone"][run.snapshot(2).cells("a")])
    drawn = {colour for _, colour in Image.fromarray(pixels(*Painter().pictures([run], 2, View("clone")))).getcolors()}
    assert len(clones) > 3 and drawn >= set(map(tuple, [*category_colours(clones), rgb(NOT_LIVING)]))


def test_a_turning_view_hides_what_is_behind_and_is_no_mirror_image():
    def side(name, where):
        return {f"rules.{name}": {"use": "fill", "type": name, "share": f"{where} and abs(z_mm) < 0.06"}}

    run = recorded(dish(TINY_3D | {"run.days": 0, "tumor.cells": 0} | side("a", "y_mm > 0") | side("b", "y_mm < 0")))
    level = View(cut="branches").turned(0, -np.degrees(np.arcsin(View().direction[2])))
    from_x = level.turned(np.degrees(np.arctan2(*level.direction[1::-1])), 0)
    assert from_x.direction == pytest.approx([1, 0, 0])

    def red_and_blue_columns(view):
        image = pixels(*Painter().pictures([run], 0, view))
        return [np.nonzero(image[..., channel] > image[..., 1])[1] for channel in (0, 2)]

    red, blue = red_and_blue_columns(from_x)
    assert np.percentile(red, 5) > np.percentile(blue, 95)
    red, blue = red_and_blue_columns(from_x.turned(90, 0))  # A drag to the right brings the left side to the front.
    assert len(blue) > 20 * len(red)


@given(st.integers(2, 3000), st.integers(0, 2**32))
def test_a_thinned_curve_keeps_its_ends_and_extremes(length, seed):
    pytest.importorskip("nicegui")
    from stromata.studio.showing.charts import STRETCHES, thinned

    values = np.random.default_rng(seed).normal(size=length)
    days, kept = thinned(np.arange(length), values)
    assert len(days) <= 2 * STRETCHES + 2 and {0, length - 1, values.argmin(), values.argmax()} <= set(days)
    np.testing.assert_array_equal(kept, values[days])


@pytest.mark.parametrize("kind", [int, float])
@pytest.mark.parametrize(
    "limits",
    [
        Limits(),
        Limits(0),
        Limits(above=0),
        Limits(0, 1),
        Limits(2, 3),
        Limits(1, 10**6),
        Limits(-5, -1),
        Limits(None, 0),
    ],
)
def test_a_slider_reaches_its_value_and_keeps_within_the_limits(kind, limits):
    pytest.importorskip("nicegui")
    from stromata.studio.controls import slider_range

    for value in {kind(each) for each in (-900, -3, -0.01, 0, 1e-7, 0.002, 0.5, 1, 2, 3, 15.8, 120, 14400, 10**6)}:
        low, high, step = slider_range(Parameter("key", kind, value, limits=limits), value)
        try:
            limits.check(value)
        except ValueError:
            continue
        limits.check((low, high))
        assert low <= value <= high and 1 <= (high - low) / step <= 500
        assert kind is float or all(float(each).is_integer() for each in (low, high, step))
