"""MATLAB's `.mat` of version 7.3: HDF5 with the axes reversed, structs as groups and cells as references."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from isacsim.files.channels.entries import Entry, Format, compressed_columns, struct_array
from isacsim.files.channels.formats.hdf5 import dataset_entry, has_mark, members, values
from isacsim.files.channels.formats.matlab_v5 import NUMERIC_CLASSES


def _struct(group: h5py.Group) -> Entry:
    fields = members(group)
    # In a struct array each field is an array of references, with no class of its own.
    if not fields or not all(
        getattr(x, "dtype", None) == h5py.ref_dtype and "MATLAB_class" not in x.attrs for x in fields.values()
    ):
        return Entry("struct", (), lambda: {name: _entry(node) for name, node in fields.items()})
    shape = next(iter(fields.values())).shape[::-1]
    return struct_array(shape, lambda: {name: _entry(node).open() for name, node in fields.items()})


def _sparse(group: h5py.Group) -> Entry:
    parts = members(group)
    shape = (int(group.attrs["MATLAB_sparse"]), parts["jc"].size - 1)
    if "data" not in parts:
        return Entry("array", shape, lambda: np.zeros(shape))
    return Entry(
        "array", shape, lambda: compressed_columns(shape, *(values(parts[name]) for name in ("data", "ir", "jc")))
    )


def _entry(node: h5py.Dataset | h5py.Group) -> Entry:
    kind = node.attrs.get("MATLAB_class", "struct" if isinstance(node, h5py.Group) else "double")
    kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
    if isinstance(node, h5py.Group):
        if "MATLAB_sparse" in node.attrs:
            return _sparse(node)
        return _struct(node) if kind == "struct" else Entry(f"of class {kind}")
    if node.external or node.is_virtual:
        return dataset_entry(node)
    if node.attrs.get("MATLAB_empty") and node.size <= 32:
        shape = tuple(int(size) for size in node[()].ravel())
        return Entry("array", shape, lambda: np.zeros(shape)) if 0 in shape else Entry("empty")
    if node.dtype == h5py.ref_dtype:
        return Entry("cells", node.shape[::-1], lambda: [_entry(node.file[ref]) for ref in node[()].ravel()])
    return dataset_entry(node, is_reversed=True) if kind in NUMERIC_CLASSES else Entry(f"of class {kind}")


@contextlib.contextmanager
def _open(path: Path) -> Iterator[dict[str, Entry]]:
    with h5py.File(path, "r") as root:
        yield {name: _entry(node) for name, node in members(root).items()}


def _recognises(path: Path, head: bytes) -> bool:
    return head.startswith(b"MATLAB 7.3") or has_mark(path, "MATLAB_class")


MATLAB_V73 = Format(".mat v7.3", _recognises, _open, is_matlab=True)
