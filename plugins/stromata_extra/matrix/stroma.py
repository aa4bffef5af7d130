"""What else lives and stands in the tissue."""

import logging
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from stromata import CellType, Geometry, Rule, World, parameter

log = logging.getLogger("stromata")
# The points of an obstacle that are tried, before there is a lattice, to see whether it reaches the region.
TRIAL_POINTS = 4000


@attrs.frozen
class Fibroblasts(Rule):
    """Cells that wander through the ECM and lay more of it down around them.

    A fibroblast slips between fibres: the ECM of the site that it enters goes to the site that it leaves.
    """

    needs = ("ecm_density",)
    wants = ("degraded",)
    provides = (CellType("fibroblast", "#a040c0"),)
    proposes = ("crawl",)
    setup_keys = ("share",)

    share: float = parameter(0.01, minimum=0, maximum=1, help="Of the free sites that start with one")
    deposition: float = parameter(0.05, unit="1/day", minimum=0, maximum=1, help="Density added to each neighbour")
    crawl_rate: float = parameter(0.5, unit="1/day", minimum=0, maximum=1000, help="Moves to a random neighbour")
    active_within_mm: float | None = parameter(
        None, unit="mm", minimum=0, help="If set, only those this near the tumor's edge lay down ECM"
    )

    def setup(self, world: World) -> None:
        chosen = world.random("places").random(len(world.lattice)) < self.share
        if not len(world.place(chosen, "fibroblast")) and self.share:
            log.warning(f"rules.{self.table_name}.share: no effect: it is too small to give any free site a fibroblast")

    def environment(self, world: World) -> None:
        cells = world.cells("fibroblast")
        if self.active_within_mm is not None:
            cells = cells[world.nearest_edge(cells)[1] <= self.active_within_mm]
        around = world.lattice.neighbours(cells)[1]
        sites, layers = np.unique(around[world.is_free(around)], return_counts=True)
        laid = layers * self.deposition * world.step_days
        world["ecm_density", sites] = np.minimum(world["ecm_density", sites] + laid, 1)
        if "degraded" in world and self.deposition:
            world["degraded", sites] = False

    def migration(self, world: World) -> None:
        cells = world.cells("fibroblast")
        moves = world.occurrences("crawl", cells, self.crawl_rate)
        while len(going := np.flatnonzero((moves > 0) & world.is_type(cells, "fibroblast"))):
            owners, sites = world.lattice.neighbours(cells[going])
            score = np.where(world.is_free(sites), world.random("direction").random(len(sites)), -np.inf)
            movers, targets = world.choose("crawl", owners, sites, score)
            displaced = world["ecm_density", targets]
            moved = world.move(movers, targets)
            world["ecm_density", movers[moved]] = np.where(world.is_free(movers), displaced, 0)[moved]
            cells[np.searchsorted(cells, movers[moved])] = targets[moved]
            cells, first = np.unique(cells[going], return_index=True)
            moves = moves[going][first] - 1


@attrs.frozen
class Obstacles(Rule):
    """Discs or balls, of bone or duct wall say, that no cell can enter. Nutrient still passes through them."""

    provides = (CellType("obstacle", "#5a4a3a", living=False),)
    order = -10  # Placed before other rules put cells on their sites.
    setup_keys = ("radius_mm", "centres_mm", "random_count")

    radius_mm: float = parameter(0.15, unit="mm", above=0, help="Of each")
    centres_mm: tuple[tuple[float, ...], ...] = parameter((), unit="mm", help="Of those placed by hand")
    random_count: int = parameter(0, minimum=0, maximum=100_000, help="Of those placed at random, clear of the tumor")

    def check(self, geometry: Geometry) -> None:
        if any(len(centre) != geometry.dimensions for centre in self.centres_mm):
            raise ValueError(f"each of centres_mm must have {geometry.dimensions} coordinates")
        if not (self.centres_mm or self.random_count):
            raise ValueError("there are no obstacles; set centres_mm or random_count")

    def idle_keys(self, geometry: Geometry, rules: Sequence[Rule]) -> Iterator[tuple[str, str]]:
        offsets = np.random.default_rng(0).uniform(-1, 1, (TRIAL_POINTS, geometry.dimensions))
        offsets = self.radius_mm * offsets[np.linalg.norm(offsets, axis=1) <= 1]
        for centre in self.centres_mm:
            points = np.clip(centre + offsets, *geometry.box())
            if not geometry.contains(points[np.linalg.norm(points - centre, axis=1) <= self.radius_mm]).any():
                yield "centres_mm", _covers_nothing(centre)

    def setup(self, world: World) -> None:
        lattice, sites = world.lattice, np.flatnonzero(world.lattice.inside)
        for centre in self.centres_mm:
            covered = sites[lattice.distance(sites, centre) <= self.radius_mm]
            world.place(covered, "obstacle")
            if not world.is_type(covered, "obstacle").any():
                log.warning(f"rules.{self.table_name}.centres_mm: no effect: {_covers_nothing(centre)}")
        clear = sites[lattice.nearest(sites, world.bulk())[1] > 2 * self.radius_mm]
        if len(clear) < self.random_count:
            log.warning(
                f"rules.{self.table_name}.random_count: no room for {self.random_count:,}: {len(clear):,} sites are"
                " more than twice radius_mm from the tumor; lower either key, or enlarge the region"
            )
        if self.random_count and len(clear):
            centres = np.sort(world.random("places").choice(clear, self.random_count))
            world.place(sites[lattice.nearest(sites, centres)[1] <= self.radius_mm], "obstacle")


def _covers_nothing(centre: tuple[float, ...]) -> str:
    return f"the obstacle at {list(centre)} mm covers no free site of the growth region"
