"""All of a model's changes, tied to its arrays."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np

from stromata.kernel.actions.of_fields import Change
from stromata.kernel.calls import errors_of
from stromata.kernel.changes import solving
from stromata.kernel.changes.resting import Unrest
from stromata.kernel.changes.solving import System
from stromata.kernel.components import Part
from stromata.kernel.declarations import Wait, cleared_name
from stromata.kernel.expressions import check_values, link, parts_of
from stromata.kernel.formulas import operations as op
from stromata.kernel.formulas.linking import Linker, point_at
from stromata.kernel.formulas.machine import DOUBLE
from stromata.kernel.state import State
from stromata.kernel.stops import MARGIN, stops_of
from stromata.support.arrays import Array
from stromata.support.errors import InputError


class Network:
    """`names` are the fields that it changes, and `drivers` the substances that it reads.

    `ages` has the fields that run on with time, as for a `Linker`. `is_overheard` says that Python reacts to the cells'
    events, and so may write anywhere at any time.
    """

    def __init__(
        self,
        state: State,
        declared: Sequence[tuple[Part, Change]],
        substances: Collection[str],
        ages: Mapping[str, tuple[str, ...]],
        is_overheard: bool,
    ) -> None:
        self._state, self.declared = state, sorted(declared, key=lambda each: repr(each[1]))
        self.names = sorted({change.field for _, change in declared})
        words = {name for _, change in declared for name in parts_of(change.per_day).names}
        self.drivers = sorted(words.intersection(substances))
        self.runs_on = bool(words & {"day", *ages})
        self._system = system = System()
        linker, terms, applies = Linker(state, system, ages), [], []
        for part, change in self.declared:
            with errors_of(part, "Before day 0"):
                self._check(change.field, ages)
                terms.append((self.names.index(change.field), link(change.per_day, linker)))
            is_anywhere = state.fields[change.field].on == "site"
            everywhere = np.append(is_anywhere, np.ones(len(state.cell_types), np.bool_))
            applies.append(state.selection(change.cells) if change.cells else everywhere)
        system.terms, system.applies = np.array(terms, solving.TERM), np.array(applies)
        self._point_at_trial(linker)
        reads_world = any(state.fields[name].on == "world" for name in words & state.fields.keys())
        is_global = self.runs_on or reads_world or (system.instructions["operation"] == op.COUNT).any()
        self._unrest = Unrest(state) if system.applies[:, 0].any() and not (is_global or is_overheard) else None

    def _check(self, name: str, ages: Collection[str]) -> None:
        field = self._state.fields.get(name)
        if field is None or field.on == "world" or field.dtype not in ("float32", "float64"):
            raise InputError(f"'{name}' cannot change smoothly; that takes a field of floats, on sites or in cells")
        if name in ages or isinstance(field, Wait):
            raise InputError(f"'{name}' already runs on with time, and cannot be changed as well")

    def _point_at_trial(self, linker: Linker[System]) -> None:
        """Formulas are to read trial values. The true ones get columns of their own."""
        system, state, count = self._system, self._state, len(self.names)
        read = [linker.column(name) for name in (*self.names, *self.drivers)]
        linker.finish()
        system.trial, true = np.zeros(len(read)), len(system.columns) + np.arange(len(read))
        system.columns = np.concatenate([system.columns, system.columns[read]])
        for place, column in enumerate(read):
            system.columns[column] = (system.trial[place:].ctypes.data, DOUBLE, 0, -np.inf, np.inf)
        system.unknowns, system.drivers = np.zeros(count, solving.UNKNOWN), np.zeros(len(self.drivers), solving.DRIVER)
        system.unknowns["column"], system.drivers["column"] = true[:count], true[count:]
        for key in ("low", "high"):
            system.unknowns[key] = system.columns[key][true[:count]]
        self._cleared = [state.arrays.get(cleared_name(name)) for name in self.names]
        system.work, system.matrix = np.zeros((solving.ROWS, count)), np.zeros((count, count))
        system.pivots = np.zeros(count, np.int64)

    def start(self, start: float, end: float) -> None:
        """Begin a step from the state alone, as a resumed run would."""
        self.stops: list[float] = []
        for part, change in self.declared:
            with errors_of(part, f"On day {start:g}"):
                self.stops += stops_of(self._state, change.per_day, self._sites(), start, end)
        self.stops.sort()
        self._system.unknowns["peak"] = [max(array.max(), -array.min()) for array in self.arrays.values()]
        self._system.moment["aged_on"] = start

    @property
    def arrays(self) -> dict[str, Array]:
        return {name: self._state.arrays[name] for name in self.names}

    def within_limits(self, values: Mapping[str, Array]) -> dict[str, Array]:
        limits = self._system.unknowns[["low", "high"]].tolist()
        return {name: np.clip(values[name], *ends) for name, ends in zip(self.names, limits, strict=True)}

    @cached_property
    def _region(self) -> Array:
        return np.flatnonzero(self._state.lattice.inside)

    def _sites(self) -> Array:
        state, wanted = self._state, np.asarray(self._system.applies.any(axis=0))
        return self._region if wanted[0] else state.sites_with(wanted)

    def follow(self, start: float, end: float, slopes: Mapping[str, Array]) -> None:
        """Get ready to `advance` between these times. The drivers are as at their middle, and some have `slopes`."""
        system, arrays = self._system, self._state.arrays
        system.progress["middle"] = (start + end) / 2
        system.drivers["slopes"] = _addresses([slopes.get(name) for name in self.drivers])
        system.progress["runs_on"] = self.runs_on or system.drivers["slopes"].any()
        system.unknowns["cleared"], system.unknowns["means"] = _addresses(self._cleared), 0
        if self._unrest:
            self._show(self._region)
            moving = [(arrays[name], slopes[name]) for name in self.drivers if name in slopes]
            self._unrest.survey(system, self._region, start, end, moving)

    def advance(self, start: float, end: float, aged_on: float) -> dict[str, float]:
        """Change the fields in place. Return the most that each has moved, as a share of its highest value."""
        unknowns, moved = self._system.unknowns, np.zeros(len(self.names))
        self._system.moment["aged_on"], sites = aged_on, self._unrest.sites() if self._unrest else self._sites()
        for first, last in self._stretches(start, end):
            self._solve(sites, first, last)
            moved += unknowns["moved"]
        return dict(zip(self.names, moved / np.maximum(unknowns["peak"], solving.TINY), strict=True))

    def foresee(self, first_values: Mapping[str, Array], start: float, end: float) -> dict[str, Array]:
        """Return the values at the end, if cells and substances stay as they are. Leave the fields at their means."""
        system, arrays = self._system, self.arrays
        totals, means = ([np.zeros(len(array)) for array in arrays.values()] for _ in range(2))
        for name, array in arrays.items():
            array[:] = first_values[name]
        system.drivers["slopes"], system.progress["runs_on"] = 0, self.runs_on
        system.unknowns["cleared"], system.unknowns["means"] = 0, _addresses(means)
        stretches = self._stretches(start, end)
        for first, last in stretches:
            for mean, array in zip(means, arrays.values(), strict=True):
                mean[:] = array
            self._solve(self._sites(), first, last)
            for total, mean in zip(totals, means, strict=True):
                total += mean * (last - first)
        ends = {name: array.astype(float) for name, array in arrays.items()}
        for array, total in zip(arrays.values(), totals, strict=True):
            array[:] = total / sum(last - first for first, last in stretches)
        return ends

    def _stretches(self, start: float, end: float) -> list[tuple[float, float]]:
        """No formula jumps with time within one."""
        within = np.searchsorted(self.stops, [start + 3 * MARGIN, end - 3 * MARGIN])
        times = itertools.pairwise([start, *self.stops[within[0] : within[1]], end])
        margin = MARGIN * bool(self.stops and end - start > 3 * MARGIN)
        return [(first + margin, last - margin) for first, last in times if last - first > 2 * margin] or [(start, end)]

    def _show(self, sites: Array) -> None:
        if self._system.censuses.size:
            point_at(self._system, self._state, sites)

    def _solve(self, sites: Array, start: float, end: float) -> None:
        system = self._system
        self._show(sites)
        system.unknowns["moved"] = system.progress["value"] = 0
        if not solving.solve(system, sites, start, end):
            (part, change), day = self.declared[system.progress["term"]], float(system.moment["day"])
            with errors_of(part, f"On day {day:g}"):
                check_values(change.per_day, system.progress["value"], day)
                raise InputError(f"on day {day:g}, '{change.field}' grows without limit, or changes too abruptly")


def _addresses(arrays: Sequence[Array | None]) -> list[int]:
    return [0 if array is None else array.ctypes.data for array in arrays]
