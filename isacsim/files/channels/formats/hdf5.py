"""Plain HDF5, with the axes in the order written; and what MATLAB's and Octave's dialects share with it."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from isacsim.base import limits
from isacsim.files.channels.entries import Entry, Format

_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))


def members(group: h5py.Group) -> dict[str, Any]:
    """Links are not followed, since even one within the file may lead through one to another."""
    held = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
    return {name: group[name] for name in held if not name.startswith("#")}


def values(node: h5py.Dataset) -> np.ndarray:
    """As stored, with two fields joined into complex numbers."""
    if node.external or node.is_virtual:
        raise ValueError(f"{node.name} is stored in another file")
    limits.at_most(f"The number of entries in {node.name}", math.prod(node.shape), limits.FILE_ENTRIES, "split it")
    found = np.asarray(node[()])
    return found[names[0]] + np.complex64(1j) * found[names[1]] if (names := found.dtype.names) else found


def dataset_entry(node: h5py.Dataset, is_reversed: bool = False) -> Entry:
    """MATLAB and Octave store their axes in reverse."""
    if node.external or node.is_virtual:
        return Entry("stored in another file")
    is_complex = tuple(name.lower() for name in node.dtype.names or ()) in _PARTS
    if node.shape is None or not (node.dtype.kind in "biufc" or is_complex):
        return Entry(f"of type {node.dtype}")
    if is_reversed:
        return Entry("array", node.shape[::-1], lambda: values(node).T)
    return Entry("array", node.shape, lambda: values(node))


def has_mark(path: Path, attribute: str) -> bool:
    """Whether it is HDF5, and one of its variables has this attribute."""
    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r") as root:
        return any(attribute in node.attrs for node in members(root).values())


def _fields(group: h5py.Group) -> dict[str, Entry]:
    links = {name: Entry("a link, which is never followed") for name in group if not name.startswith("#")}
    return links | {name: _entry(node) for name, node in members(group).items()}


def _entry(node: Any) -> Entry:
    if isinstance(node, h5py.Group):
        return Entry("struct", (), lambda: _fields(node))
    return dataset_entry(node) if isinstance(node, h5py.Dataset) else Entry("a type")


@contextlib.contextmanager
def _open(path: Path) -> Iterator[dict[str, Entry]]:
    with h5py.File(path, "r") as root:
        yield _fields(root)


HDF5 = Format("HDF5", lambda path, head: head.startswith(b"\x89HDF") or h5py.is_hdf5(path), _open)
