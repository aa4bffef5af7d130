"""One way to compile a hot loop."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile with numba on first use, keep the result on disk, and release the GIL.

    There is no fastmath: it would let results differ between processors.
    """
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    # numba finds a plugin file's cached code by importing its module, which a local file does not have.
    if not function.__module__.startswith("stromata_local_"):
        try:
            dispatcher.enable_caching()
        except RuntimeError:
            return cast(Function, dispatcher)  # No writable folder: compile in each process.
    return cast(Function, dispatcher)
