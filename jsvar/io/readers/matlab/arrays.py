"""The arrays of a .mat file by name, whatever its version."""

import contextlib
import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jsvar.io.readers.contract import check_bytes, check_shape
from jsvar.support.errors import InputError

# Numbers or strings in two dimensions; None for anything else, such as an object.
Arrays = dict[str, np.ndarray | None]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HEADER, _COMPRESSED = 128, 15
_DEPTH = 5  # of structs


def recognises(data: bytes) -> bool:
    if _is_hdf5(data) or data[124:_HEADER] in (b"\0\1IM", b"\1\0MI"):
        return True
    # Version 4 has no mark: a code for the type, the shape, whether complex, and a name's length.
    code, rows, columns, imaginary, name = struct.unpack("<5I", data[:20].ljust(20, b"\xff"))
    plausible = code in (0, 1, 10, 20, 30, 40, 50, 51) and imaginary < 2 and 1 < name < 65
    return plausible and 0 < rows * columns < len(data)


def read_arrays(data: bytes, name: str) -> tuple[Arrays, list[str]]:
    """The arrays, and the names of those that are damaged. A struct's fields are like data.gdp."""
    arrays: Arrays = {}
    damaged, cells = list[str](), [0]

    def add(key: str, found: Iterator[tuple[str, np.ndarray | None]]) -> None:
        try:
            arrays.update(dict(found))
        except (InputError, MemoryError):
            raise
        except Exception:  # no reader has one class of errors
            if not key:
                raise
            damaged.append(key)

    if _is_hdf5(data):
        import h5py

        with h5py.File(io.BytesIO(data), "r") as file:
            for key in file:
                add(key, _from_hdf5(file, [key], "", name, cells))
    else:
        from scipy.io import matlab

        _check_unpacked(data, name)
        whole = io.BytesIO(data)
        parts = matlab.varmats_from_mat(whole) if data[126:128] in (b"IM", b"MI") else [("", whole)]
        for key, part in parts:
            add(key, _from_stream(part, name, cells))
    if damaged and not arrays:
        raise ValueError("nothing in it can be read")
    return arrays, damaged


def _from_stream(
    stream: io.BytesIO, name: str, cells: list[int]
) -> Iterator[tuple[str, np.ndarray | None]]:
    """The variables of a file before version 7.3. `cells` counts those read so far."""
    from scipy.io import matlab

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects, which are listed as unread
        with contextlib.suppress(TypeError):  # an object has no shape
            cells[0] += sum(math.prod(shape) for _, shape, _ in matlab.whosmat(stream))
        check_shape(name, cells=cells[0])
        found = matlab.loadmat(stream)
    for key, value in found.items():
        if isinstance(value, matlab.MatlabOpaque) and "s0" in (value.dtype.names or ()):
            yield value["s0"].item().decode(errors="replace"), None
        elif not key.startswith("__"):
            yield from _flattened(key, value)


def _is_hdf5(data: bytes) -> bool:
    return data[512:520] == _HDF5


def _check_unpacked(data: bytes, name: str) -> None:
    order, at, size = "<" if data[126:128] == b"IM" else ">", _HEADER, 0
    while data[126:128] in (b"IM", b"MI") and at + 8 <= len(data):
        kind, length = struct.unpack_from(order + "II", data, at)
        stream, packed = zlib.decompressobj(), memoryview(data)[at + 8 : (at := at + 8 + length)]
        for start in range(0, len(packed) if kind == _COMPRESSED else 0, 2**14):
            size += len(stream.decompress(packed[start : start + 2**14]))
            check_bytes(name, size, unpacked=True)


def _flattened(path: str, value: Any) -> Iterator[tuple[str, np.ndarray | None]]:
    if type(value) is not np.ndarray:
        yield path, None
    elif value.dtype.names and value.size == 1 and path.count(".") < _DEPTH:
        for field in value.dtype.names:
            yield from _flattened(f"{path}.{field}", value[field].item())
    elif value.dtype.kind == "U":
        yield path, np.char.strip(value).reshape(-1, 1)
    elif value.dtype == object and all(_is_string(cell) for cell in value.flat):
        yield path, np.array(["".join(cell) for cell in value.flat], str).reshape(value.shape)
    else:
        yield path, value if value.dtype.kind in "fiub" and value.ndim == 2 else None


def _is_string(cell: Any) -> bool:
    return type(cell) is np.ndarray and cell.dtype.kind == "U" and cell.size <= 1


def _from_hdf5(
    group: Any, keys: Iterable[str], prefix: str, name: str, cells: list[int]
) -> Iterator[tuple[str, np.ndarray | None]]:
    """HDF5 lists an array's dimensions in the other order. `cells` counts those read so far."""
    import h5py

    def values(dataset: Any) -> np.ndarray:
        cells[0] += dataset.size
        check_shape(name, cells=cells[0])
        if dataset.external or dataset.is_virtual:
            raise InputError(f"{name}: it refers to other files. Save it again, or as CSV.")
        return dataset[...].T

    def strings(dataset: Any) -> list[str]:
        if dataset.attrs.get("MATLAB_empty"):
            return [""]
        return ["".join(map(chr, row)).strip() for row in values(dataset).tolist()]

    def kind_of(item: Any) -> str:
        kind = item.attrs.get("MATLAB_class", "")
        return kind.decode() if isinstance(kind, bytes) else str(kind)

    for key in keys:
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        path, kind = prefix + key, kind_of(item := group[key])
        if isinstance(item, h5py.Group) and kind in ("struct", "") and path.count(".") < _DEPTH:
            yield from _from_hdf5(item, item, f"{path}.", name, cells)
        elif isinstance(item, h5py.Group) or {"MATLAB_object_decode", "MATLAB_empty"} & {
            *item.attrs
        }:
            yield path, None
        elif kind == "char":
            yield path, np.array(strings(item), str).reshape(-1, 1)
        elif kind == "cell":
            parts = [group[reference] for reference in values(item).flat]
            texts = [strings(part)[0] for part in parts if kind_of(part) == "char"]
            yield path, np.reshape(texts, item.shape[::-1]) if len(texts) == len(parts) else None
        elif item.dtype.kind in "fiub" and item.ndim in (1, 2):
            yield path, values(item).reshape(item.shape[-1], -1)
        else:
            yield path, None
