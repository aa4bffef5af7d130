"""Step a page's run in a process of its own, so that no slow, endless or crashing plugin can stop the page."""

import asyncio
import functools
import logging
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

import attrs
import numpy as np

from stromata.kernel.declarations import LINEAGE
from stromata.kernel.state import CELL_TYPE
from stromata.runs.simulation import Simulation, checkpoint
from stromata.scenario.idle import warn_of_idle_settings
from stromata.scenario.loading import load_scenario
from stromata.scenario.scenario import Scenario, model_of
from stromata.scenario.toml_files import Toml
from stromata.space.lattice import Lattice
from stromata.studies.summaries import Columns, summarise
from stromata.studio.messages import message_of
from stromata.studio.showing.recording import Beginning, Change, Progress
from stromata.support.arrays import Array
from stromata.support.compiling import when_compiling
from stromata.support.errors import StromataError
from stromata.support.progress import Update, holding_warnings, log, showing
from stromata.support.threads import thread_limit
from stromata.support.worker_process import WorkerProcess, notify_parent

# In seconds: how long work that is no longer wanted may take to end, before its process is replaced.
PATIENCE = 1.5
# In seconds: a slow run answers after this long, or at the end of the step under way.
LONGEST_STRIDE = 0.5
COMPILING = "Compiling for this machine; later runs skip this."
# A notice that begins so names the work that has begun.
STAGE = "Now: "
MOST_DAYS_SUMMARISED = 300
LOWEST_PRIORITY = 19
PARENT_ID = LINEAGE[1]


class Outcome(NamedTuple):
    metrics: Columns
    warnings: list[str]


class Worker:
    """The server's end."""

    def __init__(self) -> None:
        self._notify: Callable[[str], object] = lambda text: None
        self._thread = ThreadPoolExecutor(1)
        self._last_call: Future[Any] | None = None
        self._spawn()

    def _spawn(self) -> None:
        self._process = WorkerProcess()
        self._lattice: Lattice | None = None

    async def settle(self) -> None:
        """Let work that is no longer wanted end, or end it."""
        deadline = time.monotonic() + PATIENCE
        while self._last_call and not self._last_call.done():
            if time.monotonic() > deadline:
                self._process.kill()
            await asyncio.sleep(0.01)
        if time.monotonic() > deadline or not self._process.is_alive:
            self._process.kill()
            self._spawn()

    async def begin(self, scenario: Scenario, notify: Callable[[str], object]) -> Beginning:
        """`notify` is called, on another thread, with each notice of this run, and with none of an earlier one."""
        await self.settle()
        self._notify = notify
        return await self._ask(self._begin, scenario)

    async def replicate(self, scenario: Scenario, seed: int) -> Outcome:
        """It is asked for in strides, so that it stops soon after it is cancelled."""
        await self._ask(self._call, "begin_replicate", scenario.to_table(), seed)
        while (outcome := await self._ask(self._call, "advance_replicate")) is None:
            pass
        return outcome

    async def summarise(self, replicates: Sequence[Columns]) -> Columns:
        stride = max(len(metrics["day"]) for metrics in replicates) // MOST_DAYS_SUMMARISED + 1
        thinned = [
            {name: np.append(column[:-1:stride], column[-1]) for name, column in metrics.items()}
            for metrics in replicates
        ]
        return await self._ask(self._call, "summarise", thinned)

    async def advance(self, steps: int) -> Progress:
        return await self._ask(self._call, "advance", steps)

    async def _ask(self, function: Callable[..., Any], *arguments: Any) -> Any:
        self._last_call = self._thread.submit(function, *arguments)
        return await asyncio.wrap_future(self._last_call)

    def _begin(self, scenario: Scenario) -> Beginning:
        lattice_parts, *rest = self._call("begin", scenario.to_table(), scenario._chosen_keys)
        self._lattice = Lattice(*lattice_parts) if lattice_parts else self._lattice
        return Beginning._make([self._lattice, *rest])

    def _call(self, method: str, *arguments: object) -> Any:
        answer = self._process.call(_answer, method, *arguments, on_notice=self._notify)
        if isinstance(answer, str):
            raise StromataError(answer)
        return answer

    def close(self) -> None:
        self._process.kill()
        self._thread.submit(self._process.end)
        self._thread.shutdown(wait=False)


