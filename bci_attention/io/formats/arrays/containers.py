"""Reading the variables of MATLAB and NumPy files, all in the form that `scipy.io.loadmat` gives.

Large arrays stay on disk where the format allows: in .npy and .npz files, and in MATLAB 7.3,
which is HDF5. Older MATLAB files must be loaded whole. Pickled objects are never loaded.
"""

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
from bci_attention.io.formats.file_access import TemporaryFolder, first_bytes

MAX_LOADED_BYTES: Final = 400_000_000
"""The most that a MATLAB file older than version 7.3 may hold, as it must be loaded whole."""
_MIN_LAZY_BYTES: Final = 100_000
"""A smaller array is loaded at once."""
_MIN_SPILLED_BYTES: Final = 32_000_000
"""An array of this size that had to be loaded is moved to a temporary file."""
_MI_COMPRESSED: Final = 15
"""The type code of a compressed variable in a MATLAB file of versions 5 to 7."""
_MATLAB_HEADER_BYTES: Final = 128
_BYTE_ORDERS: Final = {b"IM": "<", b"MI": ">"}
"""The byte order of such a file, by the last two bytes of its header."""

Struct = Mapping[str, Any]
"""Named values, which are structs, sequences, text, numbers, arrays and `LazyArray`."""


@dataclass(frozen=True)
class LazyArray:
    """An array on disk, which is indexed with a slice for each axis."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    take: Callable[[tuple[slice, ...]], NDArray[Any]]

    def __getitem__(self, key: tuple[slice, ...]) -> NDArray[Any]:
        return self.take(key)


Array = LazyArray | NDArray[Any]


def load_array(array: Array) -> NDArray[Any]:
    """Return all of an array in memory."""
    return np.asarray(array[(slice(None),) * len(array.shape)])


def mapped_array(
    get_file: Callable[[], Path],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    order: Literal["C", "F"],
    offset: int = 0,
) -> LazyArray:
    """Return an array whose values lie in a file from the byte ``offset`` on.

    ``get_file`` is first called when values are wanted, so it may extract the file then. The file
    is mapped anew for each read, so that its pages do not stay in memory.
    """

    def take(key: tuple[slice, ...]) -> NDArray[Any]:
        return np.array(np.memmap(get_file(), dtype, "r", offset, shape, order)[key])

    return LazyArray(shape, dtype, take)


def spill_to_disk(array: Array) -> Array:
    """Move a large array from memory to a temporary file."""
    if isinstance(array, LazyArray) or array.nbytes < _MIN_SPILLED_BYTES:
        return array
    folder = TemporaryFolder()
    array.T.tofile(folder.path / "array")
    return mapped_array(lambda: folder.path / "array", array.shape, array.dtype, "F")


def _read_npy(path: Path, stream: IO[bytes], size: int, get_file: Callable[[], Path]) -> Array:
    npy: Any = np.lib.format
    is_first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, is_fortran, dtype = read_header(stream)
    order: Literal["C", "F"] = "F" if is_fortran else "C"
    byte_count = prod(shape) * dtype.itemsize
    if dtype.hasobject:  # Its bytes are a pickle, which could run anything.
        return np.broadcast_to(np.array(None), shape)
    if size < stream.tell() + byte_count:
        raise InputError(f"{path} is cut off: part of its array is missing.", "Copy it again.")
    if byte_count < _MIN_LAZY_BYTES:
        return np.ndarray(shape, dtype, stream.read(byte_count), order=order)
    return mapped_array(get_file, shape, dtype, order, stream.tell())


def _extract(path: Path, member: str, folder: TemporaryFolder, name: str) -> Path:
    with (
        zipfile.ZipFile(path) as archive,
        archive.open(member) as compressed,
        (folder.path / name).open("wb") as file,
    ):
        shutil.copyfileobj(compressed, file)
    return folder.path / name


def _read_npz(path: Path) -> Struct:
    variables, folder = {}, TemporaryFolder()
    with zipfile.ZipFile(path) as archive:
        for index, member in enumerate(archive.infolist()):
            if member.filename.endswith(".npy"):
                get_file = cache(
                    partial(_extract, path.absolute(), member.filename, folder, str(index))
                )
                with archive.open(member) as stream:
                    name = member.filename.removesuffix(".npy")
                    variables[name] = _read_npy(path, stream, member.file_size, get_file)
    return variables


class _LazyCells(Sequence[Any]):
    """A cell array whose cells are read on demand, as following an HDF5 reference is slow."""

    def __init__(self, count: int, get: Callable[[int], Any]) -> None:
        self._indices, self._get = range(count), get

    def __len__(self) -> int:
        return len(self._indices)

    def __getitem__(self, index: Any) -> Any:
        return self._get(self._indices[index])


class _StructElement(Mapping[str, Any]):
    """One element of a struct array, which HDF5 stores field by field."""

    def __init__(self, fields: Mapping[str, _LazyCells], index: int) -> None:
        self._fields, self._index = fields, index

    def __len__(self) -> int:
        return len(self._fields)

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __getitem__(self, name: str) -> Any:
        return self._fields[name][self._index]


def _hdf5_cells(node: Any) -> _LazyCells:
    file, references = node.file, node[()].ravel()
    return _LazyCells(len(references), lambda index: _hdf5_value(file[references[index]]))


def _hdf5_group(group: Any) -> Any:
    """Return a struct, or a struct array if every field is a list of references."""
    members = {name: group[name] for name in group if not name.startswith("#")}
    if members and all(
        getattr(node, "dtype", None) == h5py.ref_dtype and "MATLAB_class" not in node.attrs
        for node in members.values()
    ):
        fields = {name: _hdf5_cells(node) for name, node in members.items()}
        return _LazyCells(min(map(len, fields.values())), partial(_StructElement, fields))
    return {name: _hdf5_value(node) for name, node in members.items()}


def _hdf5_value(node: Any) -> Any:
    """Return a MATLAB 7.3 value in the form that SciPy gives to those of older versions."""
    attributes = node.attrs
    if "MATLAB_sparse" in attributes or "MATLAB_object_decode" in attributes:
        return None
    if isinstance(node, h5py.Group):
        return _hdf5_group(node)
    if attributes.get("MATLAB_empty"):
        return np.empty(0)
    if node.dtype == h5py.ref_dtype:
        cells = _hdf5_cells(node)
        return cells[0] if len(cells) == 1 else cells
    if attributes.get("MATLAB_class") in (b"char", "char"):
        rows = [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in node[()].T]
        return rows[0] if len(rows) == 1 else rows
    if node.dtype.names == ("real", "imag"):
        return np.broadcast_to(np.array(0j), node.shape[::-1])
    # HDF5 lists the axes in the opposite order to MATLAB.
    if node.nbytes < _MIN_LAZY_BYTES:
        return np.asarray(node[()]).T
    return LazyArray(
        node.shape[::-1], node.dtype, partial(_read_hdf5_slice, node.file.filename, node.ref)
    )


def _read_hdf5_slice(filename: str, reference: Any, key: tuple[slice, ...]) -> NDArray[Any]:
    with h5py.File(filename, "r", locking=False) as file:
        return np.asarray(file[reference][key[::-1]]).T


def _check_loaded_size(path: Path, start: bytes) -> None:
    """Refuse an older MATLAB file that is cut off, or too large once it is decompressed."""
    size = loaded_bytes = path.stat().st_size
    if order := _BYTE_ORDERS.get(start[126:128]):
        with path.open("rb") as file:
            position = _MATLAB_HEADER_BYTES
            while position + 8 <= size:
                file.seek(position)
                type_code, length = struct.unpack(f"{order}II", file.read(8))
                position += 8 + length
                if position > size:
                    raise InputError(f"{path} is cut off within a variable.", "Copy it again.")
                if type_code == _MI_COMPRESSED:
                    tag = zlib.decompressobj().decompress(file.read(min(length, 4096)), 8)
                    loaded_bytes += struct.unpack(f"{order}II", tag)[1] - length
    if loaded_bytes > MAX_LOADED_BYTES:
        raise InputError(
            f"{path} holds {loaded_bytes / 1e6:,.0f} MB in a MATLAB format that must be loaded "
            f"whole, and the limit is {MAX_LOADED_BYTES // 10**6} MB.",
            "Save it with -v7.3, which has no limit, or from EEGLAB as two files, .set and .fdt.",
        )


def read_variables(path: Path) -> tuple[str, Struct]:
    """Return the name of a file's format, which is told from its content, and its variables."""
    start = first_bytes(path)
    if start.startswith(b"\x93NUMPY"):
        absolute = path.absolute()
        with path.open("rb") as stream:
            return "NumPy", {
                "array": _read_npy(path, stream, path.stat().st_size, lambda: absolute)
            }
    if start.startswith(b"PK"):
        return "NumPy", _read_npz(path)
    if path.suffix.lower() in (".npy", ".npz"):
        raise InputError(f"{path} is not a NumPy file.", "Save the array with numpy.save.")
    if start.startswith(b"MATLAB 7.3") or h5py.is_hdf5(path):
        return "MATLAB 7.3", _hdf5_group(h5py.File(path.absolute(), "r", locking=False))
    if 0 not in start[:4] and start[126:128] not in _BYTE_ORDERS:  # Version 4 starts with zeros.
        raise InputError(f"{path} is not a binary MATLAB file.", "Save it again with -v7.")
    _check_loaded_size(path, start)
    with path.open("rb") as stream:
        variables = scipy.io.loadmat(stream, simplify_cells=True)
    return "MATLAB", {name: value for name, value in variables.items() if name[:2] != "__"}
