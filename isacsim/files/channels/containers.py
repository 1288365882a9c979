"""The variables of `.npz` and `.mat` files as one kind of tree, in which nothing is read until it is asked for."""

import contextlib
import functools
import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from isacsim.base import limits
from isacsim.base.errors import InputError

_NUMERIC = {"double", "single", "logical", "sparse", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}
_MAT_HEADER = 128
_COMPRESSED = 15


@dataclass(frozen=True)
class Entry:
    """A variable, field or cell.

    Attributes:
        kind: "array", "struct" or "cells", which stands for a struct array too. Anything else says why it is of no use.
        open: Gives the array, the struct's entries by name, or the cells' entries in MATLAB's order.
    """

    kind: str
    shape: tuple[int, ...] = ()
    open: Callable[[], Any] = dict


def _npz_entry(archive: zipfile.ZipFile, member: str) -> Entry:
    def read() -> np.ndarray:
        with archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with archive.open(member) as file:
        first = np.lib.format.read_magic(file) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(file)
    if dtype.hasobject:
        return Entry("pickled data, which is never loaded")
    return Entry("array", shape, read) if dtype.kind in "biufc" else Entry(f"of type {dtype}")


def _loaded_entry(value: Any) -> Entry:
    """Of what `scipy.io.loadmat` returns."""
    if scipy.sparse.issparse(value):
        return Entry("array", value.shape, value.toarray)
    if type(value) is not np.ndarray or value.dtype.kind in "SU":
        return Entry("text or an object")
    if names := value.dtype.names:
        structs = [
            Entry("struct", (), functools.partial(lambda one: {name: _loaded_entry(one[name]) for name in names}, one))
            for one in value.ravel("F")
        ]
        return structs[0] if len(structs) == 1 else Entry("cells", value.shape, lambda: structs)
    if value.dtype.hasobject:
        return Entry("cells", value.shape, lambda: [_loaded_entry(cell) for cell in value.ravel("F")])
    return Entry("array", value.shape, lambda: value)


def _v5_entry(
    file: IO[bytes], header: bytes, start: int, length: int, name: str, shape: tuple[int, ...], kind: str
) -> Entry:
    @functools.cache
    def load() -> Entry:
        file.seek(start)
        with warnings.catch_warnings(action="ignore"):
            return _loaded_entry(scipy.io.loadmat(io.BytesIO(header + file.read(length)))[name])

    kind = "array" if kind in _NUMERIC else "struct" if kind == "struct" and math.prod(shape) == 1 else "cells"
    return Entry(kind, shape, lambda: load().open())


def _v5_entries(file: IO[bytes], header: bytes) -> Iterator[tuple[str, Entry]]:
    """Each variable is split off by its tag, so that one which SciPy cannot read, or a huge one, harms no other."""
    order, end = "<" if header.endswith(b"IM") else ">", file.seek(0, io.SEEK_END)
    start = _MAT_HEADER
    while start < end:
        file.seek(start)
        code, length = struct.unpack(f"{order}II", file.read(8).ljust(8, b"\xff"))
        if start + 8 + length > end:
            raise EOFError("it ends in the middle of a variable")
        file.seek(start + 8 * (code == _COMPRESSED))
        head = file.read(min(length + 8 * (code != _COMPRESSED), 4096))
        head = zlib.decompressobj().decompress(head, 4096) if code == _COMPRESSED else head
        # SciPy cannot list figure handles and other objects.
        with contextlib.suppress(TypeError, ValueError), warnings.catch_warnings(action="ignore"):
            name, shape, kind = scipy.io.whosmat(io.BytesIO(header + head))[0]
            if kind not in (*_NUMERIC, "struct", "cell"):
                yield name, Entry(f"of class {kind}")
            elif kind not in _NUMERIC and struct.unpack(f"{order}II", head[:8])[1] > limits.FILE_BYTES:
                yield name, Entry(f"a {kind} past the limit of {limits.FILE_BYTES:,} bytes, unless saved with -v7.3")
            elif not name.startswith("__"):
                yield name, _v5_entry(file, header, start, length + 8, name, shape, kind)
        start += 8 + length


def _hdf5_fields(group: h5py.Group) -> dict[str, Any]:
    """Links to other files are not followed."""
    held = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
    return {name: group[name] for name in held if not name.startswith("#")}


def _hdf5_array(node: h5py.Dataset) -> np.ndarray:
    values = np.asarray(node[()]).T
    return values["real"] + np.complex64(1j) * values["imag"] if values.dtype.names else values


def _hdf5_struct(group: h5py.Group) -> Entry:
    fields = _hdf5_fields(group)
    # In a struct array each field is an array of references, with no class of its own.
    if not fields or not all(
        getattr(x, "dtype", None) == h5py.ref_dtype and "MATLAB_class" not in x.attrs for x in fields.values()
    ):
        return Entry("struct", (), lambda: {name: _hdf5_entry(node) for name, node in fields.items()})

    def structs() -> list[Entry]:
        columns = {name: _hdf5_entry(node).open() for name, node in fields.items()}
        return [
            Entry("struct", (), dict(zip(columns, row, strict=True)).copy)
            for row in zip(*columns.values(), strict=True)
        ]

    return Entry("cells", next(iter(fields.values())).shape[::-1], structs)


def _hdf5_entry(node: h5py.Dataset | h5py.Group) -> Entry:
    """MATLAB 7.3 reverses the axes, and keeps complex numbers as two fields and cells as references."""
    kind = node.attrs.get("MATLAB_class", "struct" if isinstance(node, h5py.Group) else "double")
    kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
    if "MATLAB_sparse" in node.attrs:
        return Entry("sparse, so save full() of it")
    if isinstance(node, h5py.Group):
        return _hdf5_struct(node) if kind == "struct" else Entry(f"of class {kind}")
    if node.external or node.is_virtual:
        return Entry("stored in another file")
    if node.attrs.get("MATLAB_empty") and node.size <= 32:
        shape = tuple(int(size) for size in node[()].ravel())
        return Entry("array", shape, lambda: np.zeros(shape)) if 0 in shape else Entry("empty")
    if node.dtype == h5py.ref_dtype:
        return Entry("cells", node.shape[::-1], lambda: [_hdf5_entry(node.file[ref]) for ref in node[()].ravel()])
    if kind in _NUMERIC and (node.dtype.kind in "biufc" or node.dtype.names == ("real", "imag")):
        return Entry("array", node.shape[::-1], lambda: _hdf5_array(node))
    return Entry(f"of class {kind}")


@contextlib.contextmanager
def opened(path: Path) -> Iterator[tuple[dict[str, Entry], bool]]:
    """The file's variables by name, and whether it is MATLAB's. The content decides, and not the suffix."""
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        header = file.read(_MAT_HEADER)
        if header.startswith(b"PK"):
            archive = stack.enter_context(zipfile.ZipFile(file))
            yield {name[:-4]: _npz_entry(archive, name) for name in archive.namelist() if name.endswith(".npy")}, False
        elif header[124:] in (b"\x00\x01IM", b"\x01\x00MI"):
            yield dict(_v5_entries(file, header)), True
        elif header.startswith((b"MATLAB 7.3", b"\x89HDF")) or h5py.is_hdf5(path):
            root = stack.enter_context(h5py.File(file, "r"))
            yield {name: _hdf5_entry(node) for name, node in _hdf5_fields(root).items()}, True
        else:
            raise InputError(
                "it is no .npz, and no .mat of version 5 to 7.3: use numpy.savez, or save -v7 in MATLAB or Octave."
            )
