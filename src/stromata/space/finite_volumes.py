"""Diffusion by finite volumes. A Voronoi face is normal to the line of its sites, so they give its flux."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stromata.space.lattice import Lattice
from stromata.space.multigrid.balance import NO_RATES, Rates
from stromata.space.multigrid.hierarchy import Hierarchy
from stromata.space.multigrid.levels import Links
from stromata.space.multigrid.solver import Accuracy, Move, Solver
from stromata.support.arrays import Array, read_only
from stromata.support.compiling import compiled

BISECTIONS = 8
# The solver's estimate of its error is too low by up to the contrast in diffusivity, of which this much is allowed for.
MOST_CONTRAST = 1000
Contains = Callable[[Array], Array]


class Inlet(NamedTuple):
    """Links that join `rows` to a held value, which is that at `sites`. Conductances are in spacings."""

    rows: Array
    sites: Array
    conductances: Array


class FiniteVolumes:
    """It solves for the `sites` of the region that are not held. Their `rows` are -1 for any other."""

    def __init__(self, lattice: Lattice, held: Array) -> None:
        self._lattice, self._unit = lattice, lattice.spacing ** (lattice.dimensions - 2)
        self.sites, self.rows = np.flatnonzero(lattice.inside & ~held), np.full(len(lattice), -1, np.int32)
        self.rows[self.sites] = np.arange(len(self.sites))
        self.volumes = lattice.volumes[self.sites] / lattice.spacing**lattice.dimensions
        self.inlets: list[Inlet] = []
        self._solver: Solver | None = None
        self._held: Sequence[Array] = ()
        self._shares_left: dict[float, float] = {}
        self._diffusivities, self._fastest, self._contrast = np.full(1, np.nan), 0.0, 1.0

    def boundary(self, contains: Contains) -> Inlet:
        """The whole boundary of the region: towards the sites outside it, and the box's walls."""
        lattice = self._lattice
        rows, outer, conductances = self._links_to(~lattice.inside)
        share = _share_inside(contains, lattice.positions[self.sites[rows]], lattice.positions[outer])
        total = np.bincount(rows, conductances / share, len(self.sites)).astype(float)
        for wall in self.walls(contains, range(2 * lattice.dimensions)):
            total[wall.rows] += wall.conductances
        rim = np.flatnonzero(total)
        return Inlet(rim, self.sites[rim], total[rim])

    def walls(self, contains: Contains, numbers: Sequence[int]) -> list[Inlet]:
        """Wall 2k is the low one on axis k, and 2k + 1 the high one."""
        lattice, found = self._lattice, []
        sites = self.sites[lattice.wall_areas[self.sites] > 0]
        # A cell's faces, as vectors, add up to nothing. So its other faces give its area on each wall.
        owners, others, areas = faces_of(lattice, sites)
        normals = lattice.positions[others] - lattice.positions[sites[owners]]
        normals *= (areas / np.linalg.norm(normals, axis=1))[:, None]
        for axis, side in (divmod(number, 2) for number in numbers):
            on_wall = np.bincount(owners, normals[:, axis], len(sites)) * (-1 if side else 1)
            touches = on_wall > 1e-4 * lattice.spacing ** (lattice.dimensions - 1)
            points = lattice.positions[sites[touches]]
            feet = np.where(np.arange(lattice.dimensions) == axis, lattice.box[side], points)
            gaps = np.abs(feet - points)[:, axis] * _share_inside(contains, points, feet)
            conductances = on_wall[touches] / np.maximum(gaps, lattice.spacing / 100) / self._unit
            found.append(Inlet(self.rows[sites[touches]], sites[touches], conductances))
        return found

    def vessels(self, is_vessel: Array, contact: Array) -> Inlet:
        """Where a site has a `contact`, that is its whole conductance to the vessels, in spacings."""
        rows, held, conductances = self._links_to(is_vessel & (self.rows < 0))
        by_faces, stated = np.bincount(rows, conductances, len(self.sites))[rows], contact[self.sites[rows]]
        conductances = np.where(stated > 0, conductances * stated / by_faces, conductances)
        thin = self.sites[is_vessel[self.sites] & ~np.isin(self.sites, self.sites[rows])]
        return Inlet(np.append(rows, self.rows[thin]), np.append(held, thin), np.append(conductances, contact[thin]))

    def _links_to(self, is_target: Array) -> tuple[Array, Array, Array]:
        lattice = self._lattice
        links = np.flatnonzero(is_target[lattice.neighbour_sites])
        owners = np.searchsorted(lattice.neighbour_starts, links, "right") - 1
        kept = (self.rows[owners] >= 0) & (lattice.face_areas[links] > 0)
        links, owners = links[kept], owners[kept]
        others = lattice.neighbour_sites[links].astype(np.int64)
        distances = np.linalg.norm(lattice.positions[others] - lattice.positions[owners], axis=1)
        return self.rows[owners], others, lattice.face_areas[links] / distances / self._unit

    def set_diffusivity(self, values: Array, *, in_series: bool) -> None:
        """In mm²/day, for each row or for all. A face has the mean of its two, which `in_series` is harmonic."""
        if np.array_equal(values, self._diffusivities):
            return
        self._diffusivities, self._fastest = values, float(values.max(initial=0))
        if not (self._fastest and len(self.sites)):
            return
        is_even = len(values) == 1
        if self._solver is None:
            lattice, faces = self._lattice, link_conductances(self._lattice) / self._unit
            *ends, conductances = _inner_links(lattice.neighbour_starts, lattice.neighbour_sites, faces, self.rows)
            points = lattice.positions[self.sites] / lattice.spacing
            hierarchy = Hierarchy(Links(*ends), conductances, self._to_inlets(), points, can_change=not is_even)
            self._solver = Solver(hierarchy, self.sites, len(self.rows), is_closed=self.is_closed)
        if not is_even:
            relative = values / self._fastest
            one, other = (relative[ends] for ends in self._solver.hierarchy.links)
            mean = (one + other) / 2
            self._solver.hierarchy.scale(one * other / np.where(mean > 0, mean, 1) if in_series else mean, relative)
            self._contrast = 1 / max(relative.min(), 1 / MOST_CONTRAST)
        self._solver.set_weights(self.volumes / self.quickest_exchange)
        self._held, self._shares_left = (), {}

    def _to_inlets(self) -> Array:
        total = np.zeros(len(self.sites))
        for inlet in self.inlets:
            np.add.at(total, inlet.rows, inlet.conductances)
        return total

    @property
    def quickest_exchange(self) -> float:
        """The rate of diffusion over one spacing, a day."""
        return self._fastest / self._lattice.spacing**2

    @property
    def is_closed(self) -> bool:
        return not any(len(inlet.rows) for inlet in self.inlets)

    def solve(
        self, field: Array, rates: Rates, held: Sequence[Array], inertia: float, start: Array, accuracy: Accuracy
    ) -> Move:
        """Solve inertia (c - start) = ∇·(D ∇c) + gain - loss c, with each inlet's `held` values.

        The field has a guess, and gets the result. It may also be the start.
        """
        if not (self._solver and self._fastest):
            return self._solve_apart(field, rates, inertia, start)
        self._solver.set_rates(rates)
        self._hold(self._solver, held)
        highest_held = max((each.max(initial=0) for each in held), default=0.0)
        # With nothing to raise it, only the solver's error could take it above the start and the sources.
        ceiling = np.inf if self.is_closed or rates.has_source else float(highest_held)
        stricter = Accuracy(*(each / self._contrast for each in accuracy))
        move = self._solver.solve(field, inertia, start, stricter, ceiling)
        return move._replace(peak=max(move.peak, highest_held))

    def undo(self, field: Array) -> None:
        """Take back the last solve, of a substance that diffuses."""
        if self._solver:
            self._solver.undo(field)

    def _hold(self, solver: Solver, held: Sequence[Array]) -> None:
        if len(held) == len(self._held) and all(map(np.array_equal, held, self._held)):
            return
        rows = np.concatenate([inlet.rows for inlet in self.inlets])
        flows = np.concatenate([inlet.conductances * values for inlet, values in zip(self.inlets, held, strict=True)])
        if len(self._diffusivities) > 1:
            flows *= self._diffusivities[rows] / self._fastest
        solver.set_supply(self.sites[rows], np.bincount(rows, flows)[rows].astype(float))
        self._held = held

    def _solve_apart(self, field: Array, rates: Rates, inertia: float, start: Array) -> Move:
        """Nothing diffuses."""
        loss, gain = np.full(len(field), rates.other_loss), np.full(len(field), rates.other_gain)
        loss[rates.sites], gain[rates.sites] = rates.loss, rates.gain
        old, new = field[self.sites], np.maximum((gain + inertia * start) / (loss + inertia), 0)[self.sites]
        field[self.sites] = new
        return Move(*(float(each.max(initial=0)) for each in (new - old, old - new, np.maximum(old, new))))

    def share_left(self, error: Array, days: float, losses: Rates = NO_RATES) -> float:
        """Bound the share of an error's peak that is left after so long, and its mean till then."""
        peak = np.abs(error[self.sites]).max(initial=0)
        if not (self._fastest and peak):
            return 1.0
        lifted, level = 1 + error / peak, np.ones(len(error))  # The solver is for concentrations, never negative.
        rates, held = losses._replace(gain=losses.loss, other_gain=losses.other_loss), [np.ones(1)] * len(self.inlets)
        return self.solve(level, rates, held, 1 / days, lifted, Accuracy(np.inf, 0.2)).size

    def most_left(self, days: float) -> float:
        """Like `share_left`, for the worst of all errors. It is 1 unless the diffusivity is even, as that lasts."""
        if days not in self._shares_left:
            drains = len(self._diffusivities) == 1 and not self.is_closed
            self._shares_left[days] = self.share_left(np.ones(len(self.rows)), days) if drains else 1.0
        return self._shares_left[days]


