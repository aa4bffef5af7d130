"""The radii that labs report for a spheroid."""

import math

import attrs

from stromata import Array, CellTypeName, Metric, World, parameter


@attrs.frozen
class Radii(Metric):
    """The outer, quiescent and necrotic radii.

    Each is the radius of a disc or ball as large as the sites within it: the whole bulk, the quiescent and
    necrotic cells together, or the necrotic ones.
    """

    columns = ("outer_radius_mm", "quiescent_radius_mm", "necrotic_radius_mm")

    quiescent: tuple[CellTypeName, ...] | None = parameter(
        None, help='The arrested types; if unset, "quiescent". Without any, that radius is undefined'
    )
    necrotic: tuple[CellTypeName, ...] | None = parameter(
        None, help='The dead types; if unset, "necrotic", or failing that all in the bulk that are not living'
    )

    @property
    def wants(self) -> tuple[str, ...]:
        return tuple(name for name in ("quiescent", "necrotic") if not getattr(self, name))

    def measure(self, world: World) -> dict[str, float | None]:
        dimensions = world.lattice.dimensions

        def radius(cells: Array) -> float:
            volume = world.lattice.volumes[cells].sum()
            return float(volume / (math.pi * (1 if dimensions == 2 else 4 / 3))) ** (1 / dimensions)

        not_living = [kind.name for kind in world.cell_types if kind.bulk and not kind.living]
        dead = self.necrotic or (["necrotic"] if "necrotic" in world else not_living)
        arrested = self.quiescent or (["quiescent"] if "quiescent" in world else [])
        inner = radius(world.cells(*arrested, *dead)) if arrested else None
        return dict(
            zip(self.columns, (radius(world.bulk()), inner, radius(world.cells(*dead)) if dead else 0), strict=True)
        )
