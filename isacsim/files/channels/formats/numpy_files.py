"""NumPy's `.npy` and `.npz`, and a sparse matrix that SciPy saved as `.npz`. Pickled data is never loaded."""

import contextlib
import functools
import math
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import numpy as np
import scipy

from isacsim.base import limits
from isacsim.files.channels.entries import UNNAMED, Entry, Format, dense


def _entry(opener: Callable[[], IO[bytes]]) -> Entry:
    def read() -> np.ndarray:
        with opener() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with opener() as file:
        first = np.lib.format.read_magic(file) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(file)
    if dtype.hasobject:
        return Entry("pickled data, which is never loaded")
    return Entry("array", shape, read) if dtype.kind in "biufc" else Entry(f"of type {dtype}")


@contextlib.contextmanager
def _open_npy(path: Path) -> Iterator[dict[str, Entry]]:
    yield {UNNAMED: _entry(lambda: path.open("rb"))}


@contextlib.contextmanager
def _open_npz(path: Path) -> Iterator[dict[str, Entry]]:
    with zipfile.ZipFile(path) as archive:
        names = (name for name in archive.namelist() if name.endswith(".npy"))
        entries = {name[:-4]: _entry(functools.partial(archive.open, name)) for name in names}
        if {"format", "shape", "data"} <= entries.keys() and entries["shape"].shape == (2,):
            largest = max(math.prod(entry.shape) for entry in entries.values())
            limits.at_most("The number of values in the sparse matrix", largest, limits.FILE_ENTRIES, "split it")
            shape = tuple(entries["shape"].open().tolist())
            entries = {UNNAMED: Entry("array", shape, lambda: dense(scipy.sparse.load_npz(path)))}
        yield entries


def _is_npz(path: Path, head: bytes) -> bool:
    if not head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return False
    with zipfile.ZipFile(path) as archive:
        return not archive.namelist() or any(name.endswith(".npy") for name in archive.namelist())


NPY = Format(".npy", lambda _, head: head.startswith(b"\x93NUMPY"), _open_npy)
NPZ = Format(".npz", _is_npz, _open_npz)
