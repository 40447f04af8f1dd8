"""Writing a file so that it is either whole or absent."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayes_sfa.errors import Error

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and move it onto `path` once the block has succeeded."""
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise Error(f"Cannot write {target}: the folder {target.parent} does not exist. Create it first.")
    temporary = target.with_name(f".partial-{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise Error(f"Cannot write {target}: {cause}. Any earlier file of that name is unchanged.") from error
    finally:
        temporary.unlink(missing_ok=True)
