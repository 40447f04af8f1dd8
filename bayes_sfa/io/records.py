"""A saved fit's netCDF file.

The group ``bayes_sfa`` holds a JSON manifest and the arrays that it refers to. A posterior's other groups are those of
its ``idata``, so ArviZ opens the file too. docs/formats.md describes the format.
"""

import io
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from bayes_sfa.errors import Error
from bayes_sfa.io import netcdf
from bayes_sfa.io.codec import Decoder, Encoder
from bayes_sfa.io.files import PathLike, Unsaved, atomic_write
from bayes_sfa.io.migrations import MIGRATIONS, Groups, Manifest
from bayes_sfa.messages import Either
from bayes_sfa.version import __version__

Restored = TypeVar("Restored")

#: Raise it, by adding a migration, only for a change that an older release would misread.
FORMAT = len(MIGRATIONS) + 1
_GROUP = "bayes_sfa"


def write_record(path: PathLike, manifest: Mapping[str, Any], groups: Groups) -> None:
    """Write a manifest of plain values, and groups of arrays. The file is whole or absent."""
    target = _as_path(path)
    encoder = Encoder()
    text = json.dumps({key: encoder.value(value) for key, value in manifest.items()}, allow_nan=False)
    arrays = {"manifest": np.frombuffer(text.encode(), np.uint8), **encoder.runs()}
    own_group = xr.Dataset({name: (f"{name}_length", array) for name, array in arrays.items() if array.size})
    try:
        content = netcdf.to_bytes(
            {"bayes_sfa_format": FORMAT, "bayes_sfa_version": __version__}, groups | {_GROUP: own_group}
        )
    except (TypeError, ValueError) as error:
        raise Error(f"Cannot save to {target}: {error}. Remove from idata what was added to it.") from error
    try:
        with atomic_write(target) as temporary:
            temporary.write_bytes(content)
    except Error as error:
        unsaved = Unsaved(error.message)
        unsaved.name = target.name
        unsaved.content = content
        raise unsaved from error


def read_record(path: PathLike, restore: Callable[[Manifest, Groups], Restored]) -> Restored:
    """Read a file, migrate it to the current format, and `restore` the fit. Any failure becomes an `Error`."""
    source = _as_path(path)
    content = _read_bytes(source)
    has_checksum = False
    try:
        has_checksum = content.startswith(netcdf.SIGNATURE) and netcdf.check_intact(content)
        return restore(*_decode(content))
    except Error as error:
        raise Error(f"Cannot load {source}. ", error.message) from None
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # damage can surface as any error of HDF5, JSON, NumPy or pandas
        cause = str(error)[:200]
        if has_checksum:
            raise Error(
                f"Cannot load {source}: the file is as it was written, but the fit could not be rebuilt from it "
                f"({type(error).__name__}: {cause}). If bayes-sfa wrote it, the fault is ours: please report it, keep "
                "the file, and open it with the versions that saved it."
            ) from error
        raise Error(
            f"Cannot load {source}: the file is damaged or has been altered ({cause}). Copy it again, or refit."
        ) from error


def _read_bytes(source: Path) -> bytes:
    """The file's bytes, or none if it is no netCDF file, which may be large."""
    try:
        if not source.is_file():
            raise Error(
                f"Cannot load {source}: there is no such file. Give the path of a saved fit, such as results/fit.nc."
            )
        with source.open("rb") as file:
            start = file.read(len(netcdf.SIGNATURE))
            return start + file.read() if start == netcdf.SIGNATURE else b""
    except PermissionError:
        raise Error(
            f"Cannot load {source}: permission denied. Close any program that has it open, or ask its owner for access."
        ) from None
    except OSError as error:
        raise Error(f"Cannot load {source}: {error.strerror or error}. Check the name and the disk.") from error


def _as_path(path: PathLike) -> Path:
    try:
        return Path(path).expanduser()
    except TypeError:
        raise Error(f"A saved fit needs a path, such as 'fit.nc', and not a {type(path).__name__}.") from None


def _decode(content: bytes) -> tuple[Manifest, Groups]:
    """A file's manifest and groups in the current format. A newer format is refused before anything else is read."""
    attrs = netcdf.read_attrs(io.BytesIO(content)) if content else {}
    if "bayes_sfa_format" not in attrs:
        raise Error(
            "It is not a fit saved by bayes_sfa. Open data with ",
            Either("sfa.read_table", "bayes-sfa check"),
            ", and other netCDF files with ArviZ.",
        )
    file_format = np.asarray(attrs["bayes_sfa_format"]).item()
    if file_format > FORMAT:
        raise Error(
            f"It has format {file_format}, from bayes_sfa {str(attrs.get('bayes_sfa_version'))[:20]}, and this release "
            f"({__version__}) reads formats up to {FORMAT}. Install a newer release."
        )
    if file_format < 1:
        raise ValueError("its format is not a released one")
    groups = netcdf.read_groups(io.BytesIO(content))
    runs = {str(name): array.to_numpy() for name, array in groups.pop(_GROUP).items()}
    text = runs.pop("manifest").tobytes()
    decoder = Decoder(runs)
    manifest = {key: decoder.value(item) for key, item in json.loads(text).items()}
    for migrate in MIGRATIONS[file_format - 1 :]:
        migrate(manifest, groups)
    return manifest, groups
