"""The variables of any file as one kind of tree, in which nothing is read until it is asked for."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from isacsim.base import limits
from isacsim.base.errors import Notice

# What a file's one array is called where the format gives it no name.
UNNAMED = ""


@dataclass(frozen=True)
class Entry:
    """A variable, field or cell.

    Attributes:
        kind: "array", "struct" or "cells", which stands for a struct array too. Anything else says why it is of no use.
        open: Gives the array, the struct's entries by name, or the cells' entries in MATLAB's order.
        doubts: About how an array was read, for whoever uses it.
    """

    kind: str
    shape: tuple[int, ...] = ()
    open: Callable[[], Any] = dict
    doubts: Sequence[Notice] = ()


@dataclass(frozen=True)
class Format:
    """A kind of file.

    Attributes:
        name: As the list of formats gives it.
        recognises: Whether a file, of which it is also given the first bytes, is of this kind.
        open: Gives the variables by name, for as long as its context lasts.
        is_matlab: Whether realisations are last by default, and trailing axes of length 1 are dropped.
    """

    name: str
    recognises: Callable[[Path, bytes], bool]
    open: Callable[[Path], AbstractContextManager[dict[str, Entry]]]
    is_matlab: bool = False


def array_entry(values: np.ndarray, doubts: Sequence[Notice] = ()) -> Entry:
    """Of an array that is in memory."""
    return Entry("array", values.shape, lambda: values, doubts)


def struct_array(shape: tuple[int, ...], columns: Callable[[], Mapping[str, Sequence[Entry]]]) -> Entry:
    """Of structs that are stored field by field."""

    def structs() -> list[Entry]:
        fields = columns()
        return [
            Entry("struct", (), dict(zip(fields, row, strict=True)).copy) for row in zip(*fields.values(), strict=True)
        ]

    return structs()[0] if math.prod(shape) == 1 else Entry("cells", shape, structs)


def dense(matrix: Any) -> np.ndarray:
    """A sparse matrix of SciPy's, whose indices are checked first, since SciPy would follow them anywhere."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix.toarray()


def compressed_columns(shape: tuple[int, ...], values: np.ndarray, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The matrix that MATLAB and Octave store as its values, their rows, and where each column starts."""
    rows, starts = (x.ravel().astype(np.int64) for x in (rows, starts))
    return dense(scipy.sparse.csc_array((values.ravel()[: starts[-1]], rows[: starts[-1]], starts), shape))


def read_whole(path: Path, limit: int) -> bytes:
    """The content of a file that has no index, unless it is too long."""
    limits.at_most("Its length in bytes", path.stat().st_size, limit, "save it as .npz, or as .mat with -v7.3")
    return path.read_bytes()
