"""Plain threads over compiled functions. Unlike OpenMP they leave nothing behind to hang a worker."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self, TypeVar

from stromata.support.arrays import Array
from stromata.support.errors import InputError
from stromata.support.machine import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

PARTS_A_THREAD = 8

_limit: ContextVar[int | None] = ContextVar("threads", default=None)


@contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    """Use this many threads inside the block. None keeps the present limit."""
    if threads is not None and threads < 1:
        raise InputError(f"threads must be 1 or more, not {threads}")
    token = _limit.set(threads or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def thread_count() -> int:
    return min(_limit.get() or available_cores(), available_cores())


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return `[function(item) for item in items]`, computed on the run's threads.

    It gains only where `function` releases the GIL, as `compiled` ones do.

    Parameters
    ----------
    function : callable
    items : iterable

    Returns
    -------
    list
        The results, in the order of the items.

    Examples
    --------
    >>> stromata.parallel_map(abs, [-1, 2, -3])
    [1, 2, 3]
    """
    items = list(items)
    threads = min(thread_count(), len(items))
    if threads <= 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


class Crew:
    """Threads for many short passes, which would be slowed by starting them anew. They end with the `with` block."""

    def __init__(self) -> None:
        self._count = thread_count()
        self._pool: ThreadPoolExecutor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown()

    def split(self, items: Array, most_parts: int) -> list[Array]:
        count = max(min(PARTS_A_THREAD * self._count, most_parts), 1) if self._count > 1 else 1
        return [items[len(items) * part // count : len(items) * (part + 1) // count] for part in range(count)]

    def run(self, function: Callable[..., None], parts: list[Array], *arguments: Any) -> None:
        """Call `function(part, *arguments)` for all the parts. Whichever thread is free takes the next."""
        if len(parts) == 1:
            return function(parts[0], *arguments)
        self._pool = self._pool or ThreadPoolExecutor(self._count - 1)
        waiting = deque(parts)

        def work() -> None:
            while True:
                try:
                    part = waiting.popleft()
                except IndexError:
                    return
                function(part, *arguments)

        others = [self._pool.submit(work) for _ in range(min(self._count, len(parts)) - 1)]
        work()
        for each in others:
            each.result()

    def run_passes(self, function: Callable[..., None], passes: range, parts: list[Array], *arguments: Any) -> None:
        """Its last two arguments are the first and last pass to do. None begins until the one before has ended."""
        if len(parts) == 1:
            return function(parts[0], *arguments, passes[0], passes[-1])
        for number in passes:
            self.run(function, parts, *arguments, number, number)


def spans(count: int, length: int) -> list[tuple[int, int]]:
    """Cut `range(count)` into (start, stop) pieces that do not depend on the number of threads."""
    return [(start, min(start + length, count)) for start in range(0, count, length)]