def faces_of(lattice: Lattice, sites: Array) -> tuple[Array, Array, Array]:
    """Return, for each face of these sites: its owner's place among them, the site beyond it, and its area."""
    links, owners = links_of(lattice, sites)
    return owners, lattice.neighbour_sites[links], lattice.face_areas[links]


def links_of(lattice: Lattice, sites: Array) -> tuple[Array, Array]:
    """Return the sites' entries in `neighbour_sites`, and the place among the sites of each one's owner."""
    counts = lattice.neighbour_counts(sites)
    owners = np.repeat(np.arange(len(sites)), counts)
    return (lattice.neighbour_starts[sites] - np.cumsum(counts) + counts)[owners] + np.arange(len(owners)), owners


def link_conductances(lattice: Lattice) -> Array:
    """Return each face's area over the distance between its sites, in the order of `neighbour_sites`."""
    return _over_distance(lattice.neighbour_starts, lattice.neighbour_sites, lattice.face_areas, lattice.positions)


def clearances(lattice: Lattice) -> Array:
    """Return each site's distance from the nearest face of its cell, or 0 for one at a wall."""
    ones = np.ones_like(lattice.face_areas)
    closeness = _over_distance(lattice.neighbour_starts, lattice.neighbour_sites, read_only(ones), lattice.positions)
    nearest = np.maximum.reduceat(np.append(closeness, 1), lattice.neighbour_starts[:-1])
    return (0.5 / nearest * (lattice.wall_areas == 0)).astype(np.float32)


