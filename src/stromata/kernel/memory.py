"""The machine's memory: refuse a lattice that it cannot hold, and give back what is freed."""

import ctypes
from contextlib import suppress
from pathlib import Path
from typing import cast

import numpy as np

from stromata.kernel.components import Geometry
from stromata.kernel.scenario import Choice, declarations_of

# The peak while a lattice is built, as measured by the benchmarks.
BYTES_PER_SITE = {2: 200, 3: 380}
MOST_SITES = 2**31 - 2
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_memory() -> int:
    import psutil

    limits = [psutil.virtual_memory().total]
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # Absent, or "max".
            limits.append(int(Path(path).read_text()))
    return min(limits)


def give_back_freed_memory() -> None:
    """glibc keeps what threads have freed, up to 300 bytes a site after a packing, and later arrays come on top."""
    with suppress(OSError, AttributeError):  # Another C library.
        ctypes.CDLL("libc.so.6").malloc_trim(0)


def memory_needed(choices: tuple[Choice, ...]) -> float:
    geometry, fields = cast(Geometry, choices[0].component), declarations_of(choices)[0]
    # A field is held twice: as it is, and as it was on the first day, which saved days are compared with.
    field_bytes = sum(2 * np.dtype(field.dtype).itemsize for field in fields if field.on != "world")
    own_bytes = sum(choice.component.bytes_per_site[geometry.dimensions - 2] for choice in choices)
    return geometry.site_count() * (BYTES_PER_SITE[geometry.dimensions] + field_bytes + own_bytes)


def check_memory(choices: tuple[Choice, ...]) -> None:
    sites = cast(Geometry, choices[0].component).site_count()
    needed, available = memory_needed(choices), machine_memory()
    if needed > available or sites > MOST_SITES:
        limit = (
            f"this machine has {available / 1e9:,.1f} GB"
            if needed > available
            else f"the limit is {MOST_SITES:,} sites"
        )
        raise ValueError(
            f"about {sites:,.0f} sites would need {needed / 1e9:,.1f} GB of memory, and {limit};"
            " make the box smaller or spacing_um larger"
        )
