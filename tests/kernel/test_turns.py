"""Cells that act in turn, against theory and against a plain loop."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from stromata import Simulation
from stromata.space import vacancies
from stromata.testing import small_world
from support import COUNTS_MOVES, lattice_of, with_rule

ALONE = {"rules.growth": False, "rules.invasion": False, "metrics.morphology": False}
TRACKED = 'needs = ("cell_id",)\nprovides = (stromata.CellType("wall", "grey", living=False),)\n'
LATTICES = [("square", 2), ("hexagonal", 2), ("rsa-voronoi", 2), ("square", 3), ("rsa-voronoi", 3)]


def bare_world(lattice="square", dimensions=2, cells=0, body=TRACKED, **settings):
    chosen = ALONE | {"geometry.use": lattice, "tumor.cells": cells} | settings
    return small_world(with_rule(body, chosen, dimensions=dimensions))


def sites_by_id(world):
    cells = world.cells()
    return dict(zip(world["cell_id", cells].tolist(), cells.tolist(), strict=True))


@pytest.mark.parametrize("steps_per_day", [1, 24])
@pytest.mark.parametrize("rate", [0.2, 1, 30])
def test_occurrences_are_poisson_at_any_step(rate, steps_per_day):
    world = bare_world(cells=4000, **{"run.steps_per_day": steps_per_day})
    counts = sum(world.occurrences("x", world.cells(), rate) for _ in range(steps_per_day))
    assert (counts.mean(), counts.var()) == pytest.approx((rate, rate), rel=0.1)


def test_rare_occurrences_follow_each_cell_s_own_rate():
    world = bare_world(cells=3000)
    rates = np.tile([0, 0.05, 0.4], 1000)
    counts = sum(world.occurrences("x", world.cells(), rates) for _ in range(100)).reshape(-1, 3)
    assert [*counts.mean(axis=0), *counts.var(axis=0)] == pytest.approx([0, 5, 40] * 2, rel=0.12)


def test_a_buried_cell_can_take_the_site_of_one_that_has_just_left():
    """Of five cells in a cross, the middle one moves unless it is the first."""
    world, moved = bare_world(), 0
    middle = len(world.lattice) // 2
    cross = [middle, *world.lattice.neighbours([middle])[1]]
    for _ in range(500):
        world.place(cross, "proliferative")
        before = world["cell_id", [middle]]
        world.walk("x", cross)
        moved += (world["cell_id", [middle]] != before).item()
        world.remove(world.cells())
    assert moved == pytest.approx(400, abs=30)


@pytest.mark.parametrize(("lattice", "dimensions"), LATTICES)
def test_the_bulk_s_holes_are_those_that_a_search_of_all_its_cells_finds(lattice, dimensions):
    world = bare_world(lattice, dimensions, cells=3000)
    world.remove(world.cells()[::9])
    assert len(world.holes()) > 50
    assert world.holes().tolist() == world.lattice.holes(world.bulk()).tolist()


@pytest.mark.parametrize("steps_per_day", [1, 12])
def test_a_walk_jumps_at_its_rate_after_any_scaling(steps_per_day):
    body = f"""{COUNTS_MOVES}
    proposes = ("hop",)
    def setup(self, world): world.place(np.arange(0, len(world.lattice), 10), "invasive")
    def migration(self, world): world.walk("hop", world.cells(), 2.5)
    def scale_hop(self, world, event): return 10 / event.rate_per_day
    """
    world = Simulation(with_rule(body, ALONE | {"tumor.cells": 0, "run.steps_per_day": steps_per_day})).run(2).world
    assert world["moves"] / len(world.cells()) == pytest.approx(20, rel=0.04)


@pytest.mark.parametrize("steps_per_day", [1, 8])
def test_division_with_room_to_push_is_exponential_at_any_step(steps_per_day):
    world = bare_world(cells=400, **{"run.steps_per_day": steps_per_day})
    for _ in range(steps_per_day):
        world.divide_nearby("x", world.cells(), 2.0, push_mm=np.inf)
    assert len(world.cells()) == pytest.approx(400 * np.e**2, rel=0.12)


def test_a_cell_can_take_a_site_that_an_earlier_one_has_just_left():
    """In a row of three with one way out, all move only in one order of the six."""
    world, moved = bare_world(), []
    lattice = world.lattice
    row = KDTree(lattice.positions).query([[x * lattice.spacing, 0] for x in range(4)])[1]
    for _ in range(900):
        world.place(row[:3], "invasive")
        world.walk(
            "x", row[:3], weights=lambda cells, sites: lattice.positions[sites, 0] > lattice.positions[cells, 0] + 1e-6
        )
        moved.append(3 - int(np.flatnonzero(world.is_free(row))[0]))
        world.remove(row)
    assert np.bincount(moved) == pytest.approx([0, 450, 300, 150], abs=45)


def test_a_crowd_grows_as_in_a_plain_loop():
    def ours(seed):
        world = bare_world(cells=300, **{"run.seed": seed})
        for _ in range(8):
            world.divide_nearby("x", world.cells())
            world.walk("x", world.cells())
        return len(world.cells())

    def plain(seed):
        world, rng = bare_world(cells=300), np.random.default_rng(seed)
        cells, starts, sites = set(world.cells()), world.lattice.neighbour_starts, world.lattice.neighbour_sites
        for walking in [False, True] * 8:
            for cell in rng.permutation(sorted(cells)):
                if room := [site for site in sites[starts[cell] : starts[cell + 1]] if site not in cells]:
                    cells.add(room[rng.integers(len(room))])
                    cells -= {cell} if walking else set()
        return len(cells)

    assert np.mean([ours(seed) for seed in range(6)]) == pytest.approx(
        np.mean([plain(seed) for seed in range(6)]), rel=0.03
    )


def test_weights_and_biases_steer_a_neighbour_and_a_walk():
    body = (
        TRACKED
        + "wants = ('x',)\ndef bias_x(self, world, event): return np.log(2) * (event.targets == event.targets[0])"
    )
    world = bare_world(cells=1, body=body)
    cell = world.cells()
    around, weights, ends = world.lattice.neighbours(cell)[1], np.zeros(len(world.lattice)), []
    weights[around] = [1, 2, 5, 0]
    picks = world.random_neighbour(np.repeat(cell, 8000), weights)
    assert (picks[:, None] == around).sum(axis=0) == pytest.approx([1000, 2000, 5000, 0], abs=130)
    assert world.random_neighbour(cell, 0 * weights).tolist() == [-1]
    for _ in range(900):
        world.walk("x", cell, weights=weights)
        ends += world.cells().tolist()
        world.move(world.cells(), cell)
    assert (np.array(ends)[:, None] == around).sum(axis=0) == pytest.approx([200, 200, 500, 0], abs=45)


@pytest.mark.parametrize(("lattice", "dimensions"), LATTICES)
def test_pushing_and_collapse_keep_a_mass_round_solid_and_in_place(lattice, dimensions):
    world = bare_world(lattice, dimensions, cells=50)

    def assert_round():
        points = world.lattice.positions[world.cells()]
        radius = (world.lattice.volumes[world.cells()].sum() / (np.pi * (1 if dimensions == 2 else 4 / 3))) ** (
            1 / dimensions
        )
        assert np.linalg.norm(points.mean(axis=0)) < 0.1 * radius
        assert np.quantile(np.linalg.norm(points - points.mean(axis=0), axis=1), 0.99) < 1.12 * radius
        assert len(world.lattice.holes(world.cells())) <= 3

    for _ in range(6):
        world.divide_nearby("x", world.cells(), push_mm=np.inf)
    assert len(world.cells()) == 3200
    assert_round()
    for _ in range(10):
        cells = world.cells()
        world.remove(cells[np.argsort(world.lattice.distance(cells, world.centroid()))[:150]], collapse=True)
    assert len(world.cells()) == 1700
    assert_round()


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_push_on_a_square_lattice_favours_no_direction(dimensions):
    world = bare_world("square", dimensions)
    distance = world.lattice.distance(np.arange(len(world.lattice)), [0] * dimensions) / world.lattice.spacing
    mother = distance.argmin()
    ball = np.flatnonzero(world.lattice.distance(np.arange(len(distance)), world.lattice.positions[mother]) < 0.02)
    filled, daughters = [], []
    for _ in range(600):
        world.place(ball, "proliferative")
        world.divide_nearby("x", [mother], push_mm=0.1)
        cells = world.cells()
        filled += np.setdiff1d(cells, ball).tolist()
        daughters += cells[world["parent_id", cells] > 0].tolist()
        world.remove(cells)
    for sites, ways in ((filled, 4 if dimensions == 2 else 12), (daughters, 2 * dimensions)):
        assert np.unique(sites, return_counts=True)[1] == pytest.approx(
            [600 / ways] * ways, abs=3.5 * (600 / ways) ** 0.5
        )


def test_a_push_has_its_reach_and_moves_no_wall():
    world = bare_world("rsa-voronoi", cells=1500)
    cells = world.cells()
    depth = world.nearest_edge(cells)[1]
    world.divide_nearby("x", cells[depth > 0.061], push_mm=0.06)
    assert len(world.cells()) == 1500
    world.divide_nearby("x", cells[(depth > 0.03) & (depth < 0.04)][:20], push_mm=0.06)
    assert len(world.cells()) == 1520
    world.convert(wall := world.cells()[world.nearest_edge(world.cells())[1] < 0.04], "wall")
    world.divide_nearby("x", world.cells("proliferative"), push_mm=1)
    assert (len(world.cells()), world.cells("wall").tolist()) == (1520, wall.tolist())


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_nearest_free_site_is_the_one_that_scipy_finds(dimensions):
    lattice, rng = lattice_of(size_mm=0.4, dimensions=dimensions), np.random.default_rng(0)
    codes = (rng.random(len(lattice)) < 0.98).astype(np.uint8)
    free, boxes = np.flatnonzero((codes == 0) & lattice.inside), vacancies.node_boxes(lattice.positions)
    counts, points = vacancies.count_free(codes, lattice.inside, len(boxes)), rng.uniform(-0.2, 0.2, (200, dimensions))
    stack = np.zeros(64, np.int64)
    found = [
        vacancies.nearest_free(boxes, counts, lattice.positions, codes, lattice.inside, point, np.inf, stack)
        for point in points
    ]
    assert found == free[KDTree(lattice.positions[free]).query(points)[1]].tolist()


@pytest.mark.parametrize("method", ["move", "walk"])
def test_cells_swap_and_replace(method):
    world = bare_world(cells=5)
    centre = world.cells()[world.bulk_contacts(world.cells()).argmax()]
    other = world.lattice.neighbours([centre])[1][0]
    world.convert([other], "necrotic")
    ids = world["cell_id", [centre, other]].tolist()

    def go(cell, target, **options):
        if method == "move":
            return world.move([cell], [target], **options)
        return world.walk("x", [cell], weights=lambda _, sites: sites == target, **options)

    go(centre, other)
    assert world["cell_id", [centre, other]].tolist() == ids
    go(centre, other, swap="necrotic")
    assert world["cell_id", [other, centre]].tolist() == ids
    assert world.cells("necrotic").tolist() == [centre]
    go(other, centre, replace=["necrotic"])
    assert world["cell_id", [centre, other]].tolist() == [ids[0], 0]


LEDGER = """
    needs = ("cell_id", "parent_id")
    def book(self, world): return world.cached("book", dict)
    def after_place(self, world, event): self.after_move(world, event)
    def after_move(self, world, event):
        self.book(world).update(zip(world["cell_id", event.targets].tolist(), event.targets.tolist()))
    def after_division(self, world, event):
        assert (world["parent_id", event.targets] == world["cell_id", event.cells]).all()
        assert not set(world["cell_id", event.targets].tolist()) & set(self.book(world))
        self.after_move(world, event)
    def after_remove(self, world, event):
        for gone, site in zip(event.before["cell_id"].tolist(), event.cells.tolist()):
            assert self.book(world).pop(gone) == site
