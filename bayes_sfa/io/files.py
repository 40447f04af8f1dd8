"""Writing a file, or several together, so that what is there is either all new or as it was."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayes_sfa.errors import Error

PathLike = str | os.PathLike[str]

_LOCKED = "Close any program that has it open, and check that you may write there"
_REMEDIES = {
    **dict.fromkeys((errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY), _LOCKED),
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT), "Free some space, or write to another disk"),
}


class Unsaved(Error):
    """A fit could not be written. It carries the file's bytes, so that the command line can save them elsewhere."""

    name: str
    content: bytes


def hidden_name(prefix: str = "partial") -> str:
    """A name for work in progress that no other process takes."""
    return f".{prefix}-{uuid.uuid4().hex[:12]}"


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and move it onto `path` once the block has succeeded."""
    target = Path(path).expanduser()
    temporary = target.parent / f"{hidden_name()}{target.suffix}"
    try:
        if not target.parent.is_dir():
            raise Error(f"Cannot write {target}: the folder {target.parent} does not exist. Create it first.")
        _refuse_all_but_files(target)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        raise Error(f"{_failure(target, error)} Any earlier file of that name is unchanged.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def replace_together(source: Path, folder: Path, outdated: Iterable[str] = ()) -> None:
    """Move the files of `source` into `folder`, and remove the `outdated` ones there. On failure, undo it all.

    Every earlier file is moved out before a new one is moved in, so even a power cut leaves no mix of the two.
    """
    new = sorted(file.name for file in source.iterdir())
    earlier = [name for name in dict.fromkeys([*new, *outdated]) if os.path.lexists(folder / name)]
    # A single file replaces its earlier version in one rename, which is atomic.
    is_one_rename = len(new) == 1 and earlier in ([], new)
    to_move_out = [] if is_one_rename else earlier
    backup = folder / hidden_name("earlier")
    moved_out = []
    moved_in = []
    target = folder  # the path that an error names
    try:
        for name in earlier:
            target = folder / name
            _refuse_all_but_files(target)
        for name in to_move_out:
            target = folder / name
            backup.mkdir(exist_ok=True)
            target.replace(backup / name)
            moved_out.append(name)
        for name in new:
            target = folder / name
            (source / name).replace(target)
            moved_in.append(name)
    except OSError as error:
        try:
            for name in moved_in:
                shutil.move(folder / name, source / name)
            for name in moved_out:
                shutil.move(backup / name, folder / name)
        except OSError:
            raise Error(f"{_failure(target, error)} The earlier files that it lacks are in {backup}.") from error
        shutil.rmtree(backup, ignore_errors=True)
        raise Error(f"{_failure(target, error)} Nothing in {folder} was replaced.") from error
    shutil.rmtree(backup, ignore_errors=True)


def _refuse_all_but_files(target: Path) -> None:
    if target.exists() and not target.is_file():
        raise Error(f"Cannot write {target}: it is a folder or a device. Move it away, or choose another name.")


def _failure(target: Path, error: OSError) -> str:
    cause = os.strerror(error.errno) if error.errno else str(error)
    return f"Cannot write {target}: {cause}. {_REMEDIES.get(error.errno or 0, 'Choose another place')}."
