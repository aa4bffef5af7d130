import csv
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import tifffile
from scipy.spatial import KDTree
from scipy.special import ellipe

import stromata
from pictures import pixels_of, where
from stromata.lab.measuring.overlays import CELLS, CORE
from support import ROOT, real_data, save_image

METRICS = ("tumor_radius_mm", "asphericity", "invasion_ratio", "specific_surface", "angular_anisotropy")
ASSAY = ("invasive_radius_mm", "invaded_area_mm2", "separate_objects")
Y, X = np.indices((500, 700)) - np.array([260, 340])[:, None, None]
DISC = np.hypot(X, Y) < 100


def table_of(images, pixel_um, **options):
    """Overlays take most of the time, so they are left out."""
    with (
        mock.patch("stromata.lab.measuring.batch.overlay_figure"),
        mock.patch("stromata.lab.measuring.batch.save_figure"),
    ):
        return stromata.measure(images, pixel_um, force=True, **options).tables["measurements"]


def measured(values, pixel_um=2.0, name="image.png", **options):
    return {column: entries[0] for column, entries in table_of(save_image(values, name), pixel_um, **options).items()}


@pytest.mark.parametrize(("long", "short", "angle"), [(100, 100, 0), (200, 100, 0), (200, 100, 0.6), (270, 90, 0.2)])
def test_a_disc_and_ellipses_are_within_three_percent(long, short, angle):
    along, across = X * np.cos(angle) + Y * np.sin(angle), Y * np.cos(angle) - X * np.sin(angle)
    row = measured(np.hypot(along / long, across / short) < 1)
    turn = np.linspace(0, 2 * np.pi, 9999)
    arc = np.hypot(long * np.sin(turn), short * np.cos(turn))
    radius = np.average(np.hypot(long * np.cos(turn), short * np.sin(turn)), weights=arc)
    surface = 4 * long * ellipe(1 - (short / long) ** 2) / (np.pi * long * short) * radius / 2
    exact = {"tumor_radius_mm": radius / 500, "asphericity": long / short, "specific_surface": surface}
    assert {name: row[name] for name in exact} == pytest.approx(exact, rel=0.03)
    assert row["core_radius_mm"] == pytest.approx(np.sqrt(long * short) / 500, rel=0.01)
    assert row["invasion_ratio"] == 0


def test_a_ball_in_a_stack_of_thick_planes():
    z, y, x = np.indices((30, 90, 90))
    row = measured(
        np.sqrt((x - 45) ** 2 + (y - 44) ** 2 + (3 * (z - 15)) ** 2) < 36, 4.0, "stack.tif", plane_spacing_um=12
    )
    assert (row["tumor_radius_mm"], row["core_radius_mm"], row["specific_surface"]) == pytest.approx(
        (0.144, 0.144, 1), rel=0.03
    )


@pytest.mark.parametrize("density", [0.45, 0.85])
def test_a_rasterised_simulation_gives_its_own_metrics(density):
    simulation = stromata.Simulation(
        stromata.load_scenario(ROOT / "tests/released/cells/motility-3.toml", {"ecm.density": density})
    ).run(100)
    world, axis = simulation.world, (np.arange(1000) + 0.5) * 0.005 - 2.5
    sites = KDTree(world.lattice.positions).query(np.stack(np.meshgrid(axis, axis), axis=-1))[1]
    row = measured((world.is_type(np.arange(len(world.lattice))) | world["degraded"])[sites], 5.0)
    for metric, tolerance in zip(METRICS, (0.05, 0.05, 0.15, 0.15), strict=False):
        assert row[metric] == pytest.approx(simulation.measure()[metric], rel=tolerance), metric


def spheroid():
    """A core with a dark centre, and sixteen separate cells at twice its radius."""
    angles = (np.arange(16) + 0.5) * np.pi / 8
    dots = np.any([np.hypot(X - 200 * np.cos(angle), Y - 200 * np.sin(angle)) < 4 for angle in angles], axis=0)
    return (DISC & (np.hypot(X, Y) > 40)) | dots


@pytest.mark.parametrize("style", ["mask", "inverted", "labels", "noisy 16-bit", "dark and noisy"])
def test_separate_dots_are_invading_cells_in_any_style(style):
    noisy = (spheroid() * 2500 + np.random.default_rng(0).normal(600, 250, DISC.shape).clip(0)).astype(np.uint16)
    styles = {"mask": spheroid(), "inverted": ~spheroid(), "labels": (spheroid() * (1 + 2 * DISC)).astype(np.uint8)}
    row = measured({**styles, "noisy 16-bit": noisy, "dark and noisy": 5000 - noisy}[style])
    assert row["core_radius_mm"] == pytest.approx(0.2, rel=0.01)
    assert row["invasion_ratio"] == pytest.approx(3, rel=0.04)
    assert row["angular_anisotropy"] < 0.02
    assert [row[name] for name in ASSAY] == pytest.approx([0.408, 16 * np.pi * 0.008**2, 16], rel=0.1)
    assert row["warnings"] == ""


def test_threshold_core_width_and_reach_can_be_set():
    halo = (np.hypot(X, Y) < 150) * 60 + DISC * 150
    assert measured(halo.astype(np.uint8), threshold=100)["core_radius_mm"] == pytest.approx(0.2, rel=0.01)
    spoked = DISC | ((np.abs(Y) < 15) & (X > 0) & (X < 300))
    assert measured(spoked)["asphericity"] < 1.1 < 2 < measured(spoked, core_width_um=40)["asphericity"]
    assert measured(spheroid(), reach_um=100)["invasion_ratio"] == 0


