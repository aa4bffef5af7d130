import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
from scipy.spatial import KDTree

import stromata
from stromata import InputError, Simulation
from stromata.testing import small_scenario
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
