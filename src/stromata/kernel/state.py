"""All that changes during a run. Components reach it through `World`, and cells change only through `Events`."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from stromata.kernel import occupancy
from stromata.kernel.declarations import CellType, Field, Table
from stromata.kernel.occupancy import BLOCK_SITES, EMPTY, TICKS_PER_SPACING, Occupancy
from stromata.kernel.tables import Rows
from stromata.kernel.values import checked_for_field
from stromata.space.board import Board
from stromata.space.lattice import Lattice
from stromata.space.outlines import PRIMARY
from stromata.support.arrays import Array, read_only
from stromata.support.errors import suggestion

CELL_TYPE = "cell_type"
# Set-up has its own streams: sharing the first step's would make a run resumed at day 0 differ.
SETUP_STEP = -2


class Journal:
    """Where cells, or any of some fields, have been changed."""

    def __init__(self, fields: Collection[str]) -> None:
        self.fields, self.is_everywhere, self.has_cells = fields, False, False
        self.sites: list[Array] = []

    def note(self, name: str, where: Any) -> None:
        self.has_cells |= name == CELL_TYPE
        if name == CELL_TYPE or name in self.fields:
            if isinstance(where, np.ndarray) and where.dtype == np.int64 and where.min(initial=0) >= 0:
                self.sites.append(where.ravel().copy())
            else:
                self.is_everywhere = True


class State:
    """A site's code is 0 if it is empty, else 1 + the index of its cell's type."""

    def __init__(
        self,
        lattice: Lattice,
        fields: Sequence[Field],
        cell_types: Sequence[CellType],
        tables: Sequence[Table],
        seed: int,
        steps_per_day: int,
    ) -> None:
        count = len(lattice)
        self.lattice, self.seed, self.steps_per_day = lattice, seed, steps_per_day
        self.step, self.setting_up, self.stop_reason = 0, False, ""
        self.time_in_step: float | None = None
        self.journal: Journal | None = None
        # By rule's table, since `counted_from_day`.
        self.event_counts: dict[str, int] = {}
        self.counted_from_day = 0
        self.fields = {field.name: field for field in fields}
        self.arrays = {field.name: _filled(field, count) for field in fields}
        self.tables = {table.name: Rows(table) for table in tables}
        self.cell_types = tuple(cell_types)
        self.occupancy = Occupancy(
            codes=np.zeros(count, np.uint8),
            contacts=np.zeros(count, np.uint8),
            reached=np.zeros(count // BLOCK_SITES + 1, np.bool_),
            counts=np.array([count] + [0] * len(cell_types)),
            bulk=np.array([False] + [cell_type.bulk for cell_type in cell_types]),
            bulk_ticks=np.zeros(lattice.dimensions, np.int64),
        )
        self.codes = self.occupancy.codes
        self.scratch = np.zeros(count, np.int32)
        self._tick = lattice.spacing / TICKS_PER_SPACING
        self._single_codes = np.arange(len(cell_types) + 1, dtype=np.uint8)[:, None]
        self._code_of = {cell_type.name: code for code, cell_type in enumerate(cell_types, 1)}
        self._selections: dict[tuple[str, ...], Array] = {}
        self._only_empty = np.arange(len(cell_types) + 1) == EMPTY
        self.scopes: dict[object, Any] = {}  # Formulas that are linked to these arrays.
        self._ticks_are_stale = False
        self._edge: Array | None = None
        self._nearest: tuple[Array, Array, Array] | None = None

    @cached_property
    def board(self) -> Board:
        return Board(self.lattice, self.codes)

    @property
    def day(self) -> float:
        return self.step / self.steps_per_day if self.time_in_step is None else self.time_in_step

    @property
    def stream_step(self) -> int:
        return SETUP_STEP if self.setting_up else self.step

    def code(self, name: str) -> int:
        if name not in self._code_of:
            raise ValueError(f"there is no cell type {name!r}; {suggestion(str(name), self._code_of)}")
        return self._code_of[name]

    def selection(self, names: tuple[str, ...]) -> Array:
        """Return whether each code is one of the named types."""
        if names not in self._selections:
            wanted = np.zeros(len(self.cell_types) + 1, np.bool_)
            wanted[[self.code(name) for name in names]] = True
            self._selections[names] = wanted
        return self._selections[names]

    def enterable(self, names: tuple[str, ...]) -> Array:
        """Like `selection`, with the code of an empty site too."""
        return self.selection(names) | self._only_empty if names else self._only_empty

    def sites_with(self, wanted: Array) -> Array:
        return occupancy.sites_with(self.codes, self.occupancy.reached, self.occupancy.counts, wanted)

    def vessel_types(self) -> Array:
        return np.array([False, *(cell_type.vessel for cell_type in self.cell_types)])

    def edge(self) -> Array:
        if self._edge is None:
            totals = self.occupancy
            self._edge = occupancy.edge_sites(self.codes, totals.reached, totals.contacts, self.lattice.inside)
        return self._edge

    def nearest_edge(self, sites: Array) -> tuple[Array, Array]:
        """Rules often ask about some of the same cells before the edge changes, so the last answer is kept."""
        if self._nearest is None or len(found := occupancy.recall(self._nearest[0], sites)) < len(sites):
            self._nearest = (sites.copy(), *self.lattice.nearest(sites, self.edge()))
            return self._nearest[1].copy(), self._nearest[2].copy()
        return self._nearest[1][found], self._nearest[2][found]

    def holes(self) -> Array:
        """Return `lattice.holes` of the bulk. The running totals show which of its cells are buried in it."""
        bulk, roles = self.sites_with(self.occupancy.bulk), np.zeros(len(self.codes), np.uint8)
        faces, roles[bulk] = self.lattice._faces_at(bulk), PRIMARY
        exposed = occupancy.exposed(bulk, self.occupancy.contacts, faces.starts, faces.stops, faces.wall_areas)
        return np.sort(self.lattice._fill_holes(exposed, roles)[1])

    def centroid(self) -> Array:
        bulk_cells = self.occupancy.counts @ self.occupancy.bulk
        if bulk_cells == 0:
            return self.lattice.box.mean(axis=0)
        if self._ticks_are_stale:
            positions, self._ticks_are_stale = self.lattice.positions[self.sites_with(self.occupancy.bulk)], False
            self.occupancy.bulk_ticks[:] = np.rint(positions / self._tick).astype(np.int64).sum(axis=0)
        return self.occupancy.bulk_ticks * (self._tick / bulk_cells)

    def set_codes(self, sites: Array, codes: Array | int) -> None:
        codes, links = self._single_codes[codes] if isinstance(codes, int) else codes, self.lattice._links_at(sites)
        if occupancy.set_codes(sites, codes, *self.occupancy, *links, self.lattice.positions, self._tick):
            self._edge = self._nearest = None
        if "board" in vars(self):
            self.board.copy_codes(sites)
        if self.journal:
            self.journal.note(CELL_TYPE, sites)

    def changed_in_place(self) -> None:
        """Compiled code has changed the codes, and has kept the counts and contacts true, but nothing else."""
        self._edge = self._nearest = None
        self._ticks_are_stale = True
        vars(self).pop("board", None)

    def write(self, name: str, where: Any, values: Any) -> None:
        """Check and write a field. An empty site has no cell, so it keeps a cell field's default."""
        field, array = self.fields[name], self.arrays[name]
        shape = array[where].shape
        if self.journal:
            self.journal.note(name, where)
        if field.on == "cell" and np.shape(values) in ((), shape) and not (codes := self.codes[where]).all():
            occupied = codes != EMPTY
            checked_for_field(field, np.broadcast_to(values, shape)[occupied], (int(occupied.sum()),))
            array[where] = np.where(occupied, values, field.default)
        else:
            array[where] = checked_for_field(field, values, shape)

    def contents(self) -> dict[str, Array]:
        """Return the arrays that a saved day must hold, read-only."""
        arrays = {name: self.arrays[name].astype(field.dtype, copy=False) for name, field in self.fields.items()}
        return {name: read_only(array) for name, array in {CELL_TYPE: self.codes, **arrays}.items()}

    def restore(self, step: int, contents: Mapping[str, Array], type_names: Sequence[str]) -> None:
        """Load a saved day into a new state. Code k in it is `type_names[k - 1]`."""
        self.step = step
        cells = np.flatnonzero(contents[CELL_TYPE])
        saved_codes = contents[CELL_TYPE][cells]
        translation = np.zeros(len(type_names) + 1, np.uint8)
        for code in np.unique(saved_codes):
            translation[code] = self.code(type_names[code - 1])
        self.set_codes(cells, translation[saved_codes])
        for name, array in self.arrays.items():
            if name in contents:
                array[...] = contents[name]


def held_type(field: Field) -> np.dtype[Any]:
    return np.dtype(np.int64 if "int" in field.dtype else field.dtype)


def _filled(field: Field, count: int) -> Array:
    shape, dtype = () if field.on == "world" else (count,), held_type(field)
    return np.full(shape, field.default, dtype) if field.default else np.zeros(shape, dtype)