@compiled
def _over_distance(starts: Array, neighbours: Array, areas: Array, positions: Array) -> Array:
    quotients = np.empty(len(neighbours))
    for site in range(len(positions)):
        for link in range(starts[site], starts[site + 1]):
            squared = 0.0
            for axis in range(positions.shape[1]):
                squared += (positions[site, axis] - positions[neighbours[link], axis]) ** 2
            quotients[link] = areas[link] / np.sqrt(squared)
    return quotients


@compiled
def _inner_links(starts: Array, neighbours: Array, conductances: Array, rows: Array) -> tuple[Array, Array, Array]:
    """List each face between two rows once, since its two cells may round its area differently."""
    later, earlier = np.empty(len(neighbours), np.uint32), np.empty(len(neighbours), np.uint32)
    kept, found = np.empty(len(neighbours), np.float32), 0
    for site in range(len(rows)):
        for link in range(starts[site], starts[site + 1]):
            if 0 <= rows[neighbours[link]] < rows[site] and conductances[link] > 0:
                later[found], earlier[found], kept[found] = rows[site], rows[neighbours[link]], conductances[link]
                found += 1
    return later[:found], earlier[:found], kept[:found]


def _share_inside(contains: Contains, inner: Array, outer: Array) -> Array:
    """Return how far along each link the region ends. Fixing c there, not at the face, keeps the boundary smooth."""
    share = np.full(len(inner), 0.5)
    for halving in range(2, 2 + BISECTIONS if len(inner) else 0):
        share += np.where(contains(inner + share[:, None] * (outer - inner)), 1, -1) / 2**halving
    return share
