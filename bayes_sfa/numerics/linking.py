"""Compiling a function that only other compiled code calls.

Numba would optimise every function and make machine code of it, and then do both again inside each caller, and inside
each of theirs. Only the outermost copy ever runs, so here a callee is left as unoptimised LLVM code, which
its caller links in and compiles.
"""

from collections.abc import Callable
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unfinished(JITCodeLibrary):
    """A code library that skips optimisation. If Numba renames one of these steps, it runs, which costs only time."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class ForCallers(Compiler):
    """The ``pipeline_class`` of a callee. The result has no machine code, so Python must not call it."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state, context = self.state, self.state.targetctx
        state.flags.no_compile = state.flags.no_cpython_wrapper = state.flags.no_cfunc_wrapper = True
        state.library = _Unfinished(context.codegen(), function.__qualname__)
        result = super().compile_extra(function)
        key = object().__sizeof__  # Numba files a function under its entry point, which may be any built-in method
        context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)
