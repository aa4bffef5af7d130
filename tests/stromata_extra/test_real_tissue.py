import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree

import stromata
from stromata import InputError, Simulation
from stromata.testing import small_scenario
from stromata_extra.lab.mask_region import MaskRegion
from support import assert_same_run, real_data, save_image

ROWS, COLUMNS = np.indices((130, 130))


def test_ecm_from_an_image_is_the_right_way_up_and_mapped_as_stated():
    file = save_image(np.where((ROWS < 65) & (COLUMNS < 65), 150, 50).astype(np.uint8), "ecm.png")
    mapping = {"black": 0, "white": 200, "gamma": 2, "density_at_black": 0.2, "density_at_white": 0.6}
    world = Simulation(small_scenario("image", {"file": file, "pixel_size_um": 10, **mapping})).world
    x, y = world.lattice.positions.T
    clear = (np.minimum(np.abs(x), np.abs(y)) > 0.02) & (np.hypot(x, y) > 0.15)
    expected = 0.2 + 0.4 * np.where((x < 0) & (y > 0), 0.75, 0.25) ** 2
    np.testing.assert_allclose(world["ecm_density"][clear], expected[clear], rtol=1e-5)


def test_fine_detail_is_averaged_over_each_site():
    noise = np.random.default_rng(0).random((300, 300)) < 0.3
    settings = {"geometry.size_mm": 0.3, "geometry.region": "box", "tumor.cells": 0}
    world = Simulation(
        small_scenario("image", {"file": save_image(noise, "noise.png"), "pixel_size_um": 1}, settings=settings)
    ).world
    rows, columns = np.indices(noise.shape).reshape(2, -1)
    sites = KDTree(world.lattice.positions).query(np.column_stack([columns - 149.5, 149.5 - rows]) / 1000)[1]
    np.testing.assert_allclose(world["ecm_density"], np.bincount(sites, noise.ravel()) / np.bincount(sites), atol=1e-6)


def test_an_image_that_misses_part_of_the_region_is_refused():
    with pytest.raises(InputError, match="set density_beyond"):
        Simulation(small_scenario("image", {"file": save_image(ROWS > 9, "small.png"), "pixel_size_um": 5}))


def test_a_tumor_fills_a_concave_region_and_never_leaves_it():
    hook = (COLUMNS < 40) | (ROWS > 90) | ((COLUMNS > 90) & (ROWS > 50))
    settings = {"tumor": {"cells": 20, "centre_mm": [-0.18, 0.18]}, "rules.growth.division_probability": 0.8}
    table = {
        "extends": "motility-3",
        "geometry": {"use": "mask", "file": save_image(hook, "hook.png"), "pixel_size_um": 4},
    }
    world = Simulation(stromata.load_scenario(table, settings)).run(150).world
    x, y = world.lattice.positions[world.cells()].T
    assert hook[(65 - y / 0.004).astype(int), (65 + x / 0.004).astype(int)].all()
    assert world.lattice.volumes[world.cells()].sum() == pytest.approx(hook.sum() * 0.004**2, rel=0.03)


def test_a_nifti_region_honours_a_turned_affine_and_unequal_voxels():
    values = np.zeros((12, 8, 6), np.uint8)
    values[1:11, 1:3, 1:5] = values[1:3, 1:7, 1:5] = 1
    affine = np.array([[0, -0.03, 0, 5], [0.02, 0, 0, -3], [0, 0, 0.05, 1], [0, 0, 0, 1]])
    nibabel.Nifti1Image(values, affine).to_filename("region.nii")
    table = {
        "geometry": {"use": "mask", "dimensions": 3, "file": "region.nii", "spacing_um": 10},
        "tumor": {"cells": 0},
    }
    lattice = Simulation(table | {"run": {"seed": 1}}).world.lattice
    inside = lattice.positions[lattice.inside]
    voxels = np.rint(nibabel.affines.apply_affine(np.linalg.inv(affine), inside)).astype(int)
    assert values[tuple(voxels.T)].all()
    assert lattice.volumes[lattice.inside].sum() == pytest.approx(values.sum() * 0.02 * 0.03 * 0.05, rel=0.03)


def test_a_first_tumor_from_a_mask():
    file = save_image(np.hypot(ROWS - 34.5, COLUMNS - 84.5) < 12, "tumor.png")
    world = Simulation(small_scenario("tumor-mask", {"file": file, "pixel_size_um": 10})).world
    np.testing.assert_allclose(world.centroid(), [0.2, 0.3], atol=0.005)
    assert len(world.cells()) == pytest.approx(np.pi * 120**2 / 15.8**2, rel=0.08)
    with pytest.raises(InputError, match="outside the growth region"):
        small_scenario("tumor-mask", {"file": file, "pixel_size_um": 100})


