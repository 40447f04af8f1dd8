"""Waits, such as importing, compiling and sampling: showing how they go, and shortening them.

A terminal or a notebook gets one line that is redrawn. A log would keep every redrawing, so it gets a few whole lines.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from time import monotonic
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

_wanted: ContextVar[bool | None] = ContextVar("wanted", default=None)
_line = ContextVar("line", default="")
_logged: ContextVar[set[str]] = ContextVar("logged")

# In seconds. The gap between two lines of a log doubles from the first to the longest.
_FIRST_GAP, _LONGEST_GAP = 5, 3600
_LOG_FORMAT = "{desc}: {percentage:.0f}% {n_fmt}/{total_fmt} [{elapsed}<{remaining}, {rate_fmt}]"
_LOST = AttributeError, OSError, ValueError  # a program may have no standard error, or its reader may have gone


def can_redraw() -> bool:
    """Whether standard error goes to a terminal or a notebook."""
    with suppress(*_LOST):
        return sys.stderr.isatty() or "ipykernel" in sys.modules or "marimo" in sys.modules
    return False


def _write(text: str) -> None:
    with suppress(*_LOST):
        sys.stderr.write(text)
        sys.stderr.flush()


def progress_bar(label: str | None, total: int, unit: str = "it") -> "tqdm":
    """A bar on standard error, which shows nothing if it has no label. Every bar of the package is made here."""
    from tqdm import tqdm

    if can_redraw():
        return tqdm(desc=label, total=total, unit=unit, disable=label is None)
    return tqdm(desc=label, total=total, unit=unit, disable=label is None, file=_Log(), bar_format=_LOG_FORMAT)


class _Log:
    """Takes every redrawing of a bar, and passes on a few, ever further apart, and the last."""

    def __init__(self) -> None:
        self._unwritten = ""
        self._gap = _FIRST_GAP
        self._due = monotonic() + self._gap

    def write(self, text: str) -> None:
        self._unwritten = text.strip() or self._unwritten
        if self._unwritten and (text == "\n" or monotonic() >= self._due):  # a bar ends its line when it closes
            _write(f"{self._unwritten}\n")
            self._unwritten = ""
            self._gap = min(2 * self._gap, _LONGEST_GAP)
            self._due = monotonic() + self._gap

    def flush(self) -> None:
        """Each line is flushed as it is written."""


@contextmanager
def announcing(wanted: bool) -> Iterator[None]:
    """Follow a user's ``progressbar=``. Where there is none, waits are announced only in a terminal or a notebook."""
    token, logged = _wanted.set(wanted), _logged.set(set())
    try:
        yield
    finally:
        _wanted.reset(token)
        _logged.reset(logged)


def _replace(old: str, new: str) -> None:
    """Overwrite the status line on standard error. A log is told of each kind of wait once."""
    wanted = _wanted.get()
    if can_redraw():
        if wanted is None or wanted:
            _write(f"\r{' ' * len(old)}\r{new}")
    elif wanted and new and new not in _logged.get():
        _logged.get().add(new)
        _write(f"{new}\n")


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
