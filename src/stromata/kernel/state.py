"""All that changes during a run. Components reach it through `World`, which checks what they do."""

from collections.abc import Mapping, Sequence

import numpy as np

from stromata.kernel.arrays import Array, read_only
from stromata.kernel.declarations import CellType, Field
from stromata.kernel.errors import suggestion
from stromata.kernel.occupancy import (
    BLOCK_SITES,
    EMPTY,
    TICKS_PER_SPACING,
    Occupancy,
    edge_sites,
    recall,
    set_codes,
    sites_with,
)
from stromata.kernel.space.lattice import Lattice

CELL_TYPE = "cell_type"


class State:
    def __init__(self, lattice: Lattice, fields: Sequence[Field], cell_types: Sequence[CellType]) -> None:
        count = len(lattice)
        self.lattice = lattice
        self.step = 0
        self.fields = {field.name: field for field in fields}
        self.cell_types = tuple(cell_types)
        self.arrays = {field.name: _filled(field, count) for field in fields}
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
        self._totals = (
            *self.occupancy,
            lattice.neighbour_starts,
            lattice.neighbour_sites,
            lattice.positions,
            self._tick,
        )
        self._single_codes = np.arange(len(cell_types) + 1, dtype=np.uint8)[:, None]
        self._code_of = {cell_type.name: code for code, cell_type in enumerate(cell_types, 1)}
        self._cell_fields = [(field, self.arrays[field.name]) for field in fields if field.on == "cell"]
        self._covered_fields = [
            (field.under_cell, self.arrays[field.name])
            for field in fields
            if field.on == "site" and field.under_cell is not None
        ]
        self._selections: dict[tuple[str, ...], Array] = {}
        self._edge: Array | None = None
        self._nearest: tuple[Array, Array, Array] | None = None

    def code(self, name: str) -> int:
        if name not in self._code_of:
            raise ValueError(f"there is no cell type {name!r}; {suggestion(str(name), self._code_of)}")
        return self._code_of[name]

    def selection(self, names: tuple[str, ...]) -> Array:
        """Return whether each code is one of the named types, or with no names, any cell."""
        if names not in self._selections:
            wanted = np.zeros(len(self.cell_types) + 1, np.bool_)
            wanted[[self.code(name) for name in names or self._code_of]] = True
            self._selections[names] = wanted
        return self._selections[names]

    def cells(self, names: tuple[str, ...]) -> Array:
        return sites_with(self.codes, self.occupancy.reached, self.occupancy.counts, self.selection(names))

    def edge(self) -> Array:
        if self._edge is None:
            self._edge = edge_sites(self.codes, self.occupancy.reached, self.occupancy.contacts, self.lattice.inside)
        return self._edge

    def nearest_edge(self, sites: Array) -> tuple[Array, Array]:
        """Rules often ask about some of the same cells before the edge changes, so the last answer is kept."""
        if self._nearest is None or len(found := recall(self._nearest[0], sites)) < len(sites):
            self._nearest = (sites.copy(), *self.lattice.nearest(sites, self.edge()))
            return self._nearest[1].copy(), self._nearest[2].copy()
        return self._nearest[1][found], self._nearest[2][found]

    def centroid(self) -> Array:
        bulk_cells = self.occupancy.counts @ self.occupancy.bulk
        if bulk_cells == 0:
            return self.lattice.box.mean(axis=0)
        return self.occupancy.bulk_ticks * (self._tick / bulk_cells)

    def retype(self, sites: Array, codes: Array | int) -> None:
        if set_codes(sites, self._single_codes[codes] if isinstance(codes, int) else codes, *self._totals):
            self._edge = self._nearest = None

    def fill(self, sites: Array, codes: Array | int) -> None:
        """Put new cells on empty sites."""
        self._occupy(sites, codes)
        for field, array in self._cell_fields:
            array[sites] = field.default

    def _occupy(self, sites: Array, codes: Array | int) -> None:
        self.retype(sites, codes)
        for value, array in self._covered_fields:
            array[sites] = value

    def vacate(self, sites: Array) -> None:
        self.retype(sites, EMPTY)
        for field, array in self._cell_fields:
            array[sites] = field.default

    def copy_cells(self, cells: Array, targets: Array, *, as_daughters: bool) -> None:
        self._occupy(targets, self.codes[cells])
        for field, array in self._cell_fields:
            array[targets] = array[cells] if field.inherited or not as_daughters else field.default

    def contents(self) -> dict[str, Array]:
        """Return read-only views of all that a saved day must hold."""
        return {name: read_only(array) for name, array in {CELL_TYPE: self.codes, **self.arrays}.items()}

    def restore(self, step: int, contents: Mapping[str, Array], type_names: Sequence[str]) -> None:
        """Load a saved day into a new state. Code k in it is `type_names[k - 1]`."""
        self.step = step
        cells = np.flatnonzero(contents[CELL_TYPE])
        saved_codes = contents[CELL_TYPE][cells]
        translation = np.zeros(len(type_names) + 1, np.uint8)
        for code in np.unique(saved_codes):
            translation[code] = self.code(type_names[code - 1])
        self.retype(cells, translation[saved_codes])
        for name, array in self.arrays.items():
            if name in contents:
                array[...] = contents[name]


def _filled(field: Field, count: int) -> Array:
    shape = () if field.on == "world" else (count,)
    return np.full(shape, field.default, field.dtype) if field.default else np.zeros(shape, field.dtype)
