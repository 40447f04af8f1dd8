"""Writing a command's files so that a failure costs no earlier result and leaves no half-written one."""

from __future__ import annotations

import argparse
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_sfa.cli.terminal import say
from bayes_sfa.errors import Error

if TYPE_CHECKING:
    from bayes_sfa.report.account import Account


def claim(paths: Iterable[Path], overwrite: bool) -> bool:
    """Before any work, refuse files that could not or may not be written. Return whether any is there already."""
    present = False
    for path in paths:
        nearest = next(folder for folder in path.absolute().parents if os.path.lexists(folder))
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise Error(f"Cannot write {path}: {nearest} is not a folder that you may write in. Choose another --out.")
        if path.exists() and not path.is_file():
            raise Error(f"Cannot write {path}: it is a folder or a device. Choose another --out.")
        if path.exists() and not overwrite:
            raise Error(f"{path} already exists. Choose another --out, or replace it with --overwrite.")
        present |= path.exists()
    return present


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder, and move its files into `folder` together once the block has succeeded."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as name:
        try:
            yield Path(name)
        except Error as error:
            raise Error(str(error).replace(f"{Path(name).name}{os.sep}", "")) from error
        with _uninterrupted():
            for file in sorted(Path(name).iterdir()):
                file.replace(folder / file.name)


def account(result: Any) -> Account:
    """How a fit tells of itself. The import is late, so that a mistyped command is refused at once."""
    from bayes_sfa.results.questions import account_of

    return account_of(result)


def write_report(result: Any, path: Path, args: argparse.Namespace) -> None:
    """Write the HTML report, after a posterior's sensitivity analysis."""
    from bayes_sfa.results.questions import prior_check_of

    sensitivity: Any = False
    if args.sensitivity and (check := prior_check_of(result)):
        progress(args, "Checking sensitivity to the priors...")
        sensitivity = check(n_jobs=args.jobs, scheduler=args.scheduler, progressbar=not args.quiet)
        say(paragraphs("Prior sensitivity", sensitivity.verdict))
    account(result).write_report(path, sensitivity)


def paragraphs(title: str, *parts: Any) -> str:
    """Lay out one section of a command's output."""
    from bayes_sfa.display import text_block

    return text_block(f"{title}\n{'-' * min(len(title), 100)}", *parts).replace("\n\n", "\n", 1) + "\n"


def progress(args: argparse.Namespace, message: str) -> None:
    """Say what is happening, away from the results."""
    if not args.quiet:
        say(message, stream=sys.stderr)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """An interrupt among the renames would mix two results. By then the work is done, so it is ignored."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, signal.SIG_IGN) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
