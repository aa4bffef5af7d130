"""What a component sees of the run, and all that it may do to it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from stromata.kernel.arrays import Array, read_only
from stromata.kernel.components import Geometry, Rule, provided_by
from stromata.kernel.declarations import CellType
from stromata.kernel.errors import suggestion
from stromata.kernel.occupancy import are_free, best_options, settle_claims
from stromata.kernel.scenario import Choice
from stromata.kernel.space.lattice import Lattice, site_numbers
from stromata.kernel.streams import stream
from stromata.kernel.values import checked_for_field, checked_numbers, is_plain

if TYPE_CHECKING:
    from stromata.kernel.schedule import Schedule

Built = TypeVar("Built")


@attrs.frozen
class Event:
    """What a `scale_`, `bias_` or `after_` method is told. Entry k of each array belongs together.

    cells        the cells that act; after a move, the sites that they left
    targets      the sites that they would take or have taken; for an event without any, the cells' own
    probability  in a `scale_` method, the probability that was proposed, before any rule scaled it
    """

    cells: Array
    targets: Array
    probability: Array | None = None


class World:
    """A component's view of the run. A cell is named by the number of its site.

    world["name"]                   a field, read-only
    world["name", sites]            its values at some sites; `=`, `+=` and the like write them
    world["name"] = values          writes it everywhere; world["name", :] -= 0.1 changes it everywhere
    "name" in world                 whether a field or cell type exists
    """

    def __init__(self, schedule: Schedule, choice: Choice | None, *, may_write: bool = False) -> None:
        self._schedule, self._state, self._choice = schedule, schedule.state, choice
        self.lattice: Lattice = schedule.state.lattice
        self.geometry: Geometry = schedule.geometry
        self.step_days: float = 1 / schedule.steps_per_day
        self.cell_types: tuple[CellType, ...] = schedule.state.cell_types
        self._may_write = may_write or (choice is not None and isinstance(choice.component, Rule))
        declared = set(self._state.arrays)
        if choice is not None:
            component = choice.component
            declared = {*component.needs, *component.wants, *(item.name for item in provided_by(type(component)))}
        self._views = {name: read_only(array) for name, array in self._state.arrays.items() if name in declared}
        self._site_count = len(self.lattice)
        self._streams: dict[str, np.random.Generator] = {}
        self._streams_step = -1
        self._cache: dict[str, Any] = {}

    @property
    def day(self) -> float:
        """The time at the start of the step under way; for a metric, the time that it measures."""
        return self._state.step / self._schedule.steps_per_day

    def random(self, purpose: str) -> np.random.Generator:
        """Return this component's stream for this purpose and step. Asking again continues it."""
        if self._streams_step != self._schedule.stream_step:
            self._streams, self._streams_step = {}, self._schedule.stream_step
        if purpose not in self._streams:
            owner = self._choice.table if self._choice else ""
            self._streams[purpose] = stream(self._schedule.seed, owner, purpose, self._streams_step)
        return self._streams[purpose]

    def cached(self, name: str, build: Callable[[], Built]) -> Built:
        """Call `build` once a process. It is not saved, so it may depend on the lattice and parameters only."""
        if name not in self._cache:
            self._cache[name] = build()
        return self._cache[name]

    # Fields

    def __contains__(self, name: str) -> bool:
        return name in self._state.arrays or any(name == cell_type.name for cell_type in self.cell_types)

    def __getitem__(self, key: str | tuple[str, Any]) -> Array:
        if isinstance(key, str):
            return self._view(key)[()]  # A world field comes out as a number, so that `+=` works on it.
        values = self._view(key[0])[key[1]]
        return values if values.base is None else values.copy()

    def __setitem__(self, key: str | tuple[str, Any], values: ArrayLike) -> None:
        name, where = (key, ...) if isinstance(key, str) else key
        array = self.writable(name)
        array[where] = checked_for_field(self._state.fields[name], values, array[where].shape)

    def writable(self, name: str) -> Array:
        """Return a field's own array, for a compiled loop. Such writes are checked only when a day is saved."""
        self._view(name)
        self._check_may_write()
        self._schedule.writers.setdefault(name, {})[id(self)] = self._choice
        return self._state.arrays[name]

    def _view(self, name: str) -> Array:
        if name in self._views:
            return self._views[name]
        if name in self._state.arrays:
            raise ValueError(f"it uses the undeclared field '{name}'; add the name to its `needs`")
        raise ValueError(
            f"it uses the undeclared field {name!r}, which nothing provides; {suggestion(name, self._state.arrays)}"
        )

    # Where cells are

    def cells(self, *types: str) -> Array:
        """Return the cells of these types, or of any type, in ascending order."""
        return self._state.cells(types)

    def bulk(self) -> Array:
        """Return the cells that make up the tumor's mass, in ascending order."""
        names = [cell_type.name for cell_type in self.cell_types if cell_type.bulk]
        return self.cells(*names) if names else np.zeros(0, np.int64)

    def is_type(self, sites: ArrayLike, *types: str) -> Array:
        """Return whether each site holds a cell of one of these types, or of any type."""
        return self._state.selection(types).take(self._state.codes[self._sites(sites)])

    def is_free(self, sites: ArrayLike) -> Array:
        """Return whether each site is empty and in the growth region."""
        return are_free(self._state.codes, self.lattice.inside, self._sites(sites))

    def bulk_contacts(self, sites: ArrayLike) -> Array:
        """Return how many of each site's neighbours belong to the tumor's bulk."""
        return self._state.occupancy.contacts[self._sites(sites)].astype(np.int64)

    def edge(self) -> Array:
        """Return the free sites that touch the bulk, in ascending order."""
        return self._state.edge().copy()

    def nearest_edge(self, sites: ArrayLike) -> tuple[Array, Array]:
        """Return each site's nearest edge site and its distance in mm: (-1, inf) if there is no edge."""
        return self._state.nearest_edge(self._sites(sites))

    def centroid(self) -> Array:
        """Return the mean position of the bulk, or if there is none, the centre of the box."""
        return self._state.centroid()

    # Events, which other rules can modify

    def decide(
        self,
        event: str,
        cells: ArrayLike,
        probability: ArrayLike,
        targets: ArrayLike | None = None,
        *,
        per_day: bool = True,
    ) -> Array:
        """Return a mask of the cells to which the event happens, after every rule's `scale_<event>`.

        A probability per day p becomes 1 - (1 - p)^step_days. With `per_day=False` it is used as it is.
        """
        cells, targets = self._pairs(cells, cells if targets is None else targets, event)
        chance = checked_numbers(probability, cells.shape, f"the probability of '{event}'", 0, 1)
        chance = self._schedule.scaled(event, cells, targets, chance)
        if per_day and self.step_days != 1:
            chance = 1 - (1 - chance) ** self.step_days
        return self.random(f"decide {event}").random(len(cells)) < chance

    def choose(self, event: str, cells: ArrayLike, options: ArrayLike, score: ArrayLike) -> tuple[Array, Array]:
        """From (cell, option) pairs, return each cell once with its best option, after every `bias_<event>`.

        Cells keep their order, and the first of equal scores wins. A score of -inf rules an option out.
        """
        cells, options = self._pairs(cells, options, event)
        total = np.asarray(score)
        # In a plain array the search itself spots a NaN, which spares a pass over the scores.
        if not is_plain(total, cells.shape):
            total = np.zeros(len(cells)) + checked_numbers(score, cells.shape, f"the score for '{event}'", -np.inf)
        if f"bias_{event}" in self._schedule.reactions:
            total = total.copy()
            self._schedule.add_biases(event, cells, options, total)
        cells, options, sound = best_options(cells, options, total, self._state.scratch)
        if not sound:
            checked_numbers(total, total.shape, f"the score for '{event}'", -np.inf)
        return cells, options

    # Changing cells

    def move(self, cells: ArrayLike, targets: ArrayLike) -> Array:
        """Move cells, with their fields, and return a mask of those that moved.

        A target must be free. Where several claim one, a random cell gets it.
        """
        return self._claim("move", cells, targets)

    def divide(self, mothers: ArrayLike, targets: ArrayLike) -> Array:
        """Put a copy of each mother on her target, and return a mask of those that got it, as `move` does."""
        return self._claim("division", mothers, targets)

    def place(self, sites: ArrayLike, cell_type: str) -> Array:
        """Put new cells on those of the sites that are free, and return those sites."""
        self._check_may_write()
        sites = np.unique(self._sites(sites))
        sites = sites[self.is_free(sites)]
        self._state.fill(sites, self._state.code(cell_type))
        return sites

    def convert(self, cells: ArrayLike, cell_type: str) -> None:
        """Change the cells' type. They keep their fields."""
        self._check_may_write()
        cells = self._sites(cells)
        if np.count_nonzero(self._state.codes[cells]) < len(cells):
            raise ValueError(f"it converts an empty site to '{cell_type}'; use world.place to make a new cell")
        self._state.retype(cells, self._state.code(cell_type))

    def remove(self, cells: ArrayLike) -> None:
        """Empty these sites."""
        self._check_may_write()
        self._state.vacate(self._sites(cells))

    def _claim(self, event: str, cells: ArrayLike, targets: ArrayLike) -> Array:
        cells, targets = self._pairs(cells, targets)
        if not len(cells):
            return np.zeros(0, np.bool_)
        state, turns = self._state, self.random("claims").permutation(len(cells))
        granted = settle_claims(state.codes, self.lattice.inside, cells, targets, turns, state.scratch)
        cells, targets = cells[granted], targets[granted]
        state.copy_cells(cells, targets, as_daughters=event == "division")
        if event == "move":
            state.vacate(cells)
        self._schedule.announce(event, cells, targets)
        return granted

    def _sites(self, sites: ArrayLike) -> Array:
        return site_numbers(sites, self._site_count)

    def _pairs(self, cells: ArrayLike, targets: ArrayLike, event: str | None = None) -> tuple[Array, Array]:
        self._check_may_write()
        if event and self._choice and event not in getattr(self._choice.component, "proposes", ()):
            raise ValueError(f"it proposes the undeclared event '{event}'; add the name to its `proposes`")
        cells, targets = self._sites(cells), self._sites(targets)
        if len(cells) != len(targets):
            raise ValueError(f"there are {len(cells)} cells and {len(targets)} targets; the shapes must match")
        return cells, targets

    def _check_may_write(self) -> None:
        if not self._may_write:
            raise ValueError("only a rule can change the world")
