"""What a component sees of the run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from stromata.kernel.components import Geometry, Part
from stromata.kernel.declarations import CellType
from stromata.kernel.occupancy import mark_free
from stromata.kernel.state import State
from stromata.kernel.streams import Streams
from stromata.kernel.tables import Rows
from stromata.space.lattice import Lattice, site_numbers
from stromata.support.arrays import Array, read_only
from stromata.support.errors import suggestion
from stromata.support.progress import log

Built = TypeVar("Built")


class View:
    """The half of `World` that only reads. Without a part, it sees every field."""

    def __init__(self, state: State, geometry: Geometry, part: Part | None, streams: Streams) -> None:
        self._state, self._part, self._streams = state, part, streams
        self.lattice: Lattice = state.lattice
        self.geometry: Geometry = geometry
        self.step_days: float = 1 / state.steps_per_day
        self.cell_types: tuple[CellType, ...] = state.cell_types
        self._declared = {*state.arrays, *state.tables}
        if part:
            self._declared &= {*part.needs, *part.wants, *(item.name for item in part.provides)}
        self._views = {name: read_only(array) for name, array in state.arrays.items() if name in self._declared}
        self._all_types = tuple(cell_type.name for cell_type in state.cell_types)
        self._site_count = len(self.lattice)
        self._cache: dict[str, tuple[Any, dict[str, Array]]] = {}
        self._fields_read: set[str] = set()

    @property
    def day(self) -> float:
        """In a phase, the time at the start of the step. For a metric, or a reaction to an action, the present."""
        return self._state.day

    def random(self, purpose: str) -> np.random.Generator:
        """Return this component's stream for this purpose and step. Asking again continues it."""
        return self._streams.get(purpose, self._state.stream_step)

    def cached(self, name: str, build: Callable[[], Built], *, depends_on: Sequence[str] = ()) -> Built:
        """Call `build` once a process, and again whenever a field in `depends_on` has changed.

        The result is not saved, so apart from those fields it may depend on the lattice and the parameters only.
        """
        built_from = self._cache[name][1] if name in self._cache else {}
        changed = {field for field, then in built_from.items() if not np.array_equal(then, self._views[field])}
        if name not in self._cache or changed & set(depends_on):
            self._fields_read = set(depends_on)
            built = build()
            self._cache[name] = built, {field: self._view(field).copy() for field in self._fields_read}
        for field in changed - set(depends_on):
            del built_from[field]
            log.warning(
                f"{self._part}, cached '{name}' from the field '{field}', which has since changed, so a resumed run"
                f' would differ; pass depends_on=["{field}"], or keep the first values in a field of its own'
            )
        return self._cache[name][0]

    def __contains__(self, name: str) -> bool:
        return name in self._state.arrays or name in self._all_types or name in self._state.tables

    def __getitem__(self, key: str | tuple[str, Any]) -> Array:
        if isinstance(key, str):
            return self._view(key)[()]  # A world field comes out as a number, so that `+=` works on it.
        values = self._view(key[0])[key[1]]
        return values if values.base is None else values.copy()

    def table(self, name: str) -> dict[str, Array]:
        """Return a table's rows so far, as one array a column."""
        return self._rows(name).read()

    def cells(self, *types: str) -> Array:
        """Return the cells of these types, or of any type, in ascending order."""
        return self._state.sites_with(self._state.selection(types or self._all_types))

    def bulk(self) -> Array:
        """Return the cells that make up the tumor's mass, in ascending order."""
        return self._state.sites_with(self._state.occupancy.bulk)

    def is_type(self, sites: ArrayLike, *types: str) -> Array:
        """Return whether each site holds a cell of one of these types, or of any type."""
        return self._state.selection(types or self._all_types).take(self._state.codes[self._sites(sites)])

    def is_free(self, sites: ArrayLike) -> Array:
        """Return whether each site is empty and in the growth region."""
        sites = self._sites(sites)
        mark_free(self._state.codes, self.lattice.inside, sites, free := np.empty(len(sites), np.bool_))
        return free

    def bulk_contacts(self, sites: ArrayLike) -> Array:
        """Return how many of each site's neighbours belong to the tumor's bulk."""
        return self._state.occupancy.contacts[self._sites(sites)].astype(np.int64)

    def edge(self) -> Array:
        """Return the free sites that touch the bulk, in ascending order. Those of sealed holes are among them."""
        return self._state.edge().copy()

    def holes(self) -> Array:
        """Return the sites that the bulk seals in, in ascending order. It is `lattice.holes(bulk())`, but quicker."""
        return self._state.holes()

    def nearest_edge(self, sites: ArrayLike) -> tuple[Array, Array]:
        """Return each site's nearest edge site and its distance in mm: (-1, inf) if there is no edge."""
        return self._state.nearest_edge(self._sites(sites))

    def centroid(self) -> Array:
        """Return the mean position of the bulk, or if there is none, the centre of the box."""
        return self._state.centroid()

    def _sites(self, sites: ArrayLike) -> Array:
        return site_numbers(sites, self._site_count)

    def _view(self, name: str) -> Array:
        if name not in self._views:
            raise self._undeclared("field", name, list(self._state.arrays))
        self._fields_read.add(name)
        return self._views[name]

    def _rows(self, name: str) -> Rows:
        if name not in self._declared or name not in self._state.tables:
            raise self._undeclared("table", name, list(self._state.tables))
        return self._state.tables[name]

    def _undeclared(self, kind: str, name: str, existing: list[str]) -> ValueError:
        if name in existing or name in ("cell_id", "parent_id", "birth_day"):
            return ValueError(f"it uses the undeclared {kind} '{name}'; add the name to its `needs`")
        hint = suggestion(str(name), existing)
        return ValueError(f"it uses the undeclared {kind} {name!r}, which nothing provides; {hint}")
