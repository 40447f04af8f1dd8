"""Somewhere to keep compiled code and font lists, for a user whose home cannot be written to."""

import atexit
import os
import shutil
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


def is_writable(folder: Path) -> bool:
    """Whether files could be made in a folder, which need not exist yet."""
    nearest = next((path for path in (folder, *folder.parents) if os.path.lexists(path)), folder)
    return os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()


@cache
def private_folder() -> Path:
    """A temporary folder that later runs share. Caches hold code, so it must be this user's alone."""
    if hasattr(os, "geteuid"):
        folder = Path(tempfile.gettempdir(), f"bayes_sfa-{os.geteuid()}")
        with suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            if stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid() and not found.st_mode & 0o077:
                return folder
    folder = Path(tempfile.mkdtemp(prefix="bayes_sfa-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def redirect_unwritable() -> None:
    """Point each library that could not use its own folder at the private one. With a usable home, do nothing.

    ArviZ 0 and PyTensor would fail on import, and Matplotlib would list the fonts again in every run.
    """
    if os.name != "posix":
        return
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 - Path.home() raises for a user without one
    flags = os.environ.get("PYTENSOR_FLAGS", "")

    def unusable(variable: str, default: Path) -> bool:
        folder = Path(os.environ.get(variable) or default)
        return not (is_writable(folder) and (folder.is_absolute() or variable in os.environ))

    with suppress(OSError):  # with no temporary folder either, whatever needs no cache still works
        if unusable("XDG_CACHE_HOME", home / ".cache"):
            os.environ["XDG_CACHE_HOME"] = str(private_folder())
        if "MPLCONFIGDIR" not in os.environ and unusable("XDG_CONFIG_HOME", home / ".config" / "matplotlib"):
            os.environ["MPLCONFIGDIR"] = str(private_folder() / "matplotlib")
        if unusable("", home / ".pytensor") and "compiledir" not in flags + _pytensor_settings(home):
            os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={private_folder() / 'pytensor'}".lstrip(",")


def _pytensor_settings(home: Path) -> str:
    with suppress(OSError):
        return Path(os.environ.get("PYTENSORRC") or home / ".pytensorrc").read_text(errors="replace")
    return ""
