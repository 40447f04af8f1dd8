"""The ``bayes-sfa`` command.

Each command is a module with ``add_arguments(parser)`` and ``run(args)``. None imports a library before `run`, so
``--help`` answers at once. ``args.dialect`` rewords the library's messages, and ``args.warned`` lists its warnings.
"""

import argparse
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from bayes_sfa.cli import check, fit, init, report, simulate, study
from bayes_sfa.cli.dialect import Dialect
from bayes_sfa.cli.terminal import forgiving_streams, say
from bayes_sfa.errors import DataWarning, Error, FitWarning
from bayes_sfa.version import __version__

__all__ = ["main"]

_COMMANDS = {
    "init": (init, "write a commented model file for a data file"),
    "check": (check, "validate and describe a model and its data, with no fit"),
    "fit": (fit, "fit a model file, or a data file with --formula"),
    "report": (report, "write the HTML report or the tables of a saved fit"),
    "simulate": (simulate, "write simulated data, with each row's true efficiency"),
    "study": (study, "run or resume the paper's Monte Carlo study"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See {self.prog} --help.\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0, 1 for an error, 2 for wrong usage, 130 when interrupted."""
    with forgiving_streams() as out:
        try:
            with _interruptible():
                status = _run(*_parsed(argv))
        except KeyboardInterrupt:
            say("interrupted. No file is half written, and earlier results are as they were.", stream=sys.stderr)
            return 130
        if out.failure and not status:
            say(f"error: Some of the output could not be printed. {_explained(out.failure)}", stream=sys.stderr)
            return 1
        return status


def _parsed(argv: Sequence[str] | None) -> tuple[argparse.Namespace, Dialect]:
    parser = _Parser(prog="bayes-sfa", description="Stochastic frontiers with a self-selected binary treatment.")
    parser.add_argument("--version", action="version", version=f"bayes-sfa {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (module, purpose) in _COMMANDS.items():
        description = f"{purpose[0].upper()}{purpose[1:]}."
        module.add_arguments(commands.add_parser(name, help=purpose, description=description, allow_abbrev=False))
    args = parser.parse_args(argv)
    dialect = Dialect(commands.choices[args.command], commands.choices["fit"])
    dialect.protect(each for value in vars(args).values() for each in (value if isinstance(value, list) else [value]))
    return args, dialect


def _run(args: argparse.Namespace, dialect: Dialect) -> int:
    try:
        with _plain_warnings(dialect) as args.warned:
            args.dialect = dialect
            status: int = _COMMANDS[args.command][0].run(args)
            return status
    except Exception as error:
        if os.environ.get("BAYES_SFA_TRACEBACK"):
            raise
        message = dialect.with_hints(str(error)) if isinstance(error, Error) else _explained(error)
        say(f"error: {message}", stream=sys.stderr)
        return 1


def _explained(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}." if error.filename else f"{error.strerror}."
    if isinstance(error, MemoryError):
        return "Out of memory. Ask for fewer --draws, or use fewer rows."
    return (
        f"{type(error).__name__}: {error}. This is a fault of bayes-sfa and not of your input. "
        "To report it, run again with BAYES_SFA_TRACEBACK=1."
    )


@contextmanager
def _plain_warnings(dialect: Dialect) -> Iterator[list[str]]:
    """Print each warning once, as a line with no file name or source code. Yield the list of our own."""
    seen: set[str] = set()
    ours: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            is_ours = isinstance(message, DataWarning | FitWarning)
            ours.extend([str(message)] * is_ours)
            say(f"warning: {dialect.with_hints(str(message)) if is_ours else message}", stream=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield ours


@contextmanager
def _interruptible() -> Iterator[None]:
    """Let `kill`, which is how a batch system stops a job, clean up as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
