"""Plain threads over compiled functions. Unlike OpenMP they leave nothing behind to hang a worker."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from stromata.support.errors import InputError
from stromata.support.machine import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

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


def spans(count: int, length: int) -> list[tuple[int, int]]:
    """Cut `range(count)` into (start, stop) pieces that do not depend on the number of threads."""
    return [(start, min(start + length, count)) for start in range(0, count, length)]
