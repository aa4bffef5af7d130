"""Compile on a second core. numba compiles one function at a time in a process, so that takes a second process.

It does a rehearsal: any work that calls the functions which this process will need later. They reach this one through
the cache on disk, so a rehearsal that fails, or that calls the wrong ones, only saves no time.
"""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba

from stromata.support.code_cache import Load, instead_of_compiling
from stromata.support.machine import shared_memory_limit
from stromata.support.threads import thread_count
from stromata.support.worker_process import WorkerDied, WorkerProcess, notify_parent

# The understudy takes about 0.4 GB of it.
LEAST_MEMORY = 2e9
# In seconds: between looks at the cache; and the longest wait for one function, in case the understudy has hung.
POLL, LONGEST_WAIT = 0.01, 60
# A rehearsal ends when it has had nothing to compile for this many seconds of work.
LONGEST_LULL = 1.0

Rehearsal = Callable[..., Iterable[object]]


@contextmanager
def rehearsing(rehearsal: Rehearsal, *arguments: object, chores: Iterable[object] = ()) -> Iterator[None]:
    """Once something in the block has to be compiled, go through `rehearsal(*arguments)` in another process.

    The rehearsal is a generator, which may be left at any `yield`. The process ends with the block.
    `chores` is one too. This process goes on with it whenever it would otherwise wait for the other.
    """
    if thread_count() < 2:
        yield
        return
    understudy = _Understudy(rehearsal, arguments, iter(chores))
    try:
        with instead_of_compiling(understudy.wait_for):
            yield
    finally:
        understudy.dismiss()


class _Understudy:
    def __init__(self, rehearsal: Rehearsal, arguments: tuple[object, ...], chores: Iterator[object]) -> None:
        self._listener = threading.Thread(target=self._listen, args=(rehearsal, arguments), daemon=True)
        self._process: WorkerProcess | None = None
        self._may_start, self._lock = True, threading.Lock()
        self._compiling, self._chores = "", chores

    def wait_for(self, name: str, load: Load) -> Any:
        self._start()
        deadline = time.monotonic() + LONGEST_WAIT
        while self._compiling == name and time.monotonic() < deadline:
            if found := load():
                return found
            with suppress(Exception):  # If it matters, it fails again when its time comes.
                next(self._chores, None)
            time.sleep(POLL)
        return load()

    def _start(self) -> None:
        with self._lock, suppress(OSError, RuntimeError):  # No more processes or threads are allowed.
            may_start, self._may_start = self._may_start, False
            if may_start and shared_memory_limit().size >= LEAST_MEMORY:
                self._process = WorkerProcess({"NUMBA_CACHE_DIR": numba.config.CACHE_DIR}, quiet=True)
                self._listener.start()

    def _listen(self, rehearsal: Rehearsal, arguments: tuple[object, ...]) -> None:
        def note(name: str) -> None:
            self._compiling = name

        assert self._process
        try:
            with suppress(WorkerDied):
                self._process.call(_rehearse, rehearsal, arguments, on_notice=note)
        finally:
            note("")
            self._process.kill()

    def dismiss(self) -> None:
        with self._lock:
            self._may_start = False
        if self._process:
            self._process.kill()
        if self._listener.is_alive():
            self._listener.join()


def _rehearse(rehearsal: Rehearsal, arguments: tuple[object, ...]) -> None:
    """In the understudy: tell the parent of each function before it is compiled."""
    names: list[str] = []

    def tell(name: str, _: Load) -> None:
        names.append(name)
        notify_parent(name)

    with instead_of_compiling(tell):
        known, last_compiled = -1, time.process_time()
        for _ in rehearsal(*arguments):
            if len(names) > known:
                known, last_compiled = len(names), time.process_time()
            if time.process_time() - last_compiled > LONGEST_LULL:
                return
