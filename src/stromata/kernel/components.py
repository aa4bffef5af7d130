"""The base classes of components. A component is a frozen attrs class whose fields are its parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stromata.kernel.arrays import Array
from stromata.kernel.declarations import CellType, Field
from stromata.kernel.parameters import parameter

if TYPE_CHECKING:
    from stromata.kernel.world import World

PHASES = ("environment", "migration", "fate", "division")
REACTIONS = ("scale", "bias", "after")
KERNEL_EVENTS = ("move", "division")

ECM_DENSITY = Field("ecm_density", minimum=0, maximum=1, under_cell=0, help="Density of the ECM")
NUTRIENT = Field("nutrient", help="Nutrient, relative to its source")


@attrs.frozen
class Component:
    """What every component can declare.

    needs     names of the fields and cell types that another component must provide
    wants     names of those that it uses if they are there: test with `name in world`
    provides  the `Field`s and `CellType`s that it adds
    bytes_per_site  the memory that it takes beyond its fields, as (in 2D, in 3D), if that is much
    """

    needs: ClassVar[tuple[str, ...]] = ()
    wants: ClassVar[tuple[str, ...]] = ()
    provides: ClassVar[tuple[Field | CellType, ...]] = ()
    bytes_per_site: ClassVar[tuple[float, float]] = (0, 0)

    def check(self, geometry: Geometry) -> None:
        """Raise ValueError, before any work is done, if the parameters do not suit the geometry."""


@attrs.frozen
class Geometry(Component):
    """Where the sites are, and which of them the tumor may take. The kernel makes their Voronoi cells."""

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
        low, high = self.box()
        return ((points >= low) & (points <= high)).all(axis=1)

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
class Rule(Component):
    """Array code that changes the world. Define any of these methods:

    setup(world)                    once, before day 0
    environment(world), migration(world), fate(world), division(world)    once a step, in this order
    scale_<event>(world, event)     return a factor on the probability of each of `event.cells`
    bias_<event>(world, event)      return a score to add to each option in `event.targets`
    after_move(world, event), after_division(world, event)    told of what has just happened

    proposes  the events that it passes to `world.decide` and `world.choose`
    order     within a phase, rules run by this number, then by their names
    """

    proposes: ClassVar[tuple[str, ...]] = ()
    order: ClassVar[int] = 0


@attrs.frozen
class InitialTumor(Rule):
    """The rule of the `[tumor]` table. Its `setup` places the first cells."""


@attrs.frozen
class EcmField(Rule):
    """The first density of the ECM. It provides the field `ecm_density`."""

    def initial(self, world: World) -> ArrayLike:
        """Return a density from 0 to 1 for every site, or one for all."""
        raise NotImplementedError

    def setup(self, world: World) -> None:
        world[ECM_DENSITY.name] = self.initial(world)


@attrs.frozen
class NutrientModel(Rule):
    """The nutrient. It provides the field `nutrient`; one that changes also defines `environment`."""

    def initial(self, world: World) -> ArrayLike:
        """Return the nutrient at every site on day 0."""
        raise NotImplementedError

    def setup(self, world: World) -> None:
        world[NUTRIENT.name] = self.initial(world)


@attrs.frozen
class Metric(Component):
    """Columns of `metrics.csv`. It can read the world and not change it."""

    columns: ClassVar[tuple[str, ...]] = ()

    def measure(self, world: World) -> Mapping[str, float | None]:
        """Return a number for each of `columns`, or None where it is undefined."""
        raise NotImplementedError


def provided_by(cls: type[Component]) -> tuple[Field | CellType, ...]:
    implied = [field for base, field in ((EcmField, ECM_DENSITY), (NutrientModel, NUTRIENT)) if issubclass(cls, base)]
    return (*implied, *cls.provides)


def reactions_of(cls: type[Component]) -> list[str]:
    """Return the names of the class's `scale_`, `bias_` and `after_` methods."""
    prefixes = tuple(f"{reaction}_" for reaction in REACTIONS)
    fields = attrs.fields_dict(cls)
    return [
        name for name in dir(cls) if name.startswith(prefixes) and name not in fields and callable(getattr(cls, name))
    ]
