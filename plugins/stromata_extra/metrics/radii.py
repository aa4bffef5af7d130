"""The radii that labs report for a spheroid."""

import math

import attrs

from stromata import Array, Metric, World


@attrs.frozen
class Radii(Metric):
    """The outer, quiescent and necrotic radii.

    Each is the radius of a disc or ball as large as the sites within it: the whole bulk, the quiescent and
    necrotic cells together, or the necrotic ones.
    """

    needs = ("quiescent", "necrotic")
    columns = ("outer_radius_mm", "quiescent_radius_mm", "necrotic_radius_mm")

    def measure(self, world: World) -> dict[str, float]:
        dimensions = world.lattice.dimensions

        def radius(cells: Array) -> float:
            return float(world.lattice.volumes[cells].sum() / (math.pi * (1 if dimensions == 2 else 4 / 3))) ** (
                1 / dimensions
            )

        layers = (world.bulk(), world.cells("quiescent", "necrotic"), world.cells("necrotic"))
        return dict(zip(self.columns, map(radius, layers), strict=True))
