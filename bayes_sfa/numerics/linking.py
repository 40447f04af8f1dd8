"""Compiling with less repeated work than Numba's own pipeline does.

Numba would optimise every function and make machine code of it, and then do both again inside each caller, and inside
each of theirs. Only the outermost copy ever runs, so here a callee is left as LLVM code that is barely optimised and
that holds none of its own callees. The outermost function links them all in, and compiles them together.

The libraries override private steps of Numba's. If Numba renames one of these, its own runs, which costs only time.
No choice here changes a result, since LLVM may neither reorder nor fuse arithmetic.
"""

import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

F = TypeVar("F", bound=Callable[..., Any])


class _Unfinished(JITCodeLibrary):
    """A code library that is neither optimised nor turned into machine code."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Callee(_Unfinished):
    """One function's code. What it calls is only listed, until a library of Numba's own links this one in."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.needs: dict[Any, None] = {}  # an ordered set of the libraries that it calls, however indirectly

    def add_linking_library(self, library: Any) -> None:
        if not hasattr(JITCodeLibrary, "_get_module_for_linking"):
            super().add_linking_library(library)
            return
        self.needs[library] = None
        if isinstance(library, _Callee):
            self.needs |= library.needs

    def _optimize_final_module(self) -> None:
        """Move variables from memory to registers. That is quick, and leaves far less code for callers to copy."""
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(self._final_module, self._codegen._pass_builder())

    def _get_module_for_linking(self) -> Any:
        return self._with_callees._get_module_for_linking()

    @cached_property
    def _with_callees(self) -> _Unfinished:
        whole = _Unfinished(self.codegen, self.name)
        for library in (self, *self.needs):
            if isinstance(library, _Callee):
                whole.add_llvm_module(library._final_module.clone())
            else:
                whole.add_linking_library(library)
        return whole


class _NotUnrolled(JITCodeLibrary):
    """A function with all its callees, optimised as `not_unrolled` describes."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self._callees = _Callee(codegen, name)  # gathered in one, so that those they share are linked in once

    def add_linking_library(self, library: Any) -> None:
        if isinstance(library, _Callee):
            self._callees.add_linking_library(library)
        else:
            super().add_linking_library(library)

    def finalize(self) -> None:
        if self._callees.needs:
            super().add_linking_library(self._callees)
        super().finalize()

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        options = binding.create_pipeline_tuning_options(speed_level=3)
        options.loop_vectorization, options.slp_vectorization, options.loop_unrolling = True, False, False
        builder = binding.create_pass_builder(self._codegen._tm, options)
        # Counts of references would stop loops from vectorising, so those of inlined functions are removed first.
        first = binding.create_new_module_pass_manager()
        first.add_always_inliner_pass()
        first.add_sroa_pass()
        first.add_instruction_combine_pass()
        first.add_simplify_cfg_pass()
        for passes in (first, builder.getModulePassManager()):
            passes.add_refprune_pass()
            passes.run(self._final_module, builder)


class _LeanCompiler(Compiler):
    """Numba's pipeline, without two slow passes that would find nothing to do.

    One fuses arithmetic on whole arrays, where our code has loops. The other inlines nested functions.
    """

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self._skipped = {"NopythonRewrites"}
        if not any(map(inspect.iscode, function.__code__.co_consts)):
            self._skipped.add("InlineClosureLikes")
        return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [entry for entry in pipeline.passes if entry[0].__name__ not in self._skipped]
            pipeline.finalize()
        return pipelines


class ForCallers(_LeanCompiler):
    """The ``pipeline_class`` of a callee. The result has no machine code, so Python must not call it."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state, context = self.state, self.state.targetctx
        state.flags.no_compile = state.flags.no_cpython_wrapper = state.flags.no_cfunc_wrapper = True
        state.library = _Callee(context.codegen(), function.__qualname__)
        result = super().compile_extra(function)
        key = object().__sizeof__  # Numba files a function under its entry point, which may be any built-in method
        context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


def not_unrolled(function: F) -> F:
    """Mark an outermost function whose loops, and those of its callees, are to be vectorised but not unrolled.

    That saves a quarter of LLVM's time, and a loop over a block that is unrolled first may never be vectorised.
    It does not suit the quadrature, which then takes a third longer or more.
    """
    vars(function)["unroll"] = False
    return function


class Outermost(_LeanCompiler):
    """The ``pipeline_class`` of a function that Python or C calls."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        if not getattr(function, "unroll", True):
            self.state.library = _NotUnrolled(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        return super().compile_extra(function)
