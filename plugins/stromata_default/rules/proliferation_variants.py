"""The advanced keys of `proliferation`, and the code behind them."""

from collections.abc import Callable
from typing import Literal

import attrs
import numpy as np

from stromata import Array, Field, Rule, World, parameter
from stromata_default.rules.centroids import OWN_CENTROIDS, own_centroids
from stromata_default.rules.edge import Edge


@attrs.frozen
class ProliferationVariants(Rule):
    beaten_mother: Literal["takes-turns", "waits", "tries-once-more", "keeps-trying"] = parameter(
        "tries-once-more",
        advanced=True,
        help="Mothers take turns; or all choose at once, and this is what one does when another gets her site",
    )
    softness_weight: float = parameter(
        8.0, unit="spacings", minimum=0, advanced=True, help="How much further a mother reaches for a site free of ECM"
    )
    sealed_holes_feed: bool = parameter(
        True, advanced=True, help="False measures depth from the outer edge alone, and not from holes in the tumor"
    )
    least_rim_spacings: float = parameter(
        2.0, unit="spacings", minimum=0, advanced=True, help="A floor on δp, without which a one-cell tumor can arrest"
    )
    fate_by_depth: bool = parameter(True, advanced=True, help="False leaves quiescence and necrosis to another rule")
    centroid_of: Literal["all-masses", "own-mass"] = parameter(
        "all-masses", advanced=True, help="Whose centroid r, Lt and Lmax start from. Separate masses need their own"
    )
    quiescence_is_final: bool = parameter(
        True, advanced=True, help="False lets a quiescent cell within δp of the edge divide again"
    )

    @property
    def provides(self) -> tuple[Field, ...]:
        return (OWN_CENTROIDS,) if self.centroid_of == "own-mass" else ()

    def depth_and_lt(self, world: World, cells: Array) -> tuple[Array, Array]:
        """With no edge, the depth is infinite."""
        lattice, edge = world.lattice, world.edge()
        holes = () if self.sealed_holes_feed else world.holes()
        if len(holes):
            nearest, depth = lattice.nearest(cells, edge := np.setdiff1d(edge, holes, assume_unique=True))
        else:
            nearest, depth = world.nearest_edge(cells)
        if not len(edge):
            return depth, np.zeros(len(cells))
        if self.centroid_of == "own-mass":
            return depth, np.linalg.norm(lattice.positions[nearest] - own_centroids(world, cells), axis=1)
        return depth, lattice.distance(nearest, world.centroid())

    def r_and_lmax(self, world: World, edge: Edge, mothers: Array, sites: Array) -> tuple[Array, Array]:
        if self.centroid_of == "own-mass":
            centroids = own_centroids(world, mothers)
            return np.linalg.norm(world.lattice.positions[mothers] - centroids, axis=1), _lmax(world, centroids, sites)
        centroid = world.centroid()
        return world.lattice.distance(mothers, centroid), _lmax(world, centroid, edge.sites)[edge.slots[sites]]

    def divide_all_at_once(self, world: World, probability: Callable[[World, Edge, Array, Array], Array]) -> None:
        mothers = world.cells("proliferative")
        if not (len(mothers) and len(world.edge())):
            return
        edge = Edge(world, self.softness_weight)
        mothers, targets = world.choose("division", *edge.options(mothers))
        dividing = np.flatnonzero(
            world.decide("division", mothers, probability(world, edge, mothers, targets), targets)
        )
        mothers, targets = mothers[dividing], targets[dividing]
        if self.beaten_mother == "tries-once-more":
            # Both choices are made before any daughter is placed: the edge is fixed for the step.
            choosers, second_choices = world.choose("division", *edge.options(mothers, besides=targets))
            beaten = ~world.divide(mothers, targets)[np.searchsorted(mothers, choosers)]
            beaten &= world.is_type(choosers, "proliferative")  # A reaction may have ended some.
            world.divide(choosers[beaten], second_choices[beaten])
            return
        placed = world.divide(mothers, targets)
        while self.beaten_mother == "keeps-trying" and placed.any() and not placed.all() and len(world.edge()):
            beaten = mothers[~placed & world.is_type(mothers, "proliferative")]
            mothers, targets = world.choose("division", *Edge(world, self.softness_weight).options(beaten))
            placed = world.divide(mothers, targets)


def _lmax(world: World, centroid: Array, sites: Array) -> Array:
    """Return the distance from the centroid, through each site, to the region's boundary.

    The search starts at the site: in a concave region the line may have left it before.
    """
    points = world.lattice.positions.take(sites, axis=0)
    outward = points - centroid
    length = np.sqrt(np.einsum("ij,ij->i", outward, outward))
    if not length.all():
        outward[length == 0, 0], length[length == 0] = 1e-9, 1e-9
    return np.maximum(
        length + world.geometry.boundary_distance(points, outward / length[:, None]), world.lattice.spacing
    )
