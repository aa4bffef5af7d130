"""The first tumor."""

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from stromata import Array, CellType, CellTypeName, Geometry, InitialTumor, InputError, Lattice, Rule, World, parameter

TUMOR_TYPES = (
    CellType("proliferative", "#e02020", bulk=True),
    CellType("quiescent", "#f5d800", bulk=True),
    CellType("necrotic", "#000000", bulk=True, living=False),
    CellType("invasive", "#007d21", invasive=True),
)
SITES_AT_ONCE = 1 << 16


def types_for(chosen: str | None) -> tuple[CellType, ...]:
    """Return what a first tumor provides: all four of the paper's types if it is of one of them, and else none.

    Parameters
    ----------
    chosen : str or None
        The type of its cells. None stands for the paper's "proliferative".

    Returns
    -------
    tuple of CellType

    Examples
    --------
    >>> import stromata_default
    >>> len(stromata_default.types_for("quiescent")), stromata_default.types_for("melanoma")
    (4, ())
    """
    return TUMOR_TYPES if chosen in (None, *(kind.name for kind in TUMOR_TYPES)) else ()


@attrs.frozen
class Ball(InitialTumor):
    """Cells on the sites nearest to a point."""

    cells: int = parameter(1, minimum=0, help="How many")
    centre_mm: tuple[float, ...] = parameter((), unit="mm", help="If unset, the centre of the box")
    type: CellTypeName | None = parameter(None, help='Of the cells; if unset, the paper\'s "proliferative"')
    mix: dict[CellTypeName, float] = parameter(
        {}, minimum=0, maximum=1, help="Other types, each with its share of the cells, on random sites among them"
    )

    def __attrs_post_init__(self) -> None:
        total = round(sum(self.mix.values()), 9)
        if total > 1:
            raise ValueError(f"the shares in mix add up to {total}, which is more than 1")
        if self._main_type in self.mix and total < 1:
            raise ValueError(f"'{self._main_type}' is the type that takes the rest of the cells; leave it out of mix")

    @property
    def _main_type(self) -> str:
        return self.type or "proliferative"

    def _counts(self) -> dict[str, int]:
        """Round each type's share down, and give the cells left over to those that lost most by it."""
        shares = {str(name): share for name, share in self.mix.items()}
        shares.setdefault(self._main_type, max(1 - sum(shares.values()), 0))
        counts = {name: math.floor(share * self.cells) for name, share in shares.items()}
        by_loss = sorted(shares, key=lambda name: counts[name] - shares[name] * self.cells)
        for name in by_loss[: self.cells - sum(counts.values())]:
            counts[name] += 1
        return counts

    def idle_keys(self, geometry: Geometry, rules: Sequence[Rule]) -> Iterator[tuple[str, str]]:
        counts = self._counts()
        for name, share in self.mix.items():
            if share and not counts[name]:
                yield "mix", f"with cells = {self.cells}, a share of {share:g} gives no '{name}' cell"

    @property
    def provides(self) -> tuple[CellType, ...]:
        return types_for(self.type)

    def check(self, geometry: Geometry) -> None:
        if len(self.centre_mm) not in (0, geometry.dimensions):
            raise ValueError(f"centre_mm must have {geometry.dimensions} coordinates, not {len(self.centre_mm)}")
        centre = self._centre(geometry)
        if self.cells and not geometry.contains(centre[None])[0]:
            box = np.round(geometry.box(), 3).tolist()
            raise ValueError(
                f"centre_mm {centre.round(4).tolist()} is outside the growth region, whose box is {box[0]} to {box[1]}"
            )
        # The estimate leaves out the extra sites that line the walls; `setup` has the exact count.
        if self.cells > 2 * geometry.site_count():
            raise ValueError(f"{self.cells:,} cells do not fit in about {geometry.site_count():,.0f} sites")

    def _centre(self, geometry: Geometry) -> Array:
        return np.array(self.centre_mm) if self.centre_mm else geometry.box().mean(axis=0)

    def setup(self, world: World) -> None:
        if self.cells > (room := np.count_nonzero(world.lattice.inside)):
            raise InputError(f"{self.cells:,} cells do not fit in the growth region's {room:,} sites")
        if self.cells:
            sites = _nearest_sites(world.lattice, self._centre(world.geometry), self.cells)
            sites = world.random("mix").permutation(sites) if self.mix else sites
            for name, count in self._counts().items():
                world.place(sites[:count], name)
                sites = sites[count:]


def _nearest_sites(lattice: Lattice, centre: Array, count: int) -> Array:
    """Nearest first. The region is searched in parts, so that a large one takes no more memory than a small one."""
    sites, part = np.empty(0, np.int64), max(count, SITES_AT_ONCE)
    for first in range(0, len(lattice), part):
        sites = np.append(sites, first + np.flatnonzero(lattice.inside[first : first + part]))
        if len(sites) > count:
            distance = lattice.distance(sites, centre)
            sites = sites[distance <= np.partition(distance, count - 1)[count - 1]]
    return sites[np.argsort(lattice.distance(sites, centre), kind="stable")[:count]]
