"""How the kernel is compiled: by Numba, without the GIL, and cached on disk.

Nothing uses ``fastmath``. A function is optimised inside each of its callers, and which copy runs depends on whether
it was compiled just now or loaded from the cache. Were the compiler free to fuse or reorder, the copies could round
differently, and a seed would give other draws on the first run than on the second.
"""

import gc
import hashlib
import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.ccallback import CFunc

from bayes_sfa.numerics.disk_cache import cache_for
from bayes_sfa.numerics.linking import ForCallers, Outermost
from bayes_sfa.waiting import busy

F = TypeVar("F", bound=Callable[..., Any])

_COMPILING = "Compiling, for up to a minute in all. Each part is compiled only once..."
# Numba would inherit any of these that is left unstated from the first caller, which may be PyTensor's.
_OPTIONS = {"error_model": "numpy", "forceinline": False, "fastmath": False}
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from %b\.([\w.]+) import" % _PACKAGE.name.encode(), re.MULTILINE)
#: Compiled code takes functions and constants from these alone, so an edit elsewhere needs no new compilation.
COMPILED_PACKAGES = ("numerics", "model", "inference")


def fingerprint(function: Callable[..., Any]) -> str:
    """A digest of the source files that a compiled function may depend on.

    Numba notices a change only in a cached function's own file, so it could otherwise run a stale copy of a callee.
    """
    return _digest(Path(inspect.getfile(function)))


@cache
def _digest(path: Path) -> str:
    contents = b"".join(source.read_bytes() for source in sorted(dependencies(path)))
    return hashlib.sha256(contents).hexdigest()[:10]


@cache
def dependencies(path: Path) -> frozenset[Path]:
    """A file, and the modules of `COMPILED_PACKAGES` that it imports names from, however indirectly.

    Only top-level lines of the form ``from bayes_sfa.package.module import name`` count, so compiled code must get its
    globals in that way. A test checks that it does.
    """
    found = {path}
    for name in _IMPORT.findall(path.read_bytes()):
        parts = name.decode().split(".")
        if parts[0] in COMPILED_PACKAGES:
            module = _PACKAGE.joinpath(*parts)
            found |= dependencies(module / "__init__.py" if module.is_dir() else module.with_suffix(".py"))
    return frozenset(found)


def _named(function: F) -> F:
    function.__qualname__ = f"{function.__name__}_{fingerprint(function)}"  # the cache file is named after this
    return function


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Numba makes millions of objects that stay in use, and Python would search them for cycles again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _CompilerWithNotice(Outermost):
    """It tells the user why there is a wait. It runs only when the code is not in the disk cache."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        with busy(_COMPILING), _without_garbage_collection():
            result = super().compile_extra(function)
            result.library.get_pointer_to_function(result.fndesc.mangled_name)  # a C function is finished only now
            return result


class _Compiled:
    """A function that is compiled on first use.

    When Python calls it, it is compiled to machine code and cached on disk. When compiled code calls it, it is only
    linked into that caller, as `linking` describes.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self.py_func = _named(function)
        self._options = _OPTIONS | options

    @cached_property
    def _for_python(self) -> Any:
        dispatcher = numba.njit(
            self.py_func, nogil=True, no_cfunc_wrapper=True, pipeline_class=_CompilerWithNotice, **self._options
        )
        dispatcher._cache = cache_for(self.py_func)
        return vars(self).setdefault("_for_python", dispatcher)  # threads that arrive together must share one

    @cached_property
    def _for_callers(self) -> Any:
        return numba.njit(self.py_func, pipeline_class=ForCallers, **self._options)

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self._for_callers)

    def __call__(self, *arguments: Any) -> Any:
        return self._for_python(*arguments)


def compiled(function: F, **options: Any) -> F:
    """Compile a function, with any further options of ``numba.njit``."""
    return cast(F, _Compiled(function, options))


def uncounted(function: F, **options: Any) -> F:
    """Compile a function that allocates nothing, without the slow counting of references to its arrays."""
    return compiled(function, _nrt=False, **options)


def inlined(function: F) -> F:
    """Compile a scalar function into its callers, so that their loops vectorise."""
    return compiled(function, forceinline=True)


@cache
def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function now, with C's calling convention."""
    types = signature.args, signature.return_type
    options = {"error_model": "numpy"}
    native: Any = CFunc(_named(function), types, {}, options, pipeline_class=_CompilerWithNotice)
    native._cache = cache_for(function)
    native.compile()
    return native
