"""One way to compile a hot loop."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile with numba on first use, keep the result on disk, and release the GIL.

    There is no fastmath: it would let results differ between processors.
    """
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    # numba finds a plugin file's cached code by importing its module, which a local file does not have.
    if not function.__module__.startswith("stromata_local_"):
        try:
            dispatcher.enable_caching()
        except RuntimeError:
            return cast(Function, dispatcher)  # No writable folder: compile in each process.
    return cast(Function, dispatcher)


@contextmanager
def when_compiling(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` the first time that something in the block has to be compiled."""

    class Once(event.Listener):  # type: ignore[misc]
        told = False

        def on_start(self, _: object) -> None:
            if not self.told:
                self.told = True
                notify()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Once()):
        yield
