"""Groups of xarray datasets in one netCDF file, read without trusting the file."""

import io
import re
import zlib
from collections.abc import Mapping
from typing import Any, BinaryIO

import h5netcdf
import h5py
import numpy as np
import xarray as xr

SIGNATURE = b"\x89HDF\r\n\x1a\n"
# How netCDF marks an array that only declares a dimension's length, and takes no room in the file.
_ONLY_A_DIMENSION = b"This is a netCDF dimension but not"


def to_bytes(attrs: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> bytes:
    """Build the file in memory, since HDF5 cannot recover from a full disk. A checksum follows HDF5's own end."""
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(attrs)
        for name, group in groups.items():
            _storable(group).dump_to_store(xr.backends.H5NetCDFStore(file.create_group(name), mode="w"))
    buffer.seek(0, io.SEEK_END)
    buffer.write(zlib.crc32(buffer.getvalue()).to_bytes(4, "little"))
    return buffer.getvalue()


def check_intact(content: bytes) -> bool:
    """Raise ValueError for damage, before HDF5 meets it: one wrong bit can make it misread, or loop for ever.

    Return whether the file has a checksum, and so is known to be exactly as it was written.
    """
    superblock_version = _integer(content, 8, size=1)
    end = _integer(content, {0: 40, 1: 44}.get(superblock_version, 28))  # where HDF5 says that the file ends
    if len(content) < max(end, 64):
        raise ValueError("it is cut short")
    # Other programs drop the checksum when they add to the file, so only a wrong one is refused.
    has_checksum = len(content) > end
    if has_checksum and (len(content) != end + 4 or zlib.crc32(memoryview(content)[:end]) != _integer(content, end)):
        raise ValueError("its checksum is wrong")
    _check_string_heaps(content, end)
    return has_checksum


def _integer(content: bytes, start: int, size: int = 8) -> int:
    return int.from_bytes(content[start : start + size], "little")


def _check_string_heaps(content: bytes, end: int) -> None:
    """Walk the entries of HDF5's global heaps, which hold its strings. HDF5 loops for ever on an entry of size 0."""
    header = 16  # bytes, of a heap and of each entry, with the size in the last 8
    walked = 0
    for heap in re.finditer(rb"GCOL\x01", content):
        place = heap.start() + header
        stop = heap.start() + _integer(content, heap.start() + 8)
        while place + header <= stop <= end:
            size = _integer(content, place + 8)
            is_free_space = _integer(content, place, size=2) == 0
            if not is_free_space:  # then the size leaves out the header, and the padding to a multiple of 8
                size = header + (size + 7) // 8 * 8
            place += size
            walked += size
            if size < header or place > stop or walked > end:
                raise ValueError("its text is corrupt")


def read_attrs(stream: BinaryIO) -> dict[str, Any]:
    """Read the root's attributes."""
    with h5py.File(stream, "r") as file:
        return {name: value.decode() if isinstance(value, bytes) else value for name, value in file.attrs.items()}


def read_groups(stream: BinaryIO) -> dict[str, xr.Dataset]:
    """Read every group into memory, once the file is known to hold only what `to_bytes` writes."""
    _check_self_contained(stream)
    with h5netcdf.File(stream, "r", decode_vlen_strings=True) as file:
        stores = {name: xr.backends.H5NetCDFStore(group) for name, group in file.groups.items()}
        opened = {name: xr.open_dataset(store, engine="store") for name, store in stores.items()}
        return {name: dataset.load().drop_encoding() for name, dataset in opened.items()}


def _check_self_contained(stream: BinaryIO) -> None:
    """HDF5 can point at other files, load filters as plug-ins, and declare arrays far larger than itself."""
    bytes_left = stream.seek(0, io.SEEK_END)
    with h5py.File(stream, "r") as file:
        for group in _members(file):
            if not isinstance(group, h5py.Group):
                raise ValueError("it has an array outside any group")
            for array in _members(group):
                if not isinstance(array, h5py.Dataset) or array.is_virtual or array.external:
                    raise ValueError("it refers to data outside itself")
                if array.id.get_create_plist().get_nfilters():
                    raise ValueError("it has been recompressed")
                is_only_dimension = bytes(array.attrs.get("NAME", b"")).startswith(_ONLY_A_DIMENSION)
                if not is_only_dimension:
                    bytes_left -= array.nbytes
                if bytes_left < 0:
                    raise ValueError("it declares more data than it holds")


def _members(group: h5py.Group) -> list[Any]:
    if not all(isinstance(group.get(name, getlink=True), h5py.HardLink) for name in group):
        raise ValueError("it refers to data outside itself")
    return list(group.values())


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """Return a copy with only the attributes and the text that netCDF can hold."""
    dataset = dataset.drop_encoding()
    for name, coordinate in dataset.coords.items():
        if coordinate.dtype.kind in "OUT":
            labels = np.array([_text(label) for label in coordinate.to_numpy().flat], dtype=object)
            dataset = dataset.assign_coords({name: (coordinate.dims, labels.reshape(coordinate.shape))})
    dataset.attrs = _storable_attrs(dataset.attrs)
    for variable in dataset.variables.values():
        variable.attrs = _storable_attrs(variable.attrs)
    return dataset


def _storable_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {
        str(key): value if isinstance(value, np.number) or type(value) in (int, float) else _text(value)
        for key, value in attrs.items()
    }


def _text(value: object) -> str:
    return str(value).replace("\0", "\ufffd").encode(errors="replace").decode()
