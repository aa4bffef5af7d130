"""One way to compile a hot loop."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, event
from numba.extending import intrinsic

from stromata.support.code_cache import cached_callback, keep_on_disk
from stromata.support.shortcuts import give_callers_a_twin, take_shortcuts

Function = TypeVar("Function", bound=Callable[..., Any])
# Starts the module name of a plugin file. numba finds cached code by importing its module, which these do not have.
LOCAL_MODULE = "stromata_local_"
# How many items early a loop should `prefetch`.
LOOK_AHEAD = 8
OWN_PACKAGES = ("stromata", "stromata_default", "stromata_extra")
# numba compiles a function again for each kind of integer that it is given, and its own `int` keeps the kind.
signed = cast(Callable[[Any], int], np.int64)


def compiled(function: Function) -> Function:
    """Compile with numba on first use, keep the result on disk, and release the GIL.

    There is no fastmath: it would let results differ between processors.

    Parameters
    ----------
    function : callable
        Loops over arrays and numbers, in the part of Python that numba knows.

    Returns
    -------
    callable
        The same function, compiled.

    Examples
    --------
    >>> @stromata.compiled
    ... def twice(number):
    ...     return 2 * number
    >>> twice(21)
    42
    """
    return _compiled(function)


def compiled_in_place(function: Function) -> Function:
    """Like `compiled`, for a function that makes and returns no array.

    It counts no references to arrays, which in a function that is called for each site can take most of the time.

    Parameters
    ----------
    function : callable
        Loops that only read and write the arrays that they are given.

    Returns
    -------
    callable
        The same function, compiled.

    Examples
    --------
    >>> @stromata.compiled_in_place
    ... def last_of(values):
    ...     return values[len(values) - 1]
    >>> last_of(np.arange(3))
    2
    """
    return _compiled(function, _nrt=False, forceinline=True)


def compiled_callee(function: Function) -> Function:
    """Like `compiled_in_place`, for one that is too long to be copied into each of its callers."""
    return _compiled(function, _nrt=False, forceinline=False)


def _compiled(function: Function, **choices: bool) -> Function:
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **choices}
    dispatcher = numba.njit(**options)(function)
    is_own = function.__module__.partition(".")[0] in OWN_PACKAGES
    if is_own:
        take_shortcuts(dispatcher)
        if function.__name__ not in function.__code__.co_names:  # numba would not see that a twin calls itself.
            give_callers_a_twin(dispatcher, options)
    if not function.__module__.startswith(LOCAL_MODULE):
        keep_on_disk(dispatcher, function, needs_all_of_numba=not is_own)
    return cast(Function, dispatcher)


def address_of(function: Callable[[Any, int, int], int], bundle: Any) -> int:
    """Compile a function of a bundle and two integers, for `call_at`.

    Its caller does not hold its code, so a model that never needs it does not wait for it to be compiled.
    """
    return _callback(function, bundle._numba_type_).address


@functools.cache
def _callback(function: Callable[..., int], bundle_type: Any) -> Any:
    signature = numba.int64(bundle_type, numba.int64, numba.int64)
    return cached_callback(function, signature, {"error_model": "numpy", "_nrt": False})


@intrinsic  # type: ignore[untyped-decorator]
def call_at(typing_context: Any, address: Any, bundle: Any, first: Any, second: Any) -> Any:
    """In compiled code, `call_at(address_of(function, bundle), bundle, 1, 2)` is `function(bundle, 1, 2)`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [each.type for each in arguments[1:]])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return numba.int64(numba.int64, bundle, numba.int64, numba.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """In compiled code, `prefetch(array, index)` starts to fetch that entry from memory, and does not wait for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        entry = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        read, keep_near, is_data = (ir.IntType(32)(value) for value in (0, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[read.type] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(entry, cgutils.voidptr_t), read, keep_near, is_data])

    return numba.void(array, numba.int64), generate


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
