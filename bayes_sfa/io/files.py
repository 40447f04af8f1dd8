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
    """A fit could not be written. It carries the file, for a caller that will not outlive the error."""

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

    Every earlier file leaves before a new one comes, so even a power cut leaves no mix of the two.
    """
    new, aside = sorted(file.name for file in source.iterdir()), folder / hidden_name("earlier")
    earlier = [name for name in dict.fromkeys([*new, *outdated]) if os.path.lexists(folder / name)]
    displaced = [] if len({*new, *earlier}) == 1 == len(new) else earlier  # one rename is whole by itself
    left, came, target = [], [], folder
    try:
        for name in earlier:
            _refuse_all_but_files(target := folder / name)
        for name in displaced:
            target = folder / name
            aside.mkdir(exist_ok=True)
            target.replace(aside / name)
            left.append(name)
        for name in new:
            (source / name).replace(target := folder / name)
            came.append(name)
    except OSError as error:
        try:
            for name in came:
                shutil.move(folder / name, source / name)
            for name in left:
                shutil.move(aside / name, folder / name)
        except OSError:
            raise Error(f"{_failure(target, error)} The earlier files that it lacks are in {aside}.") from error
        shutil.rmtree(aside, ignore_errors=True)
        raise Error(f"{_failure(target, error)} Nothing in {folder} was replaced.") from error
    shutil.rmtree(aside, ignore_errors=True)


def _refuse_all_but_files(target: Path) -> None:
    if target.exists() and not target.is_file():
        raise Error(f"Cannot write {target}: it is a folder or a device. Move it away, or choose another name.")


def _failure(target: Path, error: OSError) -> str:
    cause = os.strerror(error.errno) if error.errno else str(error)
    return f"Cannot write {target}: {cause}. {_REMEDIES.get(error.errno or 0, 'Choose another place')}."
