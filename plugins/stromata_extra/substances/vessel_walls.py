"""Give a vessel the supply of its true radius, on a lattice of any spacing.

Near a straight vessel of radius r, a concentration goes as ln(distance / r). The conductances are chosen so that this
profile, on the sites around the vessel, draws exactly its true flux. That is Peaceman's treatment of a well.
"""

from typing import NamedTuple

import numpy as np

from stromata import Array, Lattice

# Of ln(distance / r): a site on a vessel's very wall would have no resistance.
LEAST_PROFILE = 0.01


class Axes(NamedTuple):
    """A point on each vessel, and its direction, which in 2D is 0."""

    feet: Array
    directions: Array


def vessel_walls(
    lattice: Lattice, axes: Axes, crossings: Array, lengths: Array, radius: float
) -> tuple[Array, Array, Array, Array]:
    """Return the vessels' sites; those of them that are held at the blood's level; and other sites with conductances.

    A crossing is `vessel * sites + site`. Lengths and conductances are in spacings. A vessel that is thin for its site
    feeds that site. A wider one fills its sites, and feeds those around them.
    """
    count, own = len(axes.feet), crossings
    while True:
        vessels, ring, faces = _ring(lattice, own)
        offsets = lattice.positions[ring] - axes.feet[vessels]
        offsets -= (offsets * axes.directions[vessels]).sum(axis=1, keepdims=True) * axes.directions[vessels]
        distances = np.linalg.norm(offsets, axis=1)
        if not (within := distances <= radius).any():
            break
        own = np.union1d(own, vessels[within] * len(lattice) + ring[within])
    crossers, crossed = np.divmod(crossings, len(lattice))
    flux = 2 * np.pi * np.bincount(crossers, lengths, count)
    drawn = np.bincount(vessels, faces * np.maximum(np.log(distances / radius), LEAST_PROFILE), count)
    is_thin = drawn > flux
    owners, sites = np.divmod(own, len(lattice))
    thin, around = is_thin[crossers], ~is_thin[vessels]
    with np.errstate(divide="ignore", invalid="ignore"):
        own_profile, widening = (drawn - flux) / np.bincount(vessels, faces, count), flux / drawn
    feeding = 2 * np.pi * lengths[thin] / np.maximum(own_profile[crossers[thin]], LEAST_PROFILE)
    conductances = np.concatenate([feeding, faces[around] * widening[vessels[around]]])
    return sites, sites[~is_thin[owners]], np.concatenate([crossed[thin], ring[around]]), conductances


def _ring(lattice: Lattice, own: Array) -> tuple[Array, Array, Array]:
    """For each face between a vessel's sites and another site, return the vessel, that site, and the conductance."""
    vessels, sites = np.divmod(own, len(lattice))
    (inner, outer), counts = lattice.neighbours(sites), lattice.neighbour_counts(sites)
    links = np.repeat(lattice.neighbour_starts[sites] - np.cumsum(counts) + counts, counts) + np.arange(len(outer))
    vessels = np.repeat(vessels, counts)
    kept = ~np.isin(vessels * len(lattice) + outer, own)
    distances = np.linalg.norm(lattice.positions[outer[kept]] - lattice.positions[inner[kept]], axis=1)
    faces = lattice.face_areas[links[kept]] / distances / lattice.spacing ** (lattice.dimensions - 2)
    return vessels[kept], outer[kept], faces
