"""Printing text that came from a user's file, on a terminal that may be closed or know few letters."""

import argparse
import errno
import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
# A minus sign above all must not turn into a question mark.
_PLAIN = {"−": "-", "–": "-", "—": "-", "±": "+/-", "“": '"', "”": '"', "’": "'", "×": "x", "·": "-", "²": "^2"}
_PLAIN |= {"≤": "<=", "≥": ">=", "∞": "inf"}


class Forgiving:
    """A stream whose failure stops no work: ``bayes-sfa fit ... | head`` should still write its files."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()  # there is none if it was closed before the start
        #: Why text was lost, unless its reader had merely left.
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        """Write in whatever encoding the stream has."""
        encoding = getattr(self._stream, "encoding", None) or "utf-8"
        spelt = "".join(letter if letter.isascii() else _spelt(letter, encoding) for letter in text)
        self._guarded("write", spelt)
        return len(text)

    def flush(self) -> None:
        """Flush, if the stream still can."""
        self._guarded("flush")

    def _guarded(self, method: str, *text: str) -> None:
        try:
            getattr(self._stream, method)(*text)
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows reports a closed pipe as the second
                self.failure = error
            with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())  # Python flushes once more on leaving


def _spelt(letter: str, encoding: str) -> str:
    return letter if letter.encode(encoding, "ignore").decode(encoding) else _PLAIN.get(letter, "?")


@contextmanager
def forgiving_streams() -> Iterator[Forgiving]:
    """Make both standard streams forgiving, for progress bars and argparse too, and yield the output."""
    out, err = Forgiving(sys.stdout), Forgiving(sys.stderr)
    with redirect_stdout(out), redirect_stderr(err):  # type: ignore[type-var]
        try:
            yield out
        finally:
            out.flush()
            err.flush()


def say(text: str, *, stream: TextIO | None = None) -> None:
    """Print with no control character that could drive the terminal."""
    print(_CONTROL.sub("?", text), file=stream or sys.stdout, flush=True)


def paragraphs(title: str, *parts: Any) -> str:
    """Lay out one section of a command's output."""
    from bayes_sfa.display import text_block

    return text_block(f"{title}\n{'-' * min(len(title), 100)}", *parts).replace("\n\n", "\n", 1) + "\n"


def progress(args: argparse.Namespace, message: str) -> None:
    """Say what is happening, away from the results."""
    if not args.quiet:
        say(message, stream=sys.stderr)
