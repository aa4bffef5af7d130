"""A small picture of a simulation, made on a worker with no graphics library."""

import numpy as np

from stromata.runs.simulation import Simulation
from stromata.support.arrays import Array

PIXELS = 240
OUTSIDE, ECM = (154, 154, 154), (255, 255, 255)


def thumbnail(simulation: Simulation) -> Array:
    """Return RGB rows of the whole box; in 3D, of its plane through the centroid."""
    from scipy.spatial import KDTree

    world, state = simulation.world, simulation._state
    lattice, centre = world.lattice, world.centroid()
    centre[:2] = lattice.box.mean(axis=0)[:2]
    steps = ((np.arange(PIXELS) + 0.5) / PIXELS - 0.5) * np.ptp(lattice.box[:, :2], axis=0).max()
    points = np.tile(centre, (PIXELS, PIXELS, 1))
    points[..., 0] += steps
    points[..., 1] -= steps[:, None]
    near = np.flatnonzero((np.abs(lattice.positions[:, 2:] - centre[2:]) <= 2 * lattice.spacing).all(axis=1))
    sites = near[KDTree(lattice.positions[near], balanced_tree=False).query(points)[1]]
    colours = np.array([ECM, *(_rgb(cell_type.colour) for cell_type in world.cell_types)], np.uint8)[state.codes[sites]]
    for field in state.fields.values():
        if field.colour and field.on == "site":
            colours[(state.codes[sites] == 0) & (world[field.name][sites] != 0)] = _rgb(field.colour)
    colours[~lattice.inside[sites]] = OUTSIDE
    return colours


def _rgb(colour: str) -> tuple[int, ...]:
    return tuple(bytes.fromhex(colour[1:]))
