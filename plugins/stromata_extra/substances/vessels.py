"""Blood vessels."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from stromata import Array, Field, Geometry, InputError, Lattice, Rule, World, parameter
from stromata_extra.substances.vessel_walls import Axes, vessel_walls

VESSEL = Field("vessel", dtype="bool", colour="#8b0030", help="A blood vessel")
CONTACT = Field("vessel_contact", minimum=0, help="The conductance to the vessels, where their radius sets it")
DENSITY_HELP = "Points in 2D; in 3D straight lines, as mm of length per mm³"
POINTS_AT_ONCE = 100_000
# The peak while their places and directions are drawn.
BYTES_PER_VESSEL = {2: 60, 3: 200}


def vessel_radius() -> Any:
    return parameter(5.0, unit="µm", minimum=0.1, maximum=500, help="Of a vessel. What it supplies follows from this")


@attrs.frozen
class Vessels(Rule):
    """Blood vessels at random places. Substances can come from them, and so can cells. They block no site."""

    provides = (VESSEL, CONTACT)
    order = -40  # Before whatever is placed by them.
    setup_keys = ("per_mm2", "radius_um")

    per_mm2: float = parameter(unit="1/mm²", above=0, maximum=1000, help=DENSITY_HELP)
    radius_um: float = vessel_radius()

    def bytes_needed(self, geometry: Geometry) -> float:
        return vessel_bytes(geometry, self.per_mm2)

    def setup(self, world: World) -> None:
        place_vessels(world, self.per_mm2, self.radius_um)
        if not world["vessel"].any():
            raise InputError("no vessel crosses the region; raise per_mm2")


def vessel_bytes(geometry: Geometry, density: float) -> float:
    return BYTES_PER_VESSEL[geometry.dimensions] * _count_and_radius(geometry.box(), density)[0]


def _count_and_radius(box: Array, density: float) -> tuple[int, float]:
    """Vessels cross the disc that holds the box at this density, whichever way that disc faces."""
    radius = float(np.linalg.norm(np.subtract(box[1], box[0]))) / 2
    return round(density * np.pi * radius**2), radius


def place_vessels(world: World, density: float, radius_um: float) -> None:
    if not density:
        return
    lattice = world.lattice
    is_vessel, is_held, contact = np.zeros(len(lattice), bool), np.zeros(len(lattice), bool), np.zeros(len(lattice))
    for axes, crossings, lengths in _crossings(lattice, density, world.random("vessels")):
        sites, held, touched, conductances = vessel_walls(lattice, axes, crossings, lengths, radius_um / 1000)
        is_vessel[sites], is_held[held] = True, True
        np.add.at(contact, touched, conductances)
    is_vessel &= lattice.inside
    world[VESSEL.name, np.flatnonzero(is_vessel)] = True
    world[CONTACT.name] = (world[CONTACT.name] + contact) * (lattice.inside & ~is_held)


def _crossings(lattice: Lattice, density: float, rng: np.random.Generator) -> Iterator[tuple[Axes, Array, Array]]:
    """Yield some vessels at a time, with their crossings and the lengths of those, as `vessel_walls` takes them."""
    from scipy.spatial import KDTree

    count, radius = _count_and_radius(lattice.box, density)
    if lattice.dimensions == 2:
        feet, steps, step = _in_disc(count, radius, rng), np.zeros(1), 1.0
        along = np.broadcast_to(0.0, feet.shape)
    else:
        along = _unit(rng.normal(size=(count, 3)))
        first = _unit(np.cross(along, rng.normal(size=(count, 3))))
        crossing = _in_disc(count, radius, rng)
        feet = crossing[:, :1] * first + crossing[:, 1:] * np.cross(along, first)
        steps, step = np.arange(-radius, radius, lattice.spacing / 2), 0.5
    tree, feet = KDTree(lattice.positions), feet + lattice.box.mean(axis=0)
    at_once = max(POINTS_AT_ONCE // len(steps), 1)
    for some in (slice(start, start + at_once) for start in range(0, count, at_once)):
        points = (feet[some, None] + steps[:, None] * along[some, None]).reshape(-1, lattice.dimensions)
        distance, sites = tree.query(points, distance_upper_bound=lattice.spacing)
        found = np.flatnonzero(np.isfinite(distance) & ((points >= lattice.box[0]) & (points <= lattice.box[1])).all(1))
        crossings, counts = np.unique(found // len(steps) * len(lattice) + sites[found], return_counts=True)
        yield Axes(feet[some], along[some]), crossings, counts * step


def _in_disc(count: int, radius: float, rng: np.random.Generator) -> Array:
    return _unit(rng.normal(size=(count, 2))) * radius * np.sqrt(rng.random((count, 1)))


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
