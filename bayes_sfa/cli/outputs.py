"""Writing a command's files so that a failure costs no earlier result and leaves no half-written one."""

from __future__ import annotations

import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from bayes_sfa.cli.terminal import say
from bayes_sfa.errors import Error
from bayes_sfa.io.files import Unsaved, hidden_name, replace_together


def claim(paths: Iterable[Path], overwrite: bool) -> bool:
    """Before any work, refuse files that could not or may not be written. Return whether any is there already."""
    present = False
    for path in paths:
        nearest = next(folder for folder in path.absolute().parents if os.path.lexists(folder))
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise Error(f"Cannot write {path}: {nearest} is not a folder that you may write in. Choose another --out.")
        if path.exists() and not path.is_file():
            raise Error(f"Cannot write {path}: it is a folder or a device. Choose another --out.")
        if path.exists() and not overwrite:
            raise Error(f"{path} already exists. Choose another --out, or replace it with --overwrite.")
        present |= path.exists()
    return present


@contextmanager
def staging(folder: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a hidden folder, and move its files into `folder` together once the block has succeeded.

    Files of the `outdated` names go even if the block wrote no new ones. After any failure `folder` is as it was, and
    a fit that the block saved, or tried to save, is kept in a folder of its own.
    """
    stage = folder / hidden_name()
    try:
        stage.mkdir(parents=True)
    except OSError:  # the folder went bad during the fit, which still needs somewhere to go
        stage = Path(tempfile.mkdtemp(prefix=hidden_name()))
    fits, whole, disposable = _fits_in(folder), False, True
    try:
        yield stage
        whole = True
        with _uninterrupted():
            replace_together(stage, folder, set(outdated) - (_fits_in(folder) - fits))
    except BaseException as error:
        kept = folder if _fits_in(folder) - fits else None
        unsaved = error if isinstance(error, Unsaved) and not kept and not _fits_in(stage) else None
        if unsaved or _fits_in(stage):
            with _uninterrupted():
                kept = _keep(stage, folder, unsaved)
            disposable = kept != stage
        note = f"The new fit is safe in {kept}, and `bayes-sfa report` takes that folder." if kept else ""
        note = f"All the new results are in {kept}." if whole and kept and kept != folder else note
        if isinstance(error, Error):
            raise Error(f"{str(error).replace(str(stage), str(folder))} {note}".strip()) from error
        if note:
            say(note, stream=sys.stderr)
        raise
    finally:
        if disposable:
            shutil.rmtree(stage, ignore_errors=True)


def _fits_in(folder: Path) -> set[str]:
    with suppress(OSError):
        return {file.name for file in folder.glob("*.nc") if file.is_file()}
    return set()


def _keep(stage: Path, folder: Path, unsaved: Unsaved | None) -> Path | None:
    """Put the new fit beside its folder, or else inside it, or else among the temporary files. Return where."""
    folder = Path(os.path.abspath(folder))  # noqa: PTH100 - a link should not be followed
    parents = [folder] if folder == Path.cwd() else [folder.parent, folder]
    with suppress(OSError):
        parents.append(Path(tempfile.gettempdir()))
    for parent in parents:
        names = (f"{folder.name}-new-{number}" for number in count(1))
        place = next(parent / name for name in names if not os.path.lexists(parent / name))
        if not unsaved:
            with suppress(OSError):
                return stage.rename(place)  # which needs no room on the disk
        with suppress(OSError):
            place.mkdir()
            try:
                if unsaved:
                    (place / unsaved.name).write_bytes(unsaved.content)
                else:
                    for file in stage.iterdir():
                        shutil.copyfile(file, place / file.name)
                return place
            except OSError:
                shutil.rmtree(place)
    return None if unsaved else stage


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """An interrupt among the renames would leave half a result. By then the work is done, so it is ignored."""
    names = ("SIGINT", "SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = {number: signal.signal(number, signal.SIG_IGN) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
