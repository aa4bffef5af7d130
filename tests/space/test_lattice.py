import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import stromata
from stromata.space.squares import grid_of
from stromata.space.tessellation import list_square_neighbours
from stromata.support.machine import MemoryLimit
from support import lattice_of, small


@given(
    st.sampled_from(["rsa-voronoi", "square"]),
    st.integers(1, 900),
    st.integers(1, 200),
    st.integers(0, 99),
    st.booleans(),
)
def test_nearest_agrees_with_brute_force(use, queries, targets, seed, solid):
    lattice = lattice_of(use, dimensions=3, size_mm=0.2) if solid else lattice_of(use, size_mm=0.6)
    rng = np.random.default_rng(seed)
    queries, targets = rng.choice(len(lattice), queries), rng.choice(len(lattice), targets)
    truth = cdist(lattice.positions[queries], lattice.positions[targets])
    nearest, distance = lattice.nearest(queries, targets)
    np.testing.assert_allclose(distance, truth.min(axis=1))
    np.testing.assert_allclose(
        np.linalg.norm(lattice.positions[nearest] - lattice.positions[queries], axis=1), distance
    )
    assert np.isin(nearest, targets).all()


def test_nearest_of_no_targets():
    nearest, distance = lattice_of(size_mm=0.2).nearest([0, 1], [])
    assert nearest.tolist() == [-1, -1]
    assert np.isinf(distance).all()


def test_neighbour_sum_and_mean_on_squares():
    lattice = lattice_of("square", size_mm=0.2, region="box")
    x = lattice.positions[:, 0]
    inner = np.flatnonzero(lattice.wall_areas == 0)
    np.testing.assert_allclose(lattice.neighbour_sum(x**2, inner), 4 * x[inner] ** 2 + 2 * lattice.spacing**2)
    np.testing.assert_allclose(lattice.neighbour_mean(x, inner), x[inner], atol=1e-12)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_consecutive_sites_are_close(dimensions):
    lattice = lattice_of(dimensions=dimensions, size_mm=0.4, region="box")
    assert np.linalg.norm(np.diff(lattice.positions, axis=0), axis=1).max() < 5 * lattice.spacing


@pytest.mark.parametrize("sites", [[-1], [10**9], [0.5], [[0, 1]], [True, False]])
def test_bad_site_numbers_never_reach_compiled_code(sites):
    with pytest.raises(ValueError, match="site numbers"):
        lattice_of(size_mm=0.2).neighbours(sites)


@pytest.mark.parametrize("use", ["square", "hexagonal"])
@pytest.mark.parametrize(("dimensions", "region"), [(2, "ball"), (3, "ball"), (3, "box")])
def test_a_regular_lattice_has_the_cells_that_cutting_gives_in_the_same_order(use, dimensions, region):
    known = lattice_of(use, dimensions=dimensions, size_mm=0.23, region=region)
    cut = stromata.Lattice(known.positions, known.inside, known.box, known.spacing)
    for name in ("neighbour_starts", "neighbour_sites", "face_areas", "volumes", "wall_areas"):
        np.testing.assert_allclose(getattr(known, name), getattr(cut, name), rtol=1e-6, err_msg=name)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_cutting_cells_on_demand_changes_no_run_and_no_array(dimensions, monkeypatch):
    scenario = small({"run.days": 12, "rules.growth.sealed_holes_feed": False}, dimensions=dimensions)
    whole = stromata.Simulation(scenario).run()
    monkeypatch.setattr("stromata.space.lattice.MOST_SITES_CUT_AT_ONCE", 0)
    monkeypatch.setattr("stromata.runs.lattices._last", {})
    partial = stromata.Simulation(scenario).run()
    lattice = partial.world.lattice
    assert 0 < lattice._partial._done.mean() < 0.8
    np.testing.assert_equal(partial.metrics, whole.metrics)
    np.testing.assert_array_equal(lattice.neighbour_sites, whole.world.lattice.neighbour_sites)


@pytest.mark.parametrize("pattern", ["square", "moore"])
def test_a_large_regular_lattice_lists_neighbours_first_and_sizes_when_asked(pattern, monkeypatch):
    parts = (np.indices((5, 6, 7)).reshape(3, -1).T, [True] * 210, [[-0.5] * 3, [4.5, 5.5, 6.5]], 1, pattern)
    whole = stromata.Lattice(*parts)
    starts, pairs = whole.neighbour_starts, whole.neighbours(np.arange(210))
    monkeypatch.setattr("stromata.space.lattice.MOST_SITES_CUT_AT_ONCE", 0)
    monkeypatch.setattr("stromata.space.tessellation.SITES_PER_BATCH", 16)
    lattice = stromata.Lattice(*parts)
    np.testing.assert_array_equal(lattice.neighbours(np.arange(210)), pairs)
    assert "_whole" not in vars(lattice)
    np.testing.assert_allclose(lattice.volumes, 1)
    np.testing.assert_equal([lattice.neighbour_starts, lattice.face_areas], [starts, whole.face_areas])


@given(
    st.lists(st.integers(2, 9), min_size=2, max_size=3),
    st.floats(0.001, 3),
    st.floats(-50, 50),
    st.sampled_from([0, 0, 0.05, 0.3]),
    st.integers(0, 99),
)
def test_neighbours_looked_up_on_a_grid_are_those_of_cutting_in_its_order(shape, spacing, shift, missing, seed):
    rng, points = np.random.default_rng(seed), (np.indices(shape).reshape(len(shape), -1).T + shift) * spacing
    box = [points[0] - rng.random(len(shape)) * 2 * spacing, points[-1] + rng.random(len(shape)) * 2 * spacing]
    points = np.vstack([points[[0, -1]], rng.permutation(points[1:-1])[int(missing * len(points)) :]])
    cut = stromata.Lattice(points, rng.random(len(points)) < 0.7, box, spacing, "square")
    assume(grid := grid_of(cut.positions, cut.box, spacing))
    starts, neighbours = list_square_neighbours(grid, cut.positions, cut._to_cut)
    np.testing.assert_array_equal(starts, cut.neighbour_starts, strict=True)
    np.testing.assert_array_equal(neighbours, cut.neighbour_sites, strict=True)


@pytest.mark.parametrize(("moved", "by"), [(np.s_[4], [0.01, 0]), (np.s_[4], [1, 0]), (np.s_[3:6], [0.01, 0])])
def test_sites_that_are_called_square_and_are_not_have_no_grid(moved, by):
    points, box = np.indices((3, 3), float).reshape(2, -1).T.copy(), np.array([[-1, -1], [3, 3]])
    points.flags.writeable = False
    assert grid_of(points, box, 1.0)
    points = points.copy()
    points[moved] += by
    points.flags.writeable = False
    assert grid_of(points, box, 1.0) is None


def test_all_cells_are_refused_if_they_would_not_fit(monkeypatch):
    monkeypatch.setattr("stromata.space.tessellation.memory_limit", lambda: MemoryLimit(300, "this machine has"))
    with pytest.raises(stromata.InputError, match="all the cells of 4 sites"):
        _ = stromata.Lattice([[0, 0], [0, 1], [1, 0], [1, 1]], [True] * 4, [[-1, -1], [2, 2]], 1).volumes
