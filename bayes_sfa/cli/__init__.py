"""The ``bayes-sfa`` command.

Each command is a module with ``add_arguments(parser)`` and ``run(args)``. None imports a library before `run`, so
``--help`` answers at once. Besides the options, ``args`` has ``dialect``, which writes the package's messages for the
command line, and ``warned``, the list of the findings that have been printed as warnings so far.
"""

from __future__ import annotations

import argparse
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn

from bayes_sfa.cli import check, fit, init, report, simulate, study
from bayes_sfa.cli.dialect import Dialect
from bayes_sfa.cli.options import with_files_moved_forward
from bayes_sfa.cli.signals import interruptible
from bayes_sfa.cli.terminal import fail_safe_streams, say
from bayes_sfa.errors import Error, PackageWarning
from bayes_sfa.text import capitalised
from bayes_sfa.version import __version__

if TYPE_CHECKING:
    from bayes_sfa.findings import Finding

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
    with fail_safe_streams() as stdout:
        try:
            with interruptible():
                status = _run(_parse(argv))
        except KeyboardInterrupt:
            say("interrupted. No file is half written, and earlier results are as they were.", stream=sys.stderr)
            return 130
        if stdout.failure and not status:
            say(f"error: Some of the output could not be printed. {_explain(stdout.failure)}", stream=sys.stderr)
            return 1
        return status


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(prog="bayes-sfa", description="Stochastic frontiers with a self-selected binary treatment.")
    parser.add_argument("--version", action="version", version=f"bayes-sfa {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (module, purpose) in _COMMANDS.items():
        description = f"{capitalised(purpose)}."
        module.add_arguments(commands.add_parser(name, help=purpose, description=description, allow_abbrev=False))
    args = parser.parse_args(with_files_moved_forward(sys.argv[1:] if argv is None else list(argv)))
    args.dialect = Dialect(commands.choices[args.command], commands.choices["fit"])
    return args


def _run(args: argparse.Namespace) -> int:
    """Run the command. Whatever it raises becomes one line on the error stream."""
    from bayes_sfa.parallel import one_thread  # not at the top, so that --help imports no numerical library

    command, _ = _COMMANDS[args.command]
    try:
        # The work is spread over the cores by other means, and BLAS's idle threads would spin beside it.
        with _warnings_as_lines(args.dialect) as warned, one_thread("blas"):
            args.warned = warned
            status: int = command.run(args)
            return status
    except Exception as error:
        if os.environ.get("BAYES_SFA_TRACEBACK"):
            raise
        text = args.dialect.with_hints(error.message) if isinstance(error, Error) else _explain(error)
        say(f"error: {text}", stream=sys.stderr)
        return 1


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}." if error.filename else f"{error.strerror}."
    if isinstance(error, MemoryError):
        return "Out of memory. Ask for fewer --draws, or use fewer rows."
    return (
        f"{type(error).__name__}: {error}. This is a fault of bayes-sfa and not of your input. "
        "To report it, set the environment variable BAYES_SFA_TRACEBACK to 1 and run again."
    )


@contextmanager
def _warnings_as_lines(dialect: Dialect) -> Iterator[list[Finding]]:
    """Print each warning once, as a line with no file name or source code. Yield the findings behind them."""
    printed: set[str] = set()
    findings: list[Finding] = []

    def show(warning: Warning | str, *_: object, **__: object) -> None:
        if str(warning) in printed:
            return
        printed.add(str(warning))
        text = str(warning)
        if isinstance(warning, PackageWarning):
            text = dialect.with_hints(warning.message, warning.finding)
            if warning.finding is not None:
                findings.append(warning.finding)
        say(f"warning: {text}", stream=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", PackageWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield findings
