"""Spare numba the work that nothing uses.

It gives every function a wrapper for Python, optimises it together with all that it calls, and makes machine code of
it. So a callee is done again at each level above it. Here it stays in LLVM's own language until it is linked into a
function that Python calls. The same goes for what numba itself writes in Python, such as `np.zeros` and `max`.
"""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba.core import event

from stromata.support.machine import collecting_afterwards
from stromata.support.private_parts import private_parts, require

LOSS = "compiling takes longer"
# Starts the symbol of each function that numba compiles from Python.
NUMBA_FUNCTION = "_ZN"


def take_shortcuts(compiler: Any) -> None:
    """For a function that Python calls, or that is called by its address."""
    with private_parts(LOSS):
        require(compiler._compiler, "pipeline_class")
        compiler._compiler.pipeline_class = _pipelines()[0]


def give_callers_a_twin(dispatcher: Any, options: dict[str, Any]) -> None:
    """Compiled callers get a twin, of which no machine code is made, and nothing is kept on disk."""
    with private_parts(LOSS):
        require(dispatcher, "get_call_template", "get_overload")
        pipeline = _pipelines()[1]

        @functools.cache
        def twin() -> Any:
            return numba.njit(pipeline_class=pipeline, **options)(dispatcher.py_func)

        def template_for(kinds: Any, named: Any) -> Any:
            # Else it is compiled again for each constant integer that a caller gives it.
            return twin().get_call_template(tuple(map(numba.types.unliteral, kinds)), named)

        dispatcher.get_call_template = template_for
        dispatcher.get_overload = lambda signature: twin().get_overload(signature)


@functools.cache
def _pipelines() -> tuple[Any, Any]:
    """numba's compiler for a function that is called from outside, and for a callee."""
    from numba.core.compiler import Compiler
    from numba.core.cpu import CPUContext

    require(Compiler, "compile_extra")
    require(CPUContext, "subtarget", "create_cpython_wrapper", "create_cfunc_wrapper", "get_executable")
    require(CPUContext, "get_abi_sizeof", "make_array")
    library, callee_library = _libraries()

    class Entry(Compiler):  # type: ignore[misc]
        library_class = library

        def compile_extra(self, function: Callable[..., Any]) -> Any:
            context = self.state.targetctx
            self.state.targetctx = context.subtarget(**self.replacements(context))
            self.state.library = self.library_class(context.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            with event.install_listener("numba:compile", _Helpers()), collecting_afterwards():
                return super().compile_extra(function)

        def replacements(self, context: Any) -> dict[str, Any]:
            return _remembered(context.codegen())

    class Callee(Entry):
        library_class = callee_library

        def replacements(self, context: Any) -> dict[str, Any]:
            def executable(code: Any, *rest: Any) -> Any:
                # numba files a callee under its executable, and never calls that. Any built-in method will do.
                return context.get_executable(code, *rest) if code.uses_python else code.__sizeof__

            wrappers = dict.fromkeys(["create_cpython_wrapper", "create_cfunc_wrapper"], lambda *_, **__: None)
            return {**super().replacements(context), **wrappers, "get_executable": executable}

    return Entry, Callee


class _Helpers(event.Listener):  # type: ignore[misc]
    """Treat numba's own functions as callees. It marks them as ones that Python never calls."""

    def on_start(self, start: Any) -> None:
        with private_parts(LOSS):
            if (dispatcher := start.data["dispatcher"]).targetoptions.get("no_cpython_wrapper"):
                dispatcher._compiler.pipeline_class = _pipelines()[1]

    def on_end(self, _: object) -> None:
        pass


@functools.cache
def _remembered(_: object) -> dict[str, Any]:
    """For each use of an array, numba makes a class, and has LLVM parse a module to learn the size of an item."""
    from numba.core.registry import cpu_target

    return {
        name: functools.cache(getattr(cpu_target.target_context, name)) for name in ("get_abi_sizeof", "make_array")
    }


def _libraries() -> tuple[Any, Any]:
    from numba.core.codegen import JITCodeLibrary

    require(JITCodeLibrary, "add_ir_module", "enable_object_caching")
    require(JITCodeLibrary, "_optimize_functions", "_optimize_final_module", "_finalize_final_module")

    class Library(JITCodeLibrary):  # type: ignore[misc]
        def _optimize_functions(self, module: Any) -> None:
            """numba does this first round even for a function that is only declared. A wrapper needs it no more."""
            with suppress(AttributeError, TypeError):  # An older numba sets them up once.
                module.data_layout = self._codegen._data_layout
                for function in module.functions if module.name != "wrapper" else ():
                    if not function.is_declaration:
                        passes, builder = self._codegen._function_pass_manager()
                        passes.run(function, builder)
                return
            super()._optimize_functions(module)

        def _optimize_final_module(self) -> None:
            """LLVM may rely on what a callee does, and change its arguments, only if no other copy can replace it."""
            for function in self._final_module.functions:
                if function.linkage == Linkage.linkonce_odr and function.name.startswith(NUMBA_FUNCTION):
                    function.linkage = Linkage.internal
            super()._optimize_final_module()

    class CalleeLibrary(Library):
        # One that prints, say, finds Python's objects through its own machine code.
        uses_python = False

        def add_ir_module(self, module: Any) -> None:
            self.uses_python |= any(function.name.startswith("Py") for function in module.functions)
            super().add_ir_module(module)

        def _optimize_final_module(self) -> None:
            if self.uses_python:
                super()._optimize_final_module()

        def _finalize_final_module(self) -> None:
            if self.uses_python:
                super()._finalize_final_module()
            self._finalized = True

    return Library, CalleeLibrary
