"""How the kernel is compiled: by Numba, without the GIL, and cached on disk.

Nothing uses ``fastmath``. A function is optimised inside each of its callers, and which copy runs depends on whether
it was compiled just now or loaded from the cache. Were the compiler free to fuse or reorder, the copies could round
differently, and a seed would give other draws on the first run than on the second.
"""

import hashlib
import inspect
import re
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.ccallback import CFunc
from numba.core.compiler import Compiler

from bayes_sfa.numerics.disk_cache import cache_for
from bayes_sfa.numerics.linking import ForCallers
from bayes_sfa.waiting import busy

F = TypeVar("F", bound=Callable[..., Any])

_COMPILING = "Compiling, for up to a minute in all. Each part is compiled only once..."
# Numba would take any of these that is unstated from the first caller, which may be PyTensor's.
_OPTIONS = {"error_model": "numpy", "forceinline": False, "fastmath": False}
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from %b\.([\w.]+) import" % _PACKAGE.name.encode(), re.MULTILINE)
#: Compiled code takes functions and constants from these alone, so an edit elsewhere needs no new compilation.
COMPILED_PACKAGES = ("numerics", "model", "inference")


def fingerprint(function: Callable[..., Any]) -> str:
    """A digest of a function's file, and of every file of `COMPILED_PACKAGES` that it imports from, however indirectly.

    Numba notices a change only in a cached function's own file, so it could otherwise run a stale copy of a callee.
    """
    return _digest(Path(inspect.getfile(function)))


@cache
def _digest(path: Path) -> str:
    source = path.read_bytes()
    imported = []
    for name in _IMPORT.findall(source):
        module = _PACKAGE.joinpath(*name.decode().split("."))
        if name.decode().partition(".")[0] in COMPILED_PACKAGES:
            imported.append(_digest(module / "__init__.py" if module.is_dir() else module.with_suffix(".py")))
    return hashlib.sha256(source + "".join(imported).encode()).hexdigest()[:10]


def _named(function: F) -> F:
    function.__qualname__ = f"{function.__name__}_{fingerprint(function)}"  # the cache file is named after this
    return function


class _Announced(Compiler):
    """Numba's own pipeline, which runs only when the disk does not have the code."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        with busy(_COMPILING):
            result = super().compile_extra(function)
            result.library.get_pointer_to_function(result.fndesc.mangled_name)  # a C function is finished only now
            return result


class _Compiled:
    """A function that is compiled on first use: whole and cached if Python calls it, and otherwise into its caller."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self.py_func, self._options = _named(function), _OPTIONS | options

    @cached_property
    def _whole(self) -> Any:
        dispatcher = numba.njit(
            self.py_func, nogil=True, no_cfunc_wrapper=True, pipeline_class=_Announced, **self._options
        )
        dispatcher._cache = cache_for(self.py_func)
        return vars(self).setdefault("_whole", dispatcher)  # threads that arrive together must share one

    @cached_property
    def _part(self) -> Any:
        return numba.njit(self.py_func, pipeline_class=ForCallers, **self._options)

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self._part)

    def __call__(self, *arguments: Any) -> Any:
        return self._whole(*arguments)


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
    types, options = (signature.args, signature.return_type), {"error_model": "numpy"}
    native: Any = CFunc(_named(function), types, {}, options, pipeline_class=_Announced)
    native._cache = cache_for(function)
    native.compile()
    return native
