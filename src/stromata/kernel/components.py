"""What all components share, the geometry, and a component's place in a model."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from stromata.kernel.declarations import Declaration
from stromata.kernel.parameters import parameter
from stromata.support.arrays import Array


@attrs.frozen(slots=False)
class Component:
    """A frozen attrs class whose fields are its parameters. Each declaration is a tuple, or a property giving one.

    needs           names of the fields, cell types and tables that another component must provide
    wants           names of those, and of events, that it uses if they are there: test with `name in world`
    provides        the `Field`s, `CellType`s and `Table`s that it adds
    bytes_per_site  the memory that it takes beyond its fields, as (in 2D, in 3D), if that is much
    day_keys        its keys that list the days on which it acts, or give the day from which it does
    setup_keys      its keys that only `setup` reads, so that changing one in a branch does nothing
    table_name      set by the scenario: "chemo" for the component of `[rules.chemo]`
    """

    # Any, so that a type checker lets a subclass give either a tuple or a property.
    needs: ClassVar[Any] = ()
    wants: ClassVar[Any] = ()
    provides: ClassVar[Any] = ()
    bytes_per_site: ClassVar[Any] = (0, 0)
    day_keys: ClassVar[Any] = ()
    setup_keys: ClassVar[Any] = ()
    table_name: ClassVar[str] = ""

    def check(self, geometry: Geometry) -> None:
        """Raise ValueError, before any work is done, if the parameters do not suit the geometry."""

    def idle_keys(self, geometry: Geometry, rules: Sequence[Any]) -> Iterable[tuple[str, str]]:
        """Yield (key, reason) for each key that can have no effect, beside this geometry and these other rules.

        The user is warned of those that she has set.
        """
        return ()

    def bytes_needed(self, geometry: Geometry) -> float:
        """Return the memory that it takes beyond its fields. Override it where `bytes_per_site` cannot say that."""
        return self.bytes_per_site[geometry.dimensions - 2] * geometry.site_count()


@attrs.frozen
class Geometry(Component):
    """Where the sites are, and which of them the tumor may take. The kernel makes their Voronoi cells.

    A subclass defines `box` and `sites`, and `contains` if the growth region is not the whole box.
    A regular one may set `lattice_pattern` to "square", "moore" (squares whose corners touch too) or "hexagonal",
    and its cells are then known without being cut.

    Parameters
    ----------
    dimensions
        2 or 3.
    spacing_um
        The mean distance between sites, as (volume / sites)^(1/dimensions).

    Examples
    --------
    >>> class Scattered(stromata.Geometry):
    ...     def box(self):
    ...         return np.array([[0.0, 0.0], [1.0, 0.5]])
    ...     def sites(self, rng):
    ...         return rng.uniform(*self.box(), (round(self.site_count()), 2))
    >>> Scattered(spacing_um=100.0).sites(np.random.default_rng(1)).shape
    (50, 2)
    """

    lattice_pattern: ClassVar[Any] = "irregular"

    dimensions: int = parameter(2, minimum=2, maximum=3, help="2 or 3")
    spacing_um: float = parameter(15.8, unit="µm", minimum=1e-3, maximum=1e6, help="(volume / sites)^(1/dimensions)")

    def box(self) -> Array:
        """Return the lowest and the highest corner in mm, shape (2, dimensions)."""
        raise NotImplementedError

    def sites(self, rng: np.random.Generator) -> Array:
        """Return distinct points in the box, shape (sites, dimensions), in any order."""
        raise NotImplementedError

    def contains(self, points: Array) -> Array:
        """Return whether each point is in the growth region. By default that is the box."""
        columns = zip(np.transpose(points), *self.box(), strict=True)  # NumPy is slow along a short axis.
        return np.all([(column >= low) & (column <= high) for column, low, high in columns], axis=0)

    def site_count(self) -> float:
        """Estimate the number of sites, so that a lattice too large for the memory is refused."""
        low, high = self.box()
        return math.prod(float(width) / (self.spacing_um / 1000) for width in high - low)

    def boundary_distance(self, origin: Array, directions: Array) -> Array:
        """Return the distance from `origin` to where the region first ends, along each unit direction.

        `origin` is one point, or one for each direction.
        By default rays advance a spacing at a time, then bisect. Override it where there is a formula.
        """
        step = self.spacing_um / 1000
        low, high = self.box()
        origins = np.broadcast_to(origin, directions.shape)
        reached, going = np.zeros(len(directions)), np.arange(len(directions))

        def within(rays: Array, distance: Array) -> Array:
            points = origins[rays] + distance[:, None] * directions[rays]
            return self.contains(points) & ((points >= low) & (points <= high)).all(axis=1)

        for _ in range(int(np.linalg.norm(high - low) / step) + 1):
            going = going[within(going, reached[going] + step)]
            if not len(going):
                break
            reached[going] += step
        for halving in range(1, 9):
            further = reached + step / 2**halving
            reached = np.where(within(np.arange(len(directions)), further), further, reached)
        return reached


@attrs.frozen
class Part:
    """A component in its table, such as `rules.growth`, with what it declared. `use` is the name that finds it again.

    `proposes` has each of its events, with the kinds of modifier that it takes.
    """

    table: str
    use: str
    name: str
    plugin: str
    component: Component
    plugin_version: str = attrs.field(eq=False)
    needs: tuple[str, ...]
    wants: tuple[str, ...]
    provides: tuple[Declaration, ...]
    proposes: Mapping[str, Collection[str]] = attrs.field(eq=False)
    columns: tuple[str, ...]
    actions: tuple[Any, ...] = attrs.field(default=(), eq=False)

    @property
    def full_name(self) -> str:
        return f"{self.plugin}:{self.name}"

    def __str__(self) -> str:
        return f"'{self.name}' of plugin '{self.plugin}', in [{self.table}]"
