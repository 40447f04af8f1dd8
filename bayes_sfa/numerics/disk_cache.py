"""A disk cache of compiled code that is safe to share between processes. A lost or damaged file is compiled again.

Numba's own store numbers a function's files in an index. Two processes that compile two signatures at once take the
same number, and a later one then runs the wrong code. It also loads a damaged file, and raises on a full disk.
"""

import hashlib
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.serialize import dumps

from bayes_sfa.cache_folders import private_folder


@dataclass(frozen=True)
class _Files:
    """One file for each signature and processor, with no index: a SHA-256, and then the key and the code."""

    folder: Path
    stem: str

    def _path(self, key: Any) -> Path:
        name = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()[:12]
        return self.folder / f"{self.stem}.{name}.nbc"

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        stored, code = pickle.loads(content[32:])
        return code if stored == key else None

    def save(self, key: Any, code: Any) -> None:
        content = dumps((key, code))
        temporary = self.folder / f"{uuid.uuid4().hex[:16]}.tmp"
        try:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
            temporary.replace(self._path(key))
        finally:
            temporary.unlink(missing_ok=True)

    def flush(self) -> None:
        """Numba calls this before it compiles again. The files' names already follow the source."""


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(Path(self.cache_path), self._impl.filename_base)

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)


def cache_for(function: Callable[..., Any]) -> Any:
    """A function's cache: in the folder that Numba chooses, or else in a private one, or else nowhere."""
    with suppress(RuntimeError):  # Numba raises this when it has no folder to write in
        return _Cache(function)
    usual = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(private_folder() / "numba")
        return _Cache(function)
    except (OSError, RuntimeError):
        return NullCache()
    finally:
        numba.config.CACHE_DIR = usual