"""


def test_a_rule_that_hears_every_event_knows_where_every_cell_is():
    simulation = Simulation(with_rule(LEDGER, {"tumor.cells": 800}))
    world, book = simulation._engine.new_world(None, True), simulation._engine.worlds["rules.mine"].cached("book", dict)

    @given(st.integers(0, 10**6), st.sampled_from([None, 1.5]), st.booleans())
    def check(seed, rate, weighted):
        rng = np.random.default_rng(seed)
        weights = rng.random(len(world.lattice)) if weighted else None
        world.place(rng.choice(len(world.lattice), 30), "proliferative")
        simulation.step()
        world.walk("x", world.cells()[::2], rate, weights=weights, swap="proliferative", replace="invasive")
        world.divide_nearby("x", world.cells()[::9], rate, weights=weights, replace="necrotic", push_mm=0.1)
        world.divide_nearby("x", world.cells()[::2], rate, replace=["quiescent", "proliferative"])
        world.move(*rng.choice(world.cells(), (2, 40)), swap="quiescent", replace="proliferative")
        world.divide(*rng.choice(world.cells(), (2, 40)), replace="proliferative")
        world.remove(rng.choice(world.cells(), len(world.cells()) // 3), collapse=bool(seed % 3))
        assert book == sites_by_id(world)

    check()