class Runner:
    """The process's end. It does either the run that is shown, or replicates."""

    summarise = staticmethod(summarise)

    def __init__(self) -> None:
        self._lattice: Lattice | None = None

    def begin(self, table: Toml, chosen_keys: frozenset[str]) -> tuple[Any, ...]:
        """A lattice that has not changed is not sent again."""
        self._first: dict[str, Array] = {}
        self._rows_sent = 0
        scenario = attrs.evolve(load_scenario(table), chosen_keys=chosen_keys)
        warn_of_idle_settings(scenario)
        model = model_of(scenario).with_lineage()  # For the age of a cell that is clicked, and to follow it.
        self._simulation = Simulation(attrs.evolve(scenario, model=model))
        lattice, unasked = self._simulation.world.lattice, {PARENT_ID} - set(model_of(scenario).fields)
        self._fields = tuple(field for field in model.fields if field.on != "world" and field not in unasked)
        progress = self._progress()
        self._first = {name: change.values for name, change in progress.changes.items()}
        is_new, self._lattice = lattice is not self._lattice, lattice
        parts = (lattice.positions, lattice.inside, lattice.box, lattice.spacing) if is_new else None
        return parts, self._fields, model.cell_types, progress

    def advance(self, steps: int) -> Progress:
        self._stride(steps, LONGEST_STRIDE)
        return self._progress()

    def begin_replicate(self, table: Toml, seed: int) -> None:
        if hasattr(os, "nice"):
            os.nice(LOWEST_PRIORITY)
        with thread_limit(1), holding_warnings() as self._warnings:
            # The run that is shown has already named any idle key.
            self._simulation = Simulation(
                attrs.evolve(load_scenario(table, {"run.seed": seed}), chosen_keys=frozenset())
            )

    def advance_replicate(self) -> Outcome | None:
        with thread_limit(1), holding_warnings() as warnings:
            finished = self._stride(np.inf, LONGEST_STRIDE / 5)
        self._warnings += warnings
        if not finished:
            return None
        return Outcome(vars(self).pop("_simulation").metrics, self._warnings)

    def _stride(self, steps: float, seconds: float) -> bool:
        """Return whether the steps have run out."""
        deadline = time.monotonic() + seconds
        return not any(
            done >= steps or time.monotonic() > deadline for done, _ in enumerate(self._simulation.steps(), 1)
        )

    def _progress(self) -> Progress:
        simulation, ranges = self._simulation, {}
        now = checkpoint(simulation)
        where = {"cell": np.flatnonzero(now.contents[CELL_TYPE]), "site": simulation.world.lattice.inside}
        for field in self._fields:
            values = now.contents[field.name][where[field.on]]
            ranges[field.name] = (float(values.min()), float(values.max())) if len(values) else (np.inf, -np.inf)
        changes = {name: Change.between(self._first.get(name), now.contents[name]) for name in (CELL_TYPE, *ranges)}
        rows = {name: column[self._rows_sent :] for name, column in now.metrics.items()}
        self._rows_sent = len(now.metrics["day"])
        finished = bool(now.stop_reason) or simulation.day >= simulation.scenario.run.days
        return Progress(simulation.day, changes, ranges, rows, finished, now.stop_reason)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        notify_parent(record.getMessage())


@contextmanager
def _stage(label: str, total: float | None) -> Iterator[Update]:
    notify_parent(STAGE + label)
    yield lambda done: None


@functools.cache
def _own_runner() -> Runner:
    log.addHandler(_Notices(logging.WARNING))
    return Runner()


def _answer(method: str, *arguments: object) -> Any:
    """In the process: return what its runner does, or the reason that it failed."""
    try:
        with when_compiling(lambda: notify_parent(COMPILING)), showing(_stage):
            return getattr(_own_runner(), method)(*arguments)
    except Exception as error:
        return message_of(error)
