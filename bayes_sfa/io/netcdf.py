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

    Return whether a checksum vouches for the rest.
    """

    def number(start: int, size: int = 8) -> int:
        return int.from_bytes(content[start : start + size], "little")

    end = number({0: 40, 1: 44}.get(number(8, 1), 28))  # where the superblock, by its version, says the file ends
    if len(content) < max(end, 64):
        raise ValueError("it is cut short")
    # Other programs drop the checksum when they add to the file, so only a wrong one is refused.
    if len(content) > end and (len(content) != end + 4 or zlib.crc32(memoryview(content)[:end]) != number(end)):
        raise ValueError("its checksum is wrong")
    checked = 0
    for heap in re.finditer(rb"GCOL\x01", content):  # the heaps of strings, where an entry of size 0 is that loop
        place, stop = heap.start() + 16, heap.start() + number(heap.start() + 8)
        while place + 16 <= stop <= end:
            size = 16 + -(-number(place + 8) // 8) * 8 if number(place, 2) else number(place + 8)
            place, checked = place + size, checked + size
            if size < 16 or place > stop or checked > end:
                raise ValueError("its text is corrupt")
    return len(content) > end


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
    budget = stream.seek(0, io.SEEK_END)
    with h5py.File(stream, "r") as file:
        for group in _members(file):
            if not isinstance(group, h5py.Group):
                raise ValueError("it has an array outside any group")
            for array in _members(group):
                if not isinstance(array, h5py.Dataset) or array.is_virtual or array.external:
                    raise ValueError("it refers to data outside itself")
                if array.id.get_create_plist().get_nfilters():
                    raise ValueError("it has been recompressed")
                bare_dimension = bytes(array.attrs.get("NAME", b"")).startswith(b"This is a netCDF dimension but not")
                budget -= 0 if bare_dimension else array.nbytes
                if budget < 0:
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
