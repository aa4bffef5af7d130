import math

import numpy as np
import pytest
from scipy.spatial import Delaunay, cKDTree

import stromata
from stromata_default.geometry.darts import targets_of_darts
from stromata_default.geometry.packing import rsa_points, sphere_diameter
from support import lattice_of

SPACING = 0.0158
PUBLISHED_COVERAGE = {2: 0.5471, 3: 0.3841}


def packed_box(dimensions, sites):
    return lattice_of(dimensions=dimensions, size_mm=SPACING * sites ** (1 / dimensions), region="box")


@pytest.mark.parametrize("dimensions", [2, 3])
def test_coverage_is_the_rsa_constant(dimensions):
    packing = packed_box(dimensions, 1e5)
    diameter = cKDTree(packing.positions).query(packing.positions, 2)[0][:, 1].min()
    assert diameter == pytest.approx(sphere_diameter(SPACING, dimensions), rel=1e-4)
    assert diameter >= sphere_diameter(SPACING, dimensions) * (1 - 1e-12)
    half = packing.box[1, 0] - 4 * diameter  # The packing is denser along the walls.
    density = (np.abs(packing.positions) < half).all(axis=1).sum() / (2 * half) ** dimensions
    sphere = math.pi * diameter**dimensions / (4 if dimensions == 2 else 6)
    assert density * sphere == pytest.approx(PUBLISHED_COVERAGE[dimensions], abs=0.003)


@pytest.mark.parametrize(("dimensions", "sites"), [(2, 1e5), (3, 3e4)])
def test_no_gap_would_take_another_sphere(dimensions, sites):
    """The emptiest points are Voronoi corners. Sites mirrored in the walls bring in those on the walls."""
    packing = packed_box(dimensions, sites)
    diameter, points = sphere_diameter(SPACING, packing.dimensions), packing.positions
    for axis in range(packing.dimensions):
        for wall in packing.box[:, axis]:
            near = points[np.abs(points[:, axis] - wall) < 2 * diameter].copy()
            near[:, axis] = 2 * wall - near[:, axis]
            points = np.concatenate([points, near])
    corners = points[Delaunay(points).simplices]
    edges = corners[:, 1:] - corners[:, :1]
    solid = np.abs(np.linalg.det(edges)) > 1e-9 * diameter**packing.dimensions
    offsets = np.linalg.solve(edges[solid], (edges[solid] ** 2).sum(axis=2, keepdims=True) / 2)[..., 0]
    in_box = (np.abs(corners[solid, 0] + offsets) <= packing.box[1] + 1e-9).all(axis=1)
    assert np.linalg.norm(offsets[in_box], axis=1).max() <= diameter * (1 + 1e-8)


@pytest.mark.parametrize(("voxels", "rate"), [(0, 1), (1, 4), (100_000, 0.5), (100_000, 4)])
def test_darts_are_counted_as_numpy_counts_them_from_the_same_draws(voxels, rate):
    ours, numpys = np.random.default_rng(1), np.random.default_rng(1)
    expected = np.repeat(np.arange(voxels), numpys.poisson(rate, voxels))
    np.testing.assert_array_equal(targets_of_darts(voxels, rate, ours), expected)
    assert ours.random() == numpys.random()


@pytest.mark.parametrize("size", [(0.3, 0.5), (1.6, 40), (1.7, 1.7, 1.7), (0.5, 1.7, 60), (9, 1.75, 1.75)])
def test_a_box_with_few_and_wide_bins_is_packed_with_no_overlap_and_no_gap(size):
    rng, diameter = np.random.default_rng(1), sphere_diameter(1, len(size))
    centres = cKDTree(rsa_points(np.array([np.zeros(len(size)), size]), 1, rng))
    assert not centres.query_pairs(diameter * (1 - 1e-12))
    assert centres.query(rng.random((20_000, len(size))) * size)[0].max() < diameter


@pytest.mark.parametrize(
    ("use", "dimensions", "neighbours"), [("square", 2, 4), ("square", 3, 6), ("hexagonal", 2, 6), ("hexagonal", 3, 12)]
)
def test_regular_lattices_have_equal_cells(use, dimensions, neighbours):
    lattice = lattice_of(use, dimensions=dimensions, size_mm=0.3)
    inner = np.flatnonzero(np.linalg.norm(lattice.positions, axis=1) < 0.11)
    assert set(lattice.neighbour_counts(inner)) == {neighbours}
    np.testing.assert_allclose(lattice.volumes[inner], SPACING**dimensions)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("region", ["ball", "ellipsoid", "box"])
def test_a_region_has_its_volume_and_its_lmax(region, dimensions):
    aspect = [] if region == "ball" else [0.6, 0.8][: dimensions - 1]
    table = {"use": "rsa-voronoi", "dimensions": dimensions, "size_mm": 0.5, "region": region, "aspect": aspect}
    world = stromata.Simulation({"run": {"seed": 1}, "geometry": table}).world
    share = 1 if region == "box" else math.pi / (4 if dimensions == 2 else 6)
    volume = world.lattice.volumes[world.lattice.inside].sum()
    assert volume == pytest.approx(share * 0.5**dimensions * math.prod(aspect), rel=0.02)
    assert len(world.lattice) == pytest.approx(world.geometry.site_count(), rel=0.12)

    geometry, origin = world.geometry, np.array([0.1, -0.05, 0.02][:dimensions])
    directions = np.vstack([np.random.default_rng(0).normal(size=(200, dimensions)), np.eye(dimensions)])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    distance = geometry.boundary_distance(origin, directions)[:, None]
    assert geometry.contains(origin + 0.9999 * distance * directions).all()
    assert not geometry.contains(origin + 1.0001 * distance * directions).any()
    marched = stromata.Geometry.boundary_distance(geometry, origin, directions)
    np.testing.assert_allclose(marched, distance[:, 0], atol=SPACING / 100)


def test_a_trimmed_3d_lattice_gives_every_site_of_the_region_its_true_cell():
    lattice = lattice_of(dimensions=3, size_mm=0.4)
    owners, neighbours = lattice.neighbours(np.flatnonzero(lattice.inside))
    lengths = np.linalg.norm(lattice.positions[owners] - lattice.positions[neighbours], axis=1)
    assert lengths.max() <= 2 * sphere_diameter(SPACING, 3)


@pytest.mark.parametrize(("size_mm", "across"), [(1.0, 100), (0.99, 99), (0.997, 100), (1.003, 100)])
def test_a_square_box_has_the_number_of_sites_that_fits(size_mm, across):
    lattice = lattice_of("square", size_mm=size_mm, spacing_um=10, region="box")
    assert len(lattice) == across**2
    np.testing.assert_allclose(lattice.volumes, 1e-4, rtol=2.2 * abs(size_mm * 100 - across) / 2 + 1e-9)


@pytest.mark.parametrize(("dimensions", "region"), [(2, "box"), (3, "box"), (3, "ball")])
def test_moore_neighbours_touch_at_a_corner_and_add_no_face(dimensions, region):
    keys = {"dimensions": dimensions, "size_mm": 0.2, "region": region}
    moore, plain = lattice_of("square", neighbours="moore", **keys), lattice_of("square", **keys)
    sites = np.flatnonzero(moore.inside)
    touching = cKDTree(moore.positions).query_ball_point(moore.positions[sites], 1.01 * SPACING, p=np.inf)
    assert sorted(zip(*moore.neighbours(sites), strict=True)) == [
        (site, other) for site, others in zip(sites, touching, strict=True) for other in sorted(others) if other != site
    ]
    assert moore.neighbour_sites[moore.face_areas > 0].tolist() == plain.neighbour_sites.tolist()
