"""Keep compiled code on disk. This leans on private parts of numba, and does without a cache if they have changed."""

import functools
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba

from stromata.support.ingredients import Overload, is_fixed, stamp_of
from stromata.support.private_parts import private_parts, require
from stromata.support.shortcuts import take_shortcuts

LOSS = "each start compiles afresh"

# Gives a function's code from the disk, or None.
Load = Callable[[], Any]
_sources: list[Callable[[str, Load], Any]] = []


@contextmanager
def instead_of_compiling(source: Callable[[str, Load], Any]) -> Iterator[None]:
    """If one of stromata's functions is not on disk, ask `source(name, load)` for it. None means to compile it."""
    _sources.append(source)
    try:
        yield
    finally:
        _sources.remove(source)


def keep_on_disk(compiler: Any, function: Callable[..., Any], *, needs_all_of_numba: bool) -> None:
    """Give a cache to what compiles the function.

    Before it loads cached code, numba imports all that it could compile, SciPy's linear algebra too. That takes a
    third of a short run, and plain loops need none of it.
    """
    with private_parts(LOSS), suppress(RuntimeError, OSError):  # No writable folder: compile in each process.
        require(compiler, "_cache")
        compiler._cache = _cache_class()(function, needs_all_of_numba)


def cached_callback(function: Callable[..., Any], signature: Any, options: dict[str, Any]) -> Any:
    """As `numba.cfunc`, which compiles before it can be given a cache."""
    with private_parts(LOSS):
        from numba.core.ccallback import CFunc

        callback = CFunc(function, (signature.args, signature.return_type), {}, dict(options))
        take_shortcuts(callback)
        keep_on_disk(callback, function, needs_all_of_numba=False)
        callback.compile()
        return callback
    return numba.cfunc(signature, **options)(function)


def _overloads() -> list[Overload]:
    from numba.core.typing.templates import _OverloadAttributeTemplate, _OverloadFunctionTemplate, builtin_registry

    # `issubclass` of an abstract class asks all of its thousand subclasses.
    functions = [each for each in builtin_registry.functions if _OverloadFunctionTemplate in each.__mro__]
    attributes = [each for each in builtin_registry.attributes if _OverloadAttributeTemplate in each.__mro__]
    return [(each.key, each._overload_func) for each in functions] + [
        (each._attr, each._overload_func) for each in attributes
    ]


@functools.cache
def _cache_class() -> Any:
    from numba.core.caching import FunctionCache, IndexDataCacheFile
    from numba.core.runtime import rtsys

    class Cache(FunctionCache):  # type: ignore[misc]
        """Its files bear a stamp of all that is built into the code. Without a stamp, nothing is loaded or saved."""

        def __init__(self, function: Callable[..., Any], needs_all_of_numba: bool) -> None:
            super().__init__(function)
            self._function, self._needs_all_of_numba = function, needs_all_of_numba

        @functools.cached_property
        def _stamp(self) -> str:
            """Made on first use, when the function's module has all of its names."""
            with private_parts(LOSS), suppress(OSError, ValueError):  # A callee has no file, or is not yet defined.
                # A plugin that overloads an operator must not make plain loops compile again.
                overloads = [each for each in _overloads() if self._needs_all_of_numba or not is_fixed(each[0])]
                stamp = stamp_of(self._function, overloads)
                require(self, "_cache_file")
                self._cache_file = IndexDataCacheFile(self.cache_path, f"{self._impl.filename_base}.{stamp}", stamp)
                # numba numbers the files. Two processes that save at once could pair a signature with another's code.
                self._cache_file._data_name = lambda _: f"{self._impl.filename_base}.{stamp}.{uuid.uuid4().hex[:8]}.nbc"
                return stamp
            return ""

        def load_overload(self, signature: Any, context: Any) -> Any:
            with private_parts(LOSS):
                if self._needs_all_of_numba:
                    context.refresh()
                else:
                    rtsys.initialize(context)
                if not self._stamp:
                    return None
                load = functools.partial(self._intact, self._load_overload, signature, context)
                found = load()
                for source in () if found or self._needs_all_of_numba else _sources[:1]:
                    found = source(f"{self._function.__module__}.{self._function.__qualname__}{signature}", load)
                return found
            return None

        def _intact(self, load: Callable[..., Any], *arguments: Any) -> Any:
            try:
                return load(*arguments)
            except Exception:  # A file that was cut short can fail in any way that pickle can.
                with suppress(OSError):
                    self.flush()
            return None

        def save_overload(self, signature: Any, result: Any) -> None:
            with private_parts(LOSS), suppress(OSError):  # A full disk costs only the next start's time.
                if self._stamp:
                    self._remove_outdated()
                    super().save_overload(signature, result)

        def _remove_outdated(self) -> None:
            """Its files of any line number, Python version and stamp. Closures share a name, so theirs are kept."""
            name = self._impl.filename_base.rpartition("-")[0]
            for path in () if self._function.__closure__ else Path(self.cache_path).glob(f"{name}-*.nb[ic]*"):
                if self._stamp not in path.name:
                    path.unlink(missing_ok=True)

    return Cache
