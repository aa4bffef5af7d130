"""Progress and warnings on standard error, and a run's summary on standard output."""

import logging
import math
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from stromata.support.errors import StromataError
from stromata.support.machine import importing, out_of_memory
from stromata.support.progress import Display, Update, log, showing

if TYPE_CHECKING:
    from stromata.runs.reading import Run
    from stromata.runs.study import Study


class _Notices(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() in self._said:  # A file is read both to check a scenario and to run it.
            return
        self._said.add(record.getMessage())
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr)


@contextmanager
def reporting() -> Iterator[None]:
    """Show notices always, and progress bars on a terminal."""
    with importing():
        from stromata.support.compiling import when_compiling

    handler, level = _Notices(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with ExitStack() as stack:
            stack.enter_context(when_compiling(lambda: log.info("Compiling for this machine; later runs skip this.")))
            stack.enter_context(showing(stack.enter_context(_bars()) if sys.stderr.isatty() else None))
            yield
    except MemoryError as error:
        failure = StromataError(out_of_memory(error))
        failure.__notes__ = getattr(error, "__notes__", [])
        raise failure from error
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def _bars() -> Iterator[Display]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn("{task.completed:.0f}/{task.total:.0f}"),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:

        @contextmanager
        def display(label: str, total: float | None) -> Iterator[Update]:
            bar = bars.add_task(label, total=total)
            try:
                yield lambda done: bars.update(bar, completed=done)
            finally:
                bars.remove_task(bar)

        yield display


def print_summary(run: "Run") -> None:
    last = {column: values[-1] for column, values in run.metrics.items()}
    size = f"{run._site_count():,} sites in {run.scenario['geometry']['dimensions']}D"  # No lattice is loaded.
    print(f"{run.name}: day {last.pop('day'):g}, seed {run.scenario['run']['seed']}, {size}")
    if run.stop_reason:
        print(f"Ended early: {run.stop_reason}")
    width = max(map(len, last), default=0)
    for column, value in last.items():
        shown = "undefined" if math.isnan(value) else f"{value:,.0f}" if value.is_integer() else f"{value:.4g}"
        print(f"  {column:{width}}  {shown}")
    if run.events:
        since = f" since day {run._counted_from_day}" if run._counted_from_day else ""
        print(f"Events{since}:")
        for table, count in run.events.items():
            print(f"  {table:{max(map(len, run.events))}}  {count:,}")
    picture = run.folder / "final.png"
    print(f"Results: {run.folder}" + (f"\nPicture: {picture}" if picture.exists() else ""))


def conclude(study: "Study") -> None:
    print(f"{study.summary}\nResults: {study.folder}")
    if study.failures:
        first = min(study.failures)
        raise StromataError(
            f"{len(study.failures)} of the runs failed (see {study.folder / 'failures.csv'}); the others are kept,"
            f" and the same command tries these again.\nrun {first}: {study.failures[first]}"
        )
