"""How the kernel is compiled: by Numba, without the GIL, and cached on disk.

Nothing uses ``fastmath``. Numba optimises a function again inside each caller, and which copy runs depends on whether
it was compiled just now or loaded from the cache. Were the compiler free to fuse or reorder, the copies could round
differently, and a seed would give other draws on the first run than on the second.
"""

import hashlib
import inspect
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.ccallback import CFunc

from bayes_sfa.numerics.disk_cache import cache_for

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from %b\.([\w.]+) import" % _PACKAGE.name.encode(), re.MULTILINE)


def fingerprint(function: Callable[..., Any]) -> str:
    """A digest of a function's file, and of every file of the package that it imports from, however indirectly.

    Numba notices a change only in a cached function's own file, so it could otherwise run a stale copy of a callee.
    """
    return _digest(Path(inspect.getfile(function)))


@cache
def _digest(path: Path) -> str:
    source = path.read_bytes()
    modules = (_PACKAGE.joinpath(*name.decode().split(".")) for name in _IMPORT.findall(source))
    imported = [_digest(each / "__init__.py" if each.is_dir() else each.with_suffix(".py")) for each in modules]
    return hashlib.sha256(source + "".join(imported).encode()).hexdigest()[:10]


def _named(function: F) -> F:
    function.__qualname__ += f"_{fingerprint(function)}"  # the cache file is named after this
    return function


def compiled(function: F, **options: Any) -> F:
    """Compile a function, with any further options of ``numba.njit``."""
    dispatcher = numba.njit(_named(function), nogil=True, error_model="numpy", **options)
    dispatcher._cache = cache_for(function)
    return dispatcher


def inlined(function: F) -> F:
    """Compile a scalar function into its callers, so that their loops vectorise."""
    return compiled(function, forceinline=True)


@cache
def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function now, with C's calling convention."""
    native: Any = CFunc(_named(function), (signature.args, signature.return_type), {}, {"error_model": "numpy"})
    native._cache = cache_for(function)
    native.compile()
    return native
