"""Solve ∇²c = kc by finite volumes. A Voronoi face is normal to the line of its sites, so they give its flux."""

import numpy as np

from stromata import Array, Geometry, Lattice

# Of the residual, relative to the uptake at c = 1. It leaves c within about 0.001 of the exact solution.
TOLERANCE = 5e-3
MOST_ITERATIONS = 2000
BISECTIONS = 6


class SteadyState:
    """The unknown is the deficit 1 - c, which is 0 at every source."""

    def __init__(self, lattice: Lattice, geometry: Geometry, sources: Array, fed_by_boundary: bool) -> None:
        import pyamg
        from scipy import sparse
        from threadpoolctl import ThreadpoolController

        self._volumes, self._sites = lattice.volumes, np.flatnonzero(lattice.inside & ~sources)
        self._row = np.full(len(lattice), -1, np.int32)
        self._row[self._sites] = np.arange(len(self._sites))
        own, other = lattice.neighbours(np.arange(len(lattice)))
        conductance = lattice.face_areas / np.linalg.norm(lattice.positions[own] - lattice.positions[other], axis=1)
        leaving = np.flatnonzero(lattice.inside[own] & ~lattice.inside[other])
        inner, outer = lattice.positions[own[leaving]], lattice.positions[other[leaving]]
        conductance[leaving] *= fed_by_boundary / _share_inside(geometry, inner, outer)
        to_wall = np.minimum(lattice.positions - lattice.box[0], lattice.box[1] - lattice.positions).min(axis=1)
        through_wall = fed_by_boundary * lattice.wall_areas / np.maximum(to_wall, lattice.spacing / 100)
        outflow = (np.bincount(own, conductance, len(lattice)) + through_wall)[self._sites]
        # A pocket that no source reaches would make the matrix singular.
        outflow += 1e-9 * lattice.spacing ** (lattice.dimensions - 2)
        linked = (self._row[own] >= 0) & (self._row[other] >= 0)
        rows, columns, size = self._row[own[linked]], self._row[other[linked]], len(self._sites)
        links = sparse.csr_matrix((conductance[linked], (rows, columns)), (size, size))
        self._laplacian = (sparse.diags(outflow) - links).tocsr()
        self._blas = ThreadpoolController()
        # Classical multigrid draws no random numbers. It is built without the uptake, so that it depends on
        # the lattice alone and a resumed run has the very same one.
        sweeps = {
            f"{when}smoother": ("gauss_seidel", {"sweep": way})
            for when, way in (("pre", "forward"), ("post", "backward"))
        }
        self._multigrid = pyamg.ruge_stuben_solver(self._laplacian, **sweeps).aspreconditioner() if size else None

    def solve(self, consumers: Array, rate: float, guess: Array) -> Array:
        """Return c at every site, given the sites that take it up at `rate` (1/mm²), starting from a guess."""
        from scipy.sparse.linalg import LinearOperator, cg

        consumers = consumers[self._row[consumers] >= 0]
        concentration = np.ones(len(self._row))
        if not len(consumers):
            return concentration
        uptake = np.zeros(len(self._sites))
        uptake[self._row[consumers]] = rate * self._volumes[consumers]
        operator = LinearOperator(
            self._laplacian.shape, lambda deficit: self._laplacian @ deficit + uptake * deficit, dtype=float
        )
        start = 1 - guess[self._sites].astype(float)
        with self._blas.limit(limits=1):  # A threaded dot product rounds differently for each thread count.
            if start.any():  # A growing tumor deepens the whole deficit, and the best scale foresees most of that.
                start *= (uptake @ start) / (start @ (operator @ start))
            deficit, unfinished = cg(
                operator, uptake, start, rtol=TOLERANCE, maxiter=MOST_ITERATIONS, M=self._multigrid
            )
        if unfinished:
            raise ValueError("the nutrient's solver did not converge; penetration_um may be far below the spacing")
        concentration[self._sites] = np.clip(1 - deficit, 0, 1)
        return concentration


def _share_inside(geometry: Geometry, inner: Array, outer: Array) -> Array:
    """Return how far along each link the region ends. Fixing c there, not at the face, keeps the boundary smooth."""
    share = np.full(len(inner), 0.5)
    for halving in range(2, 2 + BISECTIONS):
        share += np.where(geometry.contains(inner + share[:, None] * (outer - inner)), 1, -1) / 2**halving
    return share
