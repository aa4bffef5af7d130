"""Play, pause, step and scrub: which day of which run is to be shown."""

import asyncio
import bisect
import math
import time
from collections.abc import Awaitable
from typing import TypeVar

from stromata.scenario.memory import memory_needed
from stromata.scenario.scenario import Scenario, model_of
from stromata.studio.messages import message_of
from stromata.studio.showing.recording import Recording
from stromata.studio.showing.worker import COMPILING, STAGE, Worker

FRAMES_PER_SECOND = 15
# A run with more steps than this shows a frame a day at first, and not one a step.
MOST_STEPS_SHOWN = 400
# In bytes. One wrong click, such as on `dimensions`, must not fill a laptop's memory.
MOST_MEMORY_UNASKED = 2e9
# In seconds: a longer wait says what it is for, and how long it has taken.
QUIET_WAIT, SECONDS_A_TICK = 1.0, 0.5

Answer = TypeVar("Answer")


class Player:
    """It sets `changed` whenever the page is out of date, and plays on only once the page has set `shown`.

    stride   the steps from one frame to the next
    busy     what the page is waiting for, if that takes long
    starting whether `recording` is about to be replaced
    held     a large scenario that waits for Play
    """

    def __init__(self) -> None:
        self.recording: Recording | None = None
        self.pinned: Recording | None = None
        self.held: Scenario | None = None
        self.day, self.stride = 0.0, 1
        self.busy = self.failure = ""
        self.warnings: list[str] = []
        self.pinned_warnings: list[str] = []
        self.changed, self.shown = asyncio.Event(), asyncio.Event()
        self._wanted = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._worker: Worker | None = None
        self.starting, self._frames_owed = False, 0.0
        self._stage, self._is_compiling = "", False

    def restart(self, scenario: Scenario, *, play: bool, any_size: bool = False) -> None:
        if self._task:
            self._task.cancel()
        if self.pinned is self.recording and not self.starting:
            self.pinned_warnings = self.warnings
        large = not any_size and memory_needed(model_of(scenario).with_lineage()) > MOST_MEMORY_UNASKED
        self.held, self.failure, self.warnings = scenario if large else None, "", []
        self.busy, self.starting = "", not large
        if large:
            self.recording = None
        else:
            self._task = asyncio.create_task(self._drive(scenario))
        self._owe(math.inf if play and not large else 0)

    def play(self) -> None:
        if self.held:
            self.restart(self.held, play=True, any_size=True)
        else:
            self.day = 0.0 if self.at_the_end else self.day
            self._owe(math.inf)

    def pause(self) -> None:
        self._owe(0)

    def step(self) -> None:
        self._owe(1 if self.playing else self._frames_owed + 1)

    def go_to(self, day: float) -> None:
        self.day = min(self.days, key=lambda kept: abs(kept - day))
        self.pause()

    def pin(self) -> None:
        self.pinned, self.pinned_warnings = None if self.pinned else self.recording, []
        self.day = min(self.day, self.days[-1])
        self.changed.set()

    @property
    def days(self) -> list[float]:
        """Those that can be shown. Once the run has finished, a longer pinned one goes on alone."""
        if not (run := self.recording):
            return [0.0]
        return (
            run.days + [day for day in self.pinned.days if day > run.last_day]
            if self.pinned and run.finished
            else run.days
        )

    @property
    def playing(self) -> bool:
        return self._frames_owed == math.inf

    @property
    def at_the_end(self) -> bool:
        run = self.recording
        return bool(run and not self.starting and self.day >= self.days[-1] and (run.finished or self.failure))

    def close(self) -> None:
        if self._task:
            self._task.cancel()
        if self._worker:
            self._worker.close()

    def _owe(self, frames: float) -> None:
        self._frames_owed = frames
        (self._wanted.set if frames else self._wanted.clear)()
        self.changed.set()

    def _notice(self, task: object, text: str) -> None:
        if task is not self._task or self.held:  # It is about a model that has been replaced.
            return
        if text == COMPILING:
            self._is_compiling = True
        elif text.startswith(STAGE):
            self._stage = text.removeprefix(STAGE)
        elif text not in self.warnings:
            self.warnings = [*self.warnings[-4:], text]
            self.changed.set()

    async def _wait_for(self, answer: Awaitable[Answer], stage: str) -> Answer:
        async def count() -> None:
            began = time.monotonic()
            await asyncio.sleep(QUIET_WAIT)
            while True:
                self.busy = f"{self._stage}… {time.monotonic() - began:.0f} s"
                self.busy += f"\n{COMPILING}" if self._is_compiling else ""
                self.changed.set()
                await asyncio.sleep(SECONDS_A_TICK)

        self._stage, self._is_compiling, counter = stage, False, asyncio.create_task(count())
        try:
            return await answer
        finally:
            counter.cancel()
            self.busy = ""

    async def _drive(self, scenario: Scenario) -> None:
        loop, before = asyncio.get_running_loop(), self.recording
        worker = self._worker = self._worker or Worker()

        def notify(text: str, task: object = self._task) -> None:
            loop.call_soon_threadsafe(self._notice, task, text)

        try:
            self.recording = Recording(scenario, await self._wait_for(worker.begin(scenario, notify), "Starting"))
        except Exception as error:
            self.recording, self.failure = None, message_of(error)
            self.pause()
        run = scenario.run
        if not before or (before.scenario.name, before.scenario.run.steps_per_day) != (
            scenario.name,
            run.steps_per_day,
        ):
            self.stride = 1 if run.days * run.steps_per_day <= MOST_STEPS_SHOWN else run.steps_per_day
        self.starting = False
        self._show(0.0)
        while self.recording:
            due = time.monotonic() + 1 / FRAMES_PER_SECOND
            await self._wanted.wait()
            start = self.day
            day = await self._day_after(start, self.recording, worker)
            await self.shown.wait()
            await asyncio.sleep(due - time.monotonic())
            if self._wanted.is_set() and self.day == start:  # Else it was paused or moved meanwhile.
                self._show(day)
                self._owe(0 if self.at_the_end else self._frames_owed - 1)

    def _show(self, day: float) -> None:
        self.day = day
        self.shown.clear()
        self.changed.set()

    async def _day_after(self, day: float, recording: Recording, worker: Worker) -> float:
        per_day = recording.scenario.run.steps_per_day
        wanted = (round(day * per_day) // self.stride + 1) * self.stride
        if day >= recording.last_day and not (recording.finished or self.failure):
            try:
                steps = wanted - round(day * per_day)
                recording.add(await self._wait_for(worker.advance(steps), f"Simulating day {math.floor(day) + 1}"))
            except Exception as error:
                self.failure = message_of(error)
            if not self._wanted.is_set():
                self.changed.set()
        days = self.days
        return days[min(bisect.bisect_left(days, wanted / per_day), len(days) - 1)]
