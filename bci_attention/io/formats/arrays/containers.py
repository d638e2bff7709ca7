"""The variables in MATLAB and NumPy files. Large arrays stay on disk where the format allows."""

import shutil
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from math import prod
from pathlib import Path
from typing import IO, Any, Final, Literal

import h5py
import numpy as np
import scipy.io
from numpy.typing import NDArray

from bci_attention.errors import InputError
from bci_attention.io.formats.file_access import Scratch, first_bytes

MAX_LOADED_BYTES: Final = 400_000_000
"""The most that a MATLAB file older than version 7.3 may hold, as it must be loaded whole."""
_SMALL_BYTES: Final = 100_000
_HELD_BYTES: Final = 32_000_000
_COMPRESSED: Final = 15

Struct = Mapping[str, Any]
"""Its values are structs, sequences, text, numbers, arrays and ``LazyArray``."""


@dataclass(frozen=True)
class LazyArray:
    """An array on disk. It takes a slice for each axis."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    take: Callable[[tuple[slice, ...]], NDArray[Any]]

    def __getitem__(self, key: tuple[slice, ...]) -> NDArray[Any]:
        return self.take(key)


Array = LazyArray | NDArray[Any]


def whole(array: Array) -> NDArray[Any]:
    """Return an array in memory."""
    return np.asarray(array[(slice(None),) * len(array.shape)])


def flat_array(
    file: Callable[[], Path],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    order: Literal["C", "F"],
    offset: int = 0,
) -> LazyArray:
    """Return the array that fills a file. It is mapped anew for each read, to free the pages."""
    return LazyArray(
        shape, dtype, lambda key: np.array(np.memmap(file(), dtype, "r", offset, shape, order)[key])
    )


def parked(array: Array) -> Array:
    """Move a large array from memory to a temporary file."""
    if isinstance(array, LazyArray) or array.nbytes < _HELD_BYTES:
        return array
    scratch = Scratch()
    array.T.tofile(scratch.path / "array")
    return flat_array(lambda: scratch.path / "array", array.shape, array.dtype, "F")


def _npy(path: Path, stream: IO[bytes], size: int, file: Callable[[], Path]) -> Array:
    npy: Any = np.lib.format
    is_first_version = npy.read_magic(stream) == (1, 0)
    header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, is_fortran, dtype = header(stream)
    order: Literal["C", "F"] = "F" if is_fortran else "C"
    byte_count = prod(shape) * dtype.itemsize
    if dtype.hasobject:  # Its bytes are a pickle, which could run anything.
        return np.broadcast_to(np.array(None), shape)
    if size < stream.tell() + byte_count:
        raise InputError(f"{path} is cut off: part of its array is missing.", "Copy it again.")
    if byte_count < _SMALL_BYTES:
        return np.ndarray(shape, dtype, stream.read(byte_count), order=order)
    return flat_array(file, shape, dtype, order, stream.tell())


def _extract(path: Path, member: str, scratch: Scratch, name: str) -> Path:
    with (
        zipfile.ZipFile(path) as archive,
        archive.open(member) as packed,
        (scratch.path / name).open("wb") as file,
    ):
        shutil.copyfileobj(packed, file)
    return scratch.path / name


def _npz(path: Path) -> Struct:
    variables, scratch = {}, Scratch()
    with zipfile.ZipFile(path) as archive:
        for index, member in enumerate(archive.infolist()):
            if member.filename.endswith(".npy"):
                file = cache(
                    partial(_extract, path.absolute(), member.filename, scratch, str(index))
                )
                with archive.open(member) as stream:
                    variables[member.filename[:-4]] = _npy(path, stream, member.file_size, file)
    return variables


class _Cells(Sequence[Any]):
    """Following an HDF5 reference is slow, so each waits until it is wanted."""

    def __init__(self, count: int, get: Callable[[int], Any]) -> None:
        self._indices, self._get = range(count), get

    def __len__(self) -> int:
        return len(self._indices)

    def __getitem__(self, index: Any) -> Any:
        return self._get(self._indices[index])


class _Element(Mapping[str, Any]):
    """One element of a struct array, which HDF5 stores field by field."""

    def __init__(self, fields: Mapping[str, _Cells], index: int) -> None:
        self._fields, self._index = fields, index

    def __len__(self) -> int:
        return len(self._fields)

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __getitem__(self, name: str) -> Any:
        return self._fields[name][self._index]


def _cells(node: Any) -> _Cells:
    file, references = node.file, node[()].ravel()
    return _Cells(len(references), lambda index: _hdf5(file[references[index]]))


def _hdf5_group(group: Any) -> Any:
    members = {name: group[name] for name in group if not name.startswith("#")}
    if members and all(
        getattr(node, "dtype", None) == h5py.ref_dtype and "MATLAB_class" not in node.attrs
        for node in members.values()
    ):
        fields = {name: _cells(node) for name, node in members.items()}
        return _Cells(min(map(len, fields.values())), partial(_Element, fields))
    return {name: _hdf5(node) for name, node in members.items()}


def _hdf5(node: Any) -> Any:
    """Return a value of MATLAB 7.3 as SciPy returns one of the older versions."""
    attributes = node.attrs
    if "MATLAB_sparse" in attributes or "MATLAB_object_decode" in attributes:
        return None
    if isinstance(node, h5py.Group):
        return _hdf5_group(node)
    if attributes.get("MATLAB_empty"):
        return np.empty(0)
    if node.dtype == h5py.ref_dtype:
        cells = _cells(node)
        return cells[0] if len(cells) == 1 else cells
    if attributes.get("MATLAB_class") in (b"char", "char"):
        rows = [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in node[()].T]
        return rows[0] if len(rows) == 1 else rows
    if node.dtype.names == ("real", "imag"):
        return np.broadcast_to(np.array(0j), node.shape[::-1])
    # HDF5 lists the axes in the opposite order to MATLAB.
    if node.nbytes < _SMALL_BYTES:
        return np.asarray(node[()]).T
    return LazyArray(node.shape[::-1], node.dtype, partial(_take, node.file.filename, node.ref))


def _take(filename: str, reference: Any, key: tuple[slice, ...]) -> NDArray[Any]:
    with h5py.File(filename, "r", locking=False) as file:
        return np.asarray(file[reference][key[::-1]]).T


def _check_loaded_size(path: Path, start: bytes) -> None:
    size = total = path.stat().st_size
    if order := {b"IM": "<", b"MI": ">"}.get(start[126:128]):
        with path.open("rb") as file:
            place = 128
            while place + 8 <= size:
                file.seek(place)
                kind, length = struct.unpack(f"{order}II", file.read(8))
                place += 8 + length
                if place > size:
                    raise InputError(f"{path} is cut off within a variable.", "Copy it again.")
                if kind == _COMPRESSED:
                    tag = zlib.decompressobj().decompress(file.read(min(length, 4096)), 8)
                    total += struct.unpack(f"{order}II", tag)[1] - length
    if total > MAX_LOADED_BYTES:
        raise InputError(
            f"{path} holds {total / 1000000.0:,.0f} MB in a MATLAB format that must be loaded "
            f"whole, and the limit is {MAX_LOADED_BYTES // 10**6} MB.",
            "Save it with -v7.3, which has no limit, or from EEGLAB as two files, .set and .fdt.",
        )


def read_variables(path: Path) -> tuple[str, Struct]:
    """Return the name of a file's format, and its variables."""
    start = first_bytes(path)
    if start.startswith(b"\x93NUMPY"):
        absolute = path.absolute()
        with path.open("rb") as stream:
            return "NumPy", {"array": _npy(path, stream, path.stat().st_size, lambda: absolute)}
    if start.startswith(b"PK"):
        return "NumPy", _npz(path)
    if path.suffix.lower() in (".npy", ".npz"):
        raise InputError(f"{path} is not a NumPy file.", "Save the array with numpy.save.")
    if start.startswith(b"MATLAB 7.3") or h5py.is_hdf5(path):
        return "MATLAB 7.3", _hdf5_group(h5py.File(path.absolute(), "r", locking=False))
    if 0 not in start[:4] and start[126:128] not in (b"IM", b"MI"):  # Version 4 starts with zeros.
        raise InputError(f"{path} is not a binary MATLAB file.", "Save it again with -v7.")
    _check_loaded_size(path, start)
    with path.open("rb") as stream:
        variables = scipy.io.loadmat(stream, simplify_cells=True)
    return "MATLAB", {name: value for name, value in variables.items() if name[:2] != "__"}
