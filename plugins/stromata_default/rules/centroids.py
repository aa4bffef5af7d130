"""The centre that a cell's r and Lmax are measured from."""

from __future__ import annotations

import numpy as np

from stromata import Array, Field, World

# `proliferation` provides it, so that the rules which build on its formula measure from the same centres.
OWN_CENTROIDS = Field("own_centroids", on="world", dtype="bool", default=True, help="Each mass has its own centre")


def centroids(world: World, cells: Array) -> Array:
    """Return the points from which `proliferation` measures r and Lmax, as its key `centroid_of` says.

    Parameters
    ----------
    world : World
    cells : array
        Cells of the bulk.

    Returns
    -------
    Array
        For each cell, the centroid of its own mass, or of all.

    Examples
    --------
    >>> import stromata_default
    >>> from stromata.testing import small_world
    >>> world = small_world()
    >>> stromata_default.centroids(world, world.bulk()).shape
    (150, 2)
    """
    if OWN_CENTROIDS.name in world and len(cells):
        return own_centroids(world, cells)
    return np.broadcast_to(world.centroid(), (len(cells), world.lattice.dimensions))


def own_centroids(world: World, cells: Array) -> Array:
    bulk = world.bulk()
    masses = world.lattice.groups(bulk)
    sums = np.column_stack([np.bincount(masses, axis) for axis in world.lattice.positions[bulk].T])
    return (sums / np.bincount(masses)[:, None])[masses[np.searchsorted(bulk, cells)]]
