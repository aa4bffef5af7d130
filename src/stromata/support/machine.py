"""The memory and cores that this process may use, and how it uses them."""

import atexit
import ctypes
import functools
import gc
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

# Containers and batch systems such as Slurm set their limits through Linux's control groups.
OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# `ulimit` counts what Python and the libraries map, used or not. As measured for a small run.
MAPPED_BYTES = {"RLIMIT_AS": ("ulimit -v", 5e8), "RLIMIT_DATA": ("ulimit -d", 2.5e8)}
# At Python's 700, the collector takes an eighth of the time spent importing and compiling.
OBJECTS_BETWEEN_COLLECTIONS = 50_000


class MemoryLimit(NamedTuple):
    size: float
    cause: str

    def __str__(self) -> str:
        return f"{self.cause} {gigabytes(self.size)}"


def gigabytes(size: float) -> str:
    if size < 1e7:
        return f"{math.ceil(size / 1e6)} MB"
    return f"{size / 1e9:,.{2 if size < 1e9 else 1}f} GB"


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *_core_quotas()])


@functools.cache
def _core_quotas() -> list[int]:
    quotas = []
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # Absent, or "max".
                quota, period = (int(word) for name in names for word in (group / name).read_text().split())
                if quota > 0:
                    quotas.append(math.ceil(quota / period))
    return quotas


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folder of this process's group and of all above it, in either version. Any may set a limit.

    A container may see its own group as the top one, under a path that is not there.
    """
    with suppress(OSError, ValueError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                top, own = GROUPS / controller if controllers else GROUPS, Path(path.lstrip("/"))
                yield from (top / group for group in (own, *own.parents))


def shared_memory_limit() -> MemoryLimit:
    """The limit on this process and its workers together."""
    import psutil

    limits = [MemoryLimit(psutil.virtual_memory().total, "this machine has")]
    for group in _groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(MemoryLimit(int((group / name).read_text()), "this container or job is allowed"))
    return min(limits)


def ulimit(name: str = "RLIMIT_AS") -> MemoryLimit:
    with suppress(ImportError):  # Windows.
        import resource

        (command, mapped), size = MAPPED_BYTES[name], resource.getrlimit(getattr(resource, name))[0]
        if size != resource.RLIM_INFINITY:
            return MemoryLimit(max(size - mapped, 0), f"`{command}`, at {gigabytes(size)}, leaves")
    return MemoryLimit(math.inf, "")


def memory_limit() -> MemoryLimit:
    """The limit on one process's arrays."""
    return min(shared_memory_limit(), *map(ulimit, MAPPED_BYTES))


@functools.cache
def machine_memory() -> int:
    """A bound on the size of a file's contents. It is asked for at every read, so it is looked up once."""
    return int(shared_memory_limit().size)


def out_of_memory(error: MemoryError) -> str:
    return f"out of memory{f' ({error})' if str(error) else ''}; {memory_limit()}"


def give_back_freed_memory() -> None:
    """glibc keeps what threads have freed, up to 300 bytes a site after a packing, and later arrays come on top."""
    with suppress(OSError, AttributeError):  # Another C library.
        ctypes.CDLL("libc.so.6").malloc_trim(0)


def collect_less_often() -> None:
    """For the processes that stromata starts itself."""
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # The collections at exit would take a tenth of a short run.


@contextmanager
def collecting_afterwards() -> Iterator[None]:
    """For work that goes on using all that it makes, so that looking for garbage meanwhile would find little."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def importing() -> Iterator[None]:
    """What imports make lives on, so looking for garbage among it would only add a seventh to their time."""
    with collecting_afterwards():
        yield
        gc.freeze()  # There and back leaves all in the oldest generation.
        gc.unfreeze()