def test_a_first_tumor_from_a_table(caplog):
    Path("cells.csv").write_text(
        "Nuclei\nX [µm];Y [µm];Class\n100,5;200;Invasive\n-300;0;necrotic\n-300,5;0;necrotic\n", "utf-16"
    )
    parameters = {"file": "cells.csv", "type_column": "class", "y_points_down": True}
    world = Simulation(small_scenario("cell-table", parameters)).world
    np.testing.assert_allclose(world.lattice.positions[world.cells("invasive")], [[0.1, -0.2]], atol=0.014)
    assert len(world.cells("necrotic")) == 1
    assert "3 rows made 2 cells" in caplog.text


def tumor_sites(values):
    parameters = {"file": save_image(values, "tumor.png"), "pixel_size_um": 4}
    world = Simulation(small_scenario("tumor-mask", parameters)).world
    return world.cells(), world.lattice.positions


FROM_CENTRE = np.hypot(ROWS - 64.5, COLUMNS - 64.5)
DISC, NOISE = FROM_CENTRE < 30, np.random.default_rng(0).normal(0, 4, ROWS.shape)


@pytest.mark.parametrize(
    "values",
    [
        DISC * 1 + (DISC & (FROM_CENTRE > 26)),
        np.where(DISC, 40, 220),
        255 * (DISC | (ROWS < 2) | ((np.abs(ROWS - 120) < 2) & (np.abs(COLUMNS - 100) < 20))),
        np.where(FROM_CENTRE > 62, 20, 170 + COLUMNS / 2 - 90 * DISC) + NOISE,
        30 + 150 * (DISC & (FROM_CENTRE > 15)) + NOISE,
    ],
    ids=["labels", "dark", "line and bar", "well", "dark centre"],
)
def test_a_tumor_is_read_as_measure_reads_it(values):
    cells, positions = tumor_sites(values.astype(np.uint8))
    distance = np.linalg.norm(positions, axis=1)
    assert set(np.flatnonzero(distance < 0.114)) <= set(cells) <= set(np.flatnonzero(distance < 0.126))


@pytest.mark.parametrize(
    "values",
    [
        255 * ((DISC & (FROM_CENTRE > 15)) | (np.hypot(ROWS - 20, COLUMNS - 64) < 3)),
        255 * ((np.abs(ROWS - 20) < 5) & (np.abs(COLUMNS - 64) < 30)),
        255 * ((ROWS % 5 < 2) & (COLUMNS % 5 < 2) & DISC),
        ndimage.gaussian_filter(255.0 * (DISC & (FROM_CENTRE > 10)), 0.5),
        ndimage.gaussian_filter(255.0 * (DISC & (FROM_CENTRE > 15)), 2),
        ndimage.gaussian_filter(200.0 * DISC, 2) + 20 + NOISE,
    ],
    ids=["ring and dot", "bar", "dots", "soft ring", "blurred ring", "photograph"],
)
def test_what_a_cut_half_way_up_reads_well_gives_the_cells_of_that_cut(values):
    values = values.astype(np.uint8)
    cells, positions = tumor_sites(values)
    pixels = np.floor(positions * [250, -250] + 65).astype(int)
    within = np.flatnonzero(((pixels >= 0) & (pixels < 130)).all(axis=1))
    bright = values[tuple(pixels[within].T[::-1])] > (int(values.min()) + int(values.max())) / 2
    assert set(cells) == set(within[bright])


@pytest.mark.parametrize(
    ("values", "keys", "expected"),
    [
        (np.where(DISC, 40, 220), {}, DISC),
        (np.where(DISC, 40, 220), {"dark": False}, ~DISC),
        (255 * ~DISC, {}, ~DISC),
        (255 * ~DISC, {"dark": True}, DISC),
        (DISC * 1 + (FROM_CENTRE < 9), {}, DISC),
        (255 * ((ROWS > 4) & (ROWS < 125) & ~DISC), {}, (ROWS > 4) & (ROWS < 125) & ~DISC),
        (ROWS * 0 + 255, {}, ROWS >= 0),
    ],
)
def test_a_region_may_hold_the_border(values, keys, expected):
    region = MaskRegion(file=Path(save_image(values.astype(np.uint8), "region.png")), pixel_size_um=4, **keys)
    points = np.column_stack([COLUMNS.ravel() - 64.5, 64.5 - ROWS.ravel()]) / 250
    np.testing.assert_array_equal(region.contains(points), expected.ravel())


PHYSICELL = "x,y,z,type,volume\n0,0,0,tumor\n40,0,0,Tumor,2494\n0,200,0,T cell\n9000,0,0,macrophage\n"
IN_PIXELS = {"pixel_size_um": 0.5, "where": {"Image": "a"}}
QUPATH = (
    "Image\tClassification\tCentroid X px\tCentroid Y px\n"
    "a\tTumor\t0\t0\na\tTumor\t80\t0\na\tStroma\t9\t99\nb\tTumor\t0\t300\n"
)


