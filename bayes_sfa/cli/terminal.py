"""Printing text that came from a user's file, on a terminal that may be closed or unable to show every character."""

import argparse
import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

from bayes_sfa.characters import encodable, legible


class FailSafeStream:
    """A stream whose failure stops no work: ``bayes-sfa fit ... | head`` should still write its files."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()  # there is none if it was closed before the start
        #: Why text was lost, unless the cause was only a closed pipe.
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        """Write in whatever encoding the stream has."""
        self._call("write", encodable(text, self._stream))
        return len(text)

    def flush(self) -> None:
        """Flush, if the stream still can."""
        self._call("flush")

    def _call(self, method: str, *text: str) -> None:
        try:
            getattr(self._stream, method)(*text)
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows reports a closed pipe as the second
                self.failure = error
            with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())  # Python flushes once more on leaving


@contextmanager
def fail_safe_streams() -> Iterator[FailSafeStream]:
    """Wrap both standard streams, for progress bars and argparse too, and yield the standard output."""
    out, err = FailSafeStream(sys.stdout), FailSafeStream(sys.stderr)
    with redirect_stdout(out), redirect_stderr(err):  # type: ignore[type-var]
        try:
            yield out
        finally:
            out.flush()
            err.flush()


def say(text: str, *, stream: TextIO | None = None) -> None:
    """Print with no control character that could drive the terminal."""
    print(legible(text, "?"), file=stream or sys.stdout, flush=True)


def paragraphs(title: str, *parts: Any) -> str:
    """Lay out one section of a command's output."""
    from bayes_sfa.display import text_block

    underline = "-" * min(len(title), 100)
    section = text_block(f"{title}\n{underline}", *parts)
    return section.replace("\n\n", "\n", 1) + "\n"  # no empty line under the title


def progress(args: argparse.Namespace, message: str) -> None:
    """Say what is happening on the error stream, apart from the results."""
    if not args.quiet:
        say(message, stream=sys.stderr)