def test_the_overlay_marks_the_core_and_the_cells_where_they_are():
    stromata.measure(save_image((np.hypot(X + 150, Y + 100) < 80) | (np.hypot(X - 200, Y - 150) < 15), "image.png"), 2)
    overlay = pixels_of("measurements-overlays/image.png.png")[:-130]
    core, cells = (np.argwhere(where(overlay, colour, 70)).mean(axis=0) / overlay.shape[:2] for colour in (CORE, CELLS))
    assert (core < 0.45).all() and (cells > 0.65).all()


def test_a_batch_survives_a_bad_file_warns_and_keeps_names_as_text(cli):
    save_image(DISC, "=SUM(A1) day_3.png", dpi=(96, 96))
    save_image(np.roll(DISC, 262, axis=1), "$edge$.png")
    Path("bad.png").write_text("no image")
    save_image(DISC * np.uint8(0), "blank.png")
    status, _, error = cli("measure", "*.png", "--pixel-size-um", 2, "--out", "table.csv")
    assert status == 2
    for expected in ("error: bad.png", "blank.png: is blank", "$edge$.png: the pattern touches", "dpi tag of 264.6"):
        assert expected in error
    rows = list(csv.DictReader(Path("table.csv").read_text().splitlines()))
    assert list(rows[0]) == ["file", "day", *METRICS, "core_radius_mm", *ASSAY, "frame", "warnings"]
    assert ["touches" in row["warnings"] for row in rows] == [True, False]
    assert [(row["file"], row["day"]) for row in rows] == [("$edge$.png", ""), ("'=SUM(A1) day_3.png", "3")]
    assert "exists already" in cli("measure", "$edge$.png", "--pixel-size-um", 2, "--out", "table.csv")[2]


@pytest.mark.parametrize(("stem", "whole_piece_um"), [("1_day0", 88), ("1_day2", 275), ("2_day0", 60), ("2_day2", 118)])
def test_the_real_spheroids(stem, whole_piece_um):
    raw, mask = (real_data(f"spheroid-images/{stem}_10x_CH1_8bit_18S{ending}") for ending in (".tif", "_mask.png"))

    def radius(path, **options):
        return 1000 * table_of(path, 0.75488, **options)["core_radius_mm"][0]

    assert radius(raw, threshold=0.16 * 255, core_width_um=0) == pytest.approx(whole_piece_um, rel=0.01)
    assert (0.95 if stem.endswith("0") else 0.8) * whole_piece_um < radius(mask) < 1.01 * whole_piece_um


def test_pixels_that_touch_a_dot_by_a_corner_are_no_cells_of_their_own():
    far = np.hypot(X - 300, Y)
    frayed = spheroid() | (far < 5) | ((far < 9) & ((X + Y) % 2 == 0))
    tips = (16 * 200 + 302) / 17
    assert measured(frayed)["invasion_ratio"] == pytest.approx((tips / 100) ** 2 - 1, rel=0.04)


@pytest.mark.parametrize(("name", "channel"), [("section.png", "all"), ("section.tif", "2")])
def test_the_real_section_of_separate_nuclei(name, channel):
    table = table_of(real_data(f"spheroid-section/{name}"), 1.243, channel=channel)
    assert (table["core_radius_mm"][0], table["invasion_ratio"][0]) == (pytest.approx(0.317, rel=0.03), 0)


RADIUS = np.hypot(*np.indices((80, 80)) - 40)
GROWING = np.uint8([255 * (radius > RADIUS) for radius in (10, 15, 20)])


@pytest.mark.parametrize(
    ("saved", "options", "days"),
    [
        ({"imagej": True, "metadata": {"axes": "TYX", "finterval": 6, "tunit": "hours"}}, {}, [2, 2.25, 2.5]),
        ({"ome": True, "metadata": {"axes": "TYX", "TimeIncrement": 43200}}, {}, [2, 2.5, 3]),
        ({"ome": True, "metadata": {"axes": "TYX", "Plane": {"DeltaT": [0, 21600, 86400]}}}, {}, [2, 2.25, 3]),
        ({"photometric": "minisblack"}, {"pages": "times", "hours_per_frame": 24}, [2, 3, 4]),
        ({"imagej": True, "metadata": {"axes": "TYX"}}, {}, [np.nan] * 3),
    ],
)
def test_a_time_lapse_gives_a_row_a_frame(saved, options, days):
    tifffile.imwrite("from_day2.tif", GROWING, **saved)
    table = table_of("from_day2.tif", 5, **options)
    np.testing.assert_allclose(table["core_radius_mm"], [0.05, 0.075, 0.1], rtol=0.02)
    np.testing.assert_allclose(table["day"], days)
    assert table["frame"].tolist() == [1, 2, 3]
    assert ("hours per frame" in table["warnings"][0]) == np.isnan(days[0])


def test_a_folder_is_searched_in_order_without_its_overlays(caplog):
    for name in ("day10/a.png", "day2/a.PNG", "day2/._a.png", "old-overlays/a.png"):
        Path("plate", name).parent.mkdir(parents=True, exist_ok=True)
        save_image(GROWING[0], f"plate/{name}")
    Path("plate/notes.txt").touch()
    with caplog.at_level("INFO", "stromata"):
        assert table_of("plate", 5)["day"].tolist() == [2, 10]
    assert "2/2 plate/day10/a.png" in caplog.text
