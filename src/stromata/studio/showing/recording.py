"""The days of a run that the page can go back to, in bounded memory."""

import bisect
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stromata.kernel.declarations import CellType, Field
from stromata.runs.reading import Snapshot
from stromata.scenario.scenario import Scenario
from stromata.space.lattice import Lattice
from stromata.support.arrays import Array

# Of the frames after the first. Past either limit they are thinned out evenly.
MOST_BYTES, MOST_FRAMES = 256 * 2**20, 1000


class Change(NamedTuple):
    """How an array differs from that of day 0. Without `sites`, `values` is the whole of it."""

    sites: Array | None
    values: Array

    @classmethod
    def between(cls, first: Array | None, now: Array) -> "Change":
        if first is not None:
            sites = np.flatnonzero(first != now).astype(np.int32)
            if len(sites) * (sites.itemsize + now.itemsize) < now.nbytes:
                return cls(sites, now[sites])
        return cls(None, now.copy())

    def applied_to(self, first: Array) -> Array:
        if self.sites is None or not len(self.sites):
            return self.values if self.sites is None else first
        array = first.copy()
        array[self.sites] = self.values
        return array

    @property
    def nbytes(self) -> int:
        return self.values.nbytes + (0 if self.sites is None else self.sites.nbytes)


class Progress(NamedTuple):
    """Where a run has got to. `rows` are its new metrics, and `ranges` each field's least and greatest value."""

    day: float
    changes: dict[str, Change]
    ranges: dict[str, tuple[float, float]]
    rows: dict[str, Array]
    finished: bool
    stop_reason: str | None


class Beginning(NamedTuple):
    lattice: Lattice
    fields: tuple[Field, ...]
    cell_types: tuple[CellType, ...]
    progress: Progress


class Frame(NamedTuple):
    day: float
    changes: dict[str, Change]
    nbytes: int


class Replicates(NamedTuple):
    """A run's replicates, from the first on.

    summary   as `summarise` gives it, on a few hundred days at most
    warnings  the first of each kind
    obstacle  why there will be no more
    """

    metrics: tuple[dict[str, Array], ...] = ()
    summary: Mapping[str, Array] | None = None
    warnings: Mapping[str, str] = {}
    obstacle: str = ""

    def at_most(self, count: int) -> "Replicates":
        return self if count and len(self.metrics) <= count else Replicates(self.metrics[:count])

    def is_done(self, count: int) -> bool:
        return (len(self.metrics) >= count and self.summary is not None) or bool(self.obstacle)


class Recording:
    """One thread adds to it while another draws it, so each attribute is replaced whole, and never changed."""

    def __init__(self, scenario: Scenario, beginning: Beginning) -> None:
        self.scenario = scenario
        self.lattice, self.fields, self.cell_types, first = beginning
        self._first = {name: change.values for name, change in first.changes.items()}
        self._frames = [Frame(first.day, first.changes, 0)]
        self._last_read: Snapshot | None = None
        self.first_day = Snapshot(0, self.cell_types, self._first)
        self.replicates = Replicates()
        self.metrics, self.ranges = first.rows, first.ranges
        self.finished, self.stop_reason = first.finished, first.stop_reason

    @property
    def days(self) -> list[float]:
        return [frame.day for frame in self._frames]

    @property
    def last_day(self) -> float:
        return self._frames[-1].day

    @property
    def is_empty_dish(self) -> bool:
        """Its cell types are then only those that a tumor has by default."""
        return not (
            any(table.startswith(("rules.", "cells.")) for table in self.scenario.components)
            or self.first_day["cell_type"].any()
        )

    def add(self, progress: Progress) -> None:
        size = sum(change.nbytes for change in progress.changes.values())
        frames = [*self._frames, Frame(progress.day, progress.changes, size)]
        while len(frames) > 2 and (len(frames) > MOST_FRAMES or sum(frame.nbytes for frame in frames) > MOST_BYTES):
            days = np.array([frame.day for frame in frames])
            del frames[1 + int((days[2:] - days[:-2]).argmin())]  # The one that leaves the smallest gap.
        self.metrics = {name: np.append(column, progress.rows[name]) for name, column in self.metrics.items()}
        self.ranges = {name: widest([each, progress.ranges[name]]) for name, each in self.ranges.items()}
        self._frames, self.finished, self.stop_reason = frames, progress.finished, progress.stop_reason

    def snapshot(self, day: float) -> Snapshot:
        """Return the last frame that is not after this day. Its own `day` says which that is."""
        frames, last = self._frames, self._last_read
        frame = frames[max(bisect.bisect_right(frames, day, key=lambda frame: frame.day) - 1, 0)]
        if last is None or last.day != frame.day:
            arrays = {name: change.applied_to(self._first[name]) for name, change in frame.changes.items()}
            last = self._last_read = Snapshot(frame.day, self.cell_types, arrays)  # type: ignore[arg-type]
        return last


def widest(ranges: list[tuple[float, float]]) -> tuple[float, float]:
    return min(low for low, _ in ranges), max(high for _, high in ranges)
