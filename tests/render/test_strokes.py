"""Fibres in pictures, in the studio and in ParaView."""

import numpy as np
import pytest
from scipy import ndimage

import stromata
from stromata.render import opengl
from stromata.render.look import PictureOptions
from stromata.render.pictures import picture
from stromata.render.scene import Scene
from stromata.studio.showing.painter import Painter, View
from stromata.studio.showing.recording import Beginning, Recording
from stromata.studio.showing.worker import Runner
from support import write_plugin

PIXELS = 300


def gel(dimensions=2, **fibres):
    geometry = {"use": "square", "dimensions": dimensions, "size_mm": 0.5 if dimensions == 2 else 0.25}
    tables = {"run": {"days": 0}, "geometry": geometry, "tumor": {"cells": 100}}
    return stromata.load_scenario(tables | {"fibres": {"use": "parallel", **fibres}})


def ink_on(run, background=255, **look):
    scene = Scene(run, PictureOptions(**look), [0])
    blank = np.zeros((PIXELS, PIXELS, 3), np.uint8) + np.uint8(background)
    return abs(scene.with_fibres(blank, run.snapshot()).astype(int) - blank)[..., 0]


def angles_in(ink):
    """The long axis of each mark, in degrees anticlockwise."""
    labels, count = ndimage.label(ink > 30, np.ones((3, 3)))
    marks = [np.argwhere(labels == label) for label in range(1, count + 1)]
    spreads = np.array([np.cov(mark[:, 1], -mark[:, 0]) for mark in marks if len(mark) > 5])
    return np.degrees(np.arctan2(2 * spreads[:, 0, 1], spreads[:, 0, 0] - spreads[:, 1, 1])) / 2


@pytest.mark.parametrize(("dimensions", "cut"), [(2, None), (3, "slice")])
def test_strokes_run_the_fibres_way_and_fade_with_the_alignment(dimensions, cut):
    scenario = gel(dimensions, angle_deg=30, alignment="(y_mm > 0) * (0.2 + 0.8 * (x_mm > 0))")
    ink = ink_on(stromata.run(scenario, "gel", render=False), cut=cut, frame="region")
    strong, weak, none = ink[:140, 160:], ink[:140, :140], ink[165:]
    assert np.median(angles_in(strong)) == pytest.approx(30, abs=3)
    assert strong.sum() > 3 * weak.sum() > 0 and not none.any()


def test_in_3d_strokes_go_behind_all_else():
    run = stromata.run(gel(3, direction=[0, 0, 1]), "gel", render=False)
    assert np.median(abs(angles_in(ink_on(run)))) == pytest.approx(90, abs=3)
    assert not ink_on(run, background=[224, 32, 32]).any()


def test_a_picture_has_strokes_beside_its_cells_and_none_on_them(monkeypatch):
    monkeypatch.setattr(opengl, "why_it_cannot_draw", lambda: "no OpenGL")  # It is the quicker way.
    run = stromata.run(gel(), "gel", render=False)
    drawn, bare = (picture(run, PictureOptions(fibres=fibres), [0], PIXELS) for fibres in (True, False))
    assert [figure.legends[0].texts[-1].get_text() == "fibres" for figure in (drawn, bare)] == [True, False]
    drawn, bare = (np.asarray(figure.axes[0].images[0].get_array()) for figure in (drawn, bare))
    inked, cells = (drawn != bare).any(axis=2), ndimage.binary_erosion(bare[..., 2] < 60)
    assert inked.mean() > 0.03 and cells.mean() > 0.1 and not (inked & cells).any()
    assert ink_on(run, field="fibre_alignment")[cells].any()


@pytest.mark.parametrize(("dimensions", "cut"), [(2, "slice"), (3, "cutaway")])
def test_the_studio_shows_fibres(dimensions, cut):
    def shown(alignment):
        scenario = stromata.load_scenario(gel(dimensions, alignment=alignment), {"run.seed": 1})
        lattice, *rest = Runner().begin(scenario.to_table(), frozenset())
        run = Recording(scenario, Beginning(stromata.Lattice(*lattice), *rest))
        return Painter().pictures([run], 0, View(cut=cut, turn=40))[0]

    ordered = shown(1)
    assert ordered.legend[-1][1] == "fibres" and ordered.source != shown(0).source


def exported(run):
    import pyvista

    return pyvista.read(stromata.export(run) / "day-000000.vtu").cell_data


def test_paraview_gets_one_vector():
    arrays = exported(stromata.run(gel(3, direction=[2, -1, 2]), "gel", render=False))
    assert (arrays.active_vectors_name, arrays.active_scalars_name) == ("fibre_direction", "cell_type")
    np.testing.assert_allclose(arrays["fibre_direction"], np.tile([2, -1, 2], (100, 1)) / 3, atol=1e-6)


def test_a_plugins_own_fields_of_those_names_are_no_fibres():
    body = """
    @attrs.frozen
    class Mine(stromata.Rule):
        provides = tuple(stromata.Field(f"fibre_{end}", default=1) for end in ("x", "y", "z", "alignment"))
    """
    table = {"run": {"days": 0}, "geometry": {"use": "square", "size_mm": 0.2}, "rules": {"own": {"use": "mine"}}}
    run = stromata.run(table | {"plugins": [write_plugin(body)]}, "own", render=False)
    assert not ink_on(run).any() and "fibre_direction" not in exported(run)
