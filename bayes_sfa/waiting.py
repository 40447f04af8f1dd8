"""The waits that have no progress bar, such as importing and compiling: saying what they are, and shortening them."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

_wanted: ContextVar[bool | None] = ContextVar("wanted", default=None)
_line = ContextVar("line", default="")


@contextmanager
def announcing(wanted: bool) -> Iterator[None]:
    """Follow a user's ``progressbar=``. Where there is none, waits are announced only in a terminal or a notebook."""
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


def _replace(old: str, new: str) -> None:
    """Overwrite the status line on standard error."""
    with suppress(AttributeError, OSError, ValueError):  # a program may have no standard error
        wanted = _wanted.get()
        if wanted is None:
            wanted = sys.stderr.isatty() or "ipykernel" in sys.modules
        if wanted:
            sys.stderr.write(f"\r{' ' * len(old)}\r{new}")
            sys.stderr.flush()


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """Run the garbage collector less often.

    Importing and compiling make millions of lasting objects, and take a fifth longer if it keeps searching them.
    """
    young, middle, old = gc.get_threshold()
    if young:  # a threshold of 0 means that the user has turned collection off
        gc.set_threshold(max(young, 100_000), max(middle, 100), old)
    try:
        yield
    finally:
        gc.set_threshold(young, middle, old)


@contextmanager
def busy(text: str) -> Iterator[None]:
    """Show a line of `text` for as long as the block runs."""
    before = _line.get()
    token = _line.set(text)
    _replace(before, text)
    try:
        with collecting_seldom():
            yield
    finally:
        _line.reset(token)
        _replace(text, before)
