"""MATLAB's `.mat` of version 4, through SciPy. It has no header of its own, and holds matrices only."""

import contextlib
import functools
import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
import scipy

from isacsim.files.channels.entries import Entry, Format, dense

_HEADER = 20
_NUMBER_BYTES = (8, 4, 4, 2, 2, 1)


def _length(header: bytes) -> int | None:
    """Of the variable that begins with these bytes, if one does."""
    for machine, order in enumerate("<>") if len(header) >= _HEADER else ():
        code, rows, columns, imaginary, name = struct.unpack(f"{order}5i", header[:_HEADER])
        precision, kind = divmod(code - 1000 * machine, 10)
        if 0 <= precision < 6 and kind < 3 and min(rows, columns) >= 0 and imaginary in (0, 1) and 1 < name <= 256:
            # A sparse matrix has its imaginary parts as one more column.
            return _HEADER + name + rows * columns * _NUMBER_BYTES[precision] * (1 + (imaginary and kind != 2))
    return None


def _read(file: IO[bytes], name: str) -> np.ndarray:
    value = scipy.io.loadmat(file, variable_names=[name])[name]
    return dense(value) if scipy.sparse.issparse(value) else value


@contextlib.contextmanager
def _open(path: Path) -> Iterator[dict[str, Entry]]:
    with path.open("rb") as file:
        start, end = 0, file.seek(0, io.SEEK_END)
        while start < end:
            file.seek(start)
            if (length := _length(file.read(_HEADER))) is None or (start := start + length) > end:
                raise EOFError("it ends in the middle of a variable")
        yield {
            name: Entry("text")
            if kind == "char"
            else Entry("array", tuple(map(int, shape)), functools.partial(_read, file, name))
            for name, shape, kind in scipy.io.whosmat(file)
        }


def _recognises(path: Path, head: bytes) -> bool:
    return _length(head) is not None


MATLAB_V4 = Format(".mat v4", _recognises, _open, is_matlab=True)