@pytest.mark.parametrize(
    ("text", "keys", "kind"),
    [
        (
            PHYSICELL,
            {"unit": "um", "types": {"tumor": "quiescent"}, "leave_out": ["t cell", "macrophage"]},
            "quiescent",
        ),
        ("0.0e+00,0.0e+00,0.0e+00,0\n4.0e+01,0.0e+00,0.0e+00,0\n", {}, "proliferative"),
        ("Plate 7\nDate,2024\n\n0,0,0,0\n40,0,0,0\n", {}, "proliferative"),
        ("0,0,0,1.0e+00\n40,0,0,1\n0,99,0,2\n", {"types": {"1": "necrotic"}, "leave_out": ["2"]}, "necrotic"),
        (QUPATH, IN_PIXELS | {"leave_out": ["Stroma"], "default_type": "invasive"}, "invasive"),
    ],
)
def test_tables_from_physicell_and_qupath(text, keys, kind):
    Path("cells.txt").write_text(text)
    world = Simulation(small_scenario("cell-table", {"file": "cells.txt", **keys})).world
    assert len(world.cells()) == 2
    positions = world.lattice.positions[world.cells(kind)]
    np.testing.assert_allclose(sorted(positions.tolist()), [[0, 0], [0.04, 0]], atol=0.014)


def test_a_table_fills_a_scenario_s_own_types():
    Path("cells.csv").write_text(PHYSICELL)
    tumor = {"use": "cell-table", "file": "cells.csv", "unit": "um", "leave_out": ["macrophage"]}
    tumor["types"] = {"tumor": "cancer", "T cell": "killer"}
    cells = {"cancer": {"colour": "red"}, "killer": {"colour": "blue"}}
    world = Simulation({"geometry": {"use": "rsa-voronoi", "size_mm": 0.5}, "cells": cells, "tumor": tumor}).world
    assert {kind.name: len(world.cells(kind.name)) for kind in world.cell_types} == {"cancer": 2, "killer": 1}


def test_a_table_s_types_and_units_are_not_passed_over(caplog):
    Path("physicell.csv").write_text(PHYSICELL.replace("9000", "90"))
    Path("qupath.tsv").write_text(QUPATH)
    small_scenario("cell-table", {"file": "physicell.csv", "unit": "um"})
    assert "(T cell, Tumor, macrophage, tumor) were taken for tumor" in caplog.text
    for keys, fault in (
        ({"file": "physicell.csv", "unit": "um", "types": {"tumor": "quiescent"}}, "'macrophage' is no cell type"),
        ({"file": "qupath.tsv"}, "no pixel size is given"),
        ({"file": "qupath.tsv", "unit": "um"}, "is in 'px' by its header"),
        ({"file": "physicell.csv", "unit": "um", "pixel_size_um": 2}, "not in pixels"),
    ):
        with pytest.raises(InputError, match=fault):
            small_scenario("cell-table", keys)


def test_a_run_keeps_its_images_and_resumes_after_a_move():
    shutil.copytree(Path(stromata.load_scenario("image-tissue").components["ecm"].file).parent, "images")
    files = {
        f"{table}.file": f"images/{name}.png"
        for table, name in (("geometry", "region"), ("ecm", "fibres"), ("tumor", "tumor"))
    }
    stromata.run(stromata.load_scenario("image-tissue", files | {"run.days": 4}), "part", render=False)
    shutil.rmtree("images")
    Path("part").rename("moved")
    whole = stromata.run(stromata.load_scenario("moved/scenario.toml", {"run.days": 9}), "whole", render=False)
    assert_same_run(whole, stromata.resume("moved", {"run.days": 9}, render=False))


def test_a_tumor_grows_in_the_real_collagen():
    parameters = {"file": real_data("collagen/2B_D9_ROI1.tif"), "pixel_size_um": 2.5}
    simulation = Simulation(
        small_scenario("image", parameters, settings={"geometry.region": "box", "geometry.size_mm": 1.28})
    )
    assert simulation.world["ecm_density"].mean() == pytest.approx(
        stromata.read_image(parameters["file"], 1).values.mean() / 255, rel=0.05
    )
    assert simulation.run().metrics["tumor_radius_mm"][-1] > 1.5 * simulation.metrics["tumor_radius_mm"][0]


def test_a_tumor_grows_in_the_real_brain():
    geometry = {
        "use": "mask",
        "dimensions": 3,
        "file": real_data("brain/derived_brain_mask_2mm.nii.gz"),
        "spacing_um": 4000,
    }
    table = {"extends": "motility-3", "geometry": geometry, "tumor": {"cells": 30, "centre_mm": [30, -20, 25]}}
    world = Simulation(table).run(15).world
    assert world.lattice.volumes[world.lattice.inside].sum() == pytest.approx(1_883_000, rel=0.01)
    assert len(world.cells()) > 60
