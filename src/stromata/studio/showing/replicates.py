"""Run the replicates of the runs that are shown, in a process that gives way to all else."""

import asyncio
from collections.abc import Callable, Sequence

from stromata.scenario.memory import memory_needed
from stromata.scenario.scenario import model_of
from stromata.studies.workers.jobs import NUMBERS, replicate_seed
from stromata.studio.messages import message_of
from stromata.studio.showing.player import MOST_MEMORY_UNASKED
from stromata.studio.showing.recording import Recording, Replicates
from stromata.studio.showing.worker import Worker

# Of the metrics of one run's replicates.
MOST_BYTES = 64 * 2**20


class Replicator:
    """Replicate k has the seed that `stromata ensemble` gives it. `changed` is called after each."""

    def __init__(self, changed: Callable[[], object]) -> None:
        self._changed = changed
        self._aim: tuple[Sequence[Recording], int] = ([], 0)
        self._task: asyncio.Task[None] | None = None
        self._worker: Worker | None = None

    def follow(self, runs: Sequence[Recording], count: int) -> None:
        """Work towards this many for each of these runs, and drop any other work."""
        if (runs, count) != self._aim:
            self._aim = runs, count
            if self._task:
                self._task.cancel()
            for run in runs:
                run.replicates = run.replicates.at_most(count)
            if count:
                self._task = asyncio.create_task(self._fill(runs, count))
            else:
                self.close()

    def close(self) -> None:
        if self._task:
            self._task.cancel()
        if self._worker:
            self._worker.close()
        self._task = self._worker = None

    async def _fill(self, runs: Sequence[Recording], count: int) -> None:
        worker = self._worker = self._worker or Worker()
        await worker.settle()
        while waiting := [run for run in runs if not run.replicates.is_done(count)]:
            run = min(waiting, key=lambda run: len(run.replicates.metrics))
            run.replicates = await _with_one_more(run, worker)
            self._changed()


async def _with_one_more(run: Recording, worker: Worker) -> Replicates:
    done, number = run.replicates, len(run.replicates.metrics) + 1
    if memory_needed(model_of(run.scenario)) > MOST_MEMORY_UNASKED:
        return done._replace(obstacle="This run is too large for replicates here. Use `stromata ensemble`.")
    if (
        done.summary is not None
        and sum(column.nbytes for metrics in done.metrics for column in metrics.values()) > MOST_BYTES
    ):
        full = f"The metrics of {number - 1} replicates fill {MOST_BYTES // 2**20} MiB."
        return done._replace(obstacle=f"{full} For more, use `stromata ensemble`.")
    try:
        if done.metrics and done.summary is None:  # Some have been dropped.
            return done._replace(summary=await worker.summarise(done.metrics))
        outcome = await worker.replicate(run.scenario, replicate_seed(run.scenario.run.seed or 0, number))
        metrics = (*done.metrics, outcome.metrics)
        summary = await worker.summarise(metrics)
    except Exception as error:
        await worker.settle()
        return done._replace(obstacle=f"Replicate {number} failed: {message_of(error)}")
    warnings = {NUMBERS.sub("", warning): f"Replicate {number}: {warning}" for warning in outcome.warnings}
    return Replicates(metrics, summary, {**warnings, **done.warnings})


def band_caption(runs: Sequence[Recording], count: int) -> str:
    """The present run is the last."""
    if not (count and runs):
        return "to tell chance from an effect"
    *pinned, done = (len(run.replicates.metrics) for run in runs)
    words = f"Band: 5% to 95% of {done} runs" + "".join(f" (hatched: {each} pinned)" for each in pinned)
    if any(len({metrics["day"][-1] for metrics in run.replicates.metrics}) > 1 for run in runs):
        words += ", without those that have ended"
    return words + ("." if all(run.replicates.is_done(count) for run in runs) else " so far…")


def all_warnings(runs: Sequence[Recording], present: Sequence[str], pinned: Sequence[str]) -> list[str]:
    """Add those of the replicates to the runs' own. Warnings that differ in their numbers alone are said once."""
    lines, said = list(present), {NUMBERS.sub("", warning) for warning in present}
    for run in dict.fromkeys(reversed(runs)):
        whose, own = ("", []) if run is runs[-1] else ("Pinned run: ", pinned)
        kinds = {**run.replicates.warnings, **{NUMBERS.sub("", warning): warning for warning in own}}
        new = [run.replicates.obstacle, *(warning for kind, warning in kinds.items() if kind not in said)]
        lines += [whose + line for line in new if line]
        said |= set(kinds)
    return lines
