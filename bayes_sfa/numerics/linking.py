"""Compiling a function that only other compiled code calls.

Numba would optimise every function and make machine code of it, and then do both again inside each caller, and inside
each of theirs. Only the outermost copy ever runs, so a callee is left here as LLVM's source for its caller to finish.
"""

from collections.abc import Callable
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unfinished(JITCodeLibrary):
    """If Numba renames one of these steps, it runs again, which costs only time."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class ForCallers(Compiler):
    """The ``pipeline_class`` of a callee. Python must not call what it makes."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state, context = self.state, self.state.targetctx
        state.flags.no_compile = state.flags.no_cpython_wrapper = state.flags.no_cfunc_wrapper = True
        state.library = _Unfinished(context.codegen(), function.__qualname__)
        result = super().compile_extra(function)
        key = object().__sizeof__  # Numba files a function under its entry point, which may be any built-in method
        context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)
