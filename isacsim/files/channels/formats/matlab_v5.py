"""MATLAB's `.mat` of versions 5 to 7, through SciPy."""

import contextlib
import functools
import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy

from isacsim.base import limits
from isacsim.files.channels.entries import Entry, Format, array_entry, dense

NUMERIC_CLASSES = {"double", "single", "logical", "sparse", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}
_MAT_HEADER = 128
_COMPRESSED = 15


def _loaded_entry(value: Any) -> Entry:
    """Of what `scipy.io.loadmat` returns."""
    if scipy.sparse.issparse(value):
        return Entry("array", value.shape, lambda: dense(value))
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
    return array_entry(value)


def _v5_entry(
    file: IO[bytes], header: bytes, start: int, length: int, name: str, shape: tuple[int, ...], kind: str
) -> Entry:
    @functools.cache
    def load() -> Entry:
        file.seek(start)
        with warnings.catch_warnings(action="ignore"):
            return _loaded_entry(scipy.io.loadmat(io.BytesIO(header + file.read(length)))[name])

    kind = "array" if kind in NUMERIC_CLASSES else "struct" if kind == "struct" and math.prod(shape) == 1 else "cells"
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
            if kind not in (*NUMERIC_CLASSES, "struct", "cell"):
                yield name, Entry(f"of class {kind}")
            elif kind not in NUMERIC_CLASSES and struct.unpack(f"{order}II", head[:8])[1] > limits.FILE_BYTES:
                yield name, Entry(f"a {kind} past the limit of {limits.FILE_BYTES:,} bytes, unless saved with -v7.3")
            elif not name.startswith("__"):
                yield name, _v5_entry(file, header, start, length + 8, name, shape, kind)
        start += 8 + length


@contextlib.contextmanager
def _open(path: Path) -> Iterator[dict[str, Entry]]:
    with path.open("rb") as file:
        yield dict(_v5_entries(file, file.read(_MAT_HEADER)))


def _recognises(path: Path, head: bytes) -> bool:
    return head[124:_MAT_HEADER] in (b"\x00\x01IM", b"\x01\x00MI")


MATLAB_V5 = Format(".mat v5 to v7", _recognises, _open, is_matlab=True)
