"""Writing a command's files so that a failure costs no earlier result and leaves no half-written one."""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from bayes_sfa.cli.signals import uninterrupted
from bayes_sfa.cli.terminal import say
from bayes_sfa.errors import Error
from bayes_sfa.io.files import Unsaved, hidden_name, replace_together
from bayes_sfa.messages import Message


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
    earlier_fits = _fits_in(folder)
    complete = False
    kept_in = None
    try:
        yield stage
        complete = True
        saved_in_place = _fits_in(folder) - earlier_fits
        with uninterrupted():
            replace_together(stage, folder, set(outdated) - saved_in_place)
    except BaseException as error:
        kept_in = _rescue_fit(stage, folder, earlier_fits, error)
        note = _where_kept(kept_in, folder, complete)
        if isinstance(error, Error):
            raise Error(Message.join(" ", [_with_path_replaced(error.message, stage, folder), note])) from error
        if note:
            say(note, stream=sys.stderr)
        raise
    finally:
        if kept_in != stage:
            shutil.rmtree(stage, ignore_errors=True)


def _fits_in(folder: Path) -> set[str]:
    with suppress(OSError):
        return {file.name for file in folder.glob("*.nc") if file.is_file()}
    return set()


def _with_path_replaced(message: Message, stage: Path, folder: Path) -> Message:
    """Name the user's folder in place of the hidden one, which is about to go."""
    parts = (part.replace(str(stage), str(folder)) if isinstance(part, str) else part for part in message.parts)
    return Message(*parts)


def _where_kept(kept_in: Path | None, folder: Path, complete: bool) -> str:
    if kept_in is None:
        return ""
    if complete and kept_in != folder:
        return f"All the new results are in {kept_in}."
    return f"The new fit is safe in {kept_in}, and `bayes-sfa report` takes that folder."


def _rescue_fit(stage: Path, folder: Path, earlier_fits: set[str], error: BaseException) -> Path | None:
    """After a failure, make sure that the new fit is on a disk. Return its folder, or None if there is no new fit."""
    with uninterrupted():
        if _fits_in(stage):
            return _move_aside(stage, folder)
        if _fits_in(folder) - earlier_fits:
            return folder
        if isinstance(error, Unsaved):
            return _write_aside(error, folder)
        return None


def _spare_folders(folder: Path) -> Iterator[Path]:
    """Unused names for a new folder: beside `folder`, then inside it, then among the temporary files."""
    folder = Path(os.path.abspath(folder))  # noqa: PTH100 - a link should not be followed
    parents = [folder] if folder == Path.cwd() else [folder.parent, folder]
    with suppress(OSError):
        parents.append(Path(tempfile.gettempdir()))
    for parent in parents:
        candidates = (parent / f"{folder.name}-new-{number}" for number in count(1))
        yield next(path for path in candidates if not os.path.lexists(path))


def _move_aside(stage: Path, folder: Path) -> Path:
    """Move the staged files to the first spare folder that takes them. If none does, they stay where they are."""
    for spare in _spare_folders(folder):
        with suppress(OSError):
            return stage.rename(spare)  # which needs no room on the disk
        with suppress(OSError), _new_folder(spare):
            for file in stage.iterdir():
                shutil.copyfile(file, spare / file.name)
            return spare
    return stage


def _write_aside(unsaved: Unsaved, folder: Path) -> Path | None:
    """Write a fit that could not be saved to the first spare folder that takes it."""
    for spare in _spare_folders(folder):
        with suppress(OSError), _new_folder(spare):
            (spare / unsaved.name).write_bytes(unsaved.content)
            return spare
    return None


@contextmanager
def _new_folder(path: Path) -> Iterator[None]:
    """Make a folder, and remove it again if the block cannot fill it."""
    path.mkdir()
    try:
        yield
    except OSError:
        shutil.rmtree(path)
        raise
