"""Octave's `save -hdf5`: each variable is a group of its "type" and its "value", with the axes reversed."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from isacsim.files.channels.entries import Entry, Format, compressed_columns, struct_array
from isacsim.files.channels.formats.hdf5 import dataset_entry, has_mark, members, values


def _variables(group: h5py.Group) -> dict[str, Entry]:
    return {name: _entry(node) for name, node in members(group).items()}


def _entry(group: h5py.Group) -> Entry:
    parts = members(group) if isinstance(group, h5py.Group) else {}
    if not {"type", "value"} <= parts.keys():
        return Entry("no variable of Octave's")
    kind, value = values(parts["type"]).item().decode(errors="replace"), parts["value"]
    is_numeric = kind.endswith(("matrix", "scalar", "bool"))
    if "OCTAVE_EMPTY_MATRIX" in group.attrs:
        shape = tuple(values(value).ravel().tolist())
        return Entry("array", shape, lambda: np.zeros(shape)) if is_numeric and 0 in shape else Entry("empty")
    if isinstance(value, h5py.Dataset):
        return dataset_entry(value, is_reversed=True) if is_numeric else Entry(f"of type {kind}")
    if kind == "scalar struct":
        return Entry("struct", (), lambda: _variables(value))
    held = members(value)
    if kind == "struct" and held:
        fields = _variables(value)
        return struct_array(next(iter(fields.values())).shape, lambda: {name: x.open() for name, x in fields.items()})
    if kind == "cell":
        shape = tuple(values(held.pop("dims")).tolist()[::-1])
        return Entry("cells", shape, lambda: [_entry(held[name]) for name in sorted(held, key=lambda n: int(n[1:]))])
    if kind.startswith("sparse"):
        shape = (int(values(held["nr"])), int(values(held["nc"])))
        return Entry(
            "array", shape, lambda: compressed_columns(shape, *(values(held[n]) for n in ("data", "ridx", "cidx")))
        )
    return Entry(f"of type {kind}")


@contextlib.contextmanager
def _open(path: Path) -> Iterator[dict[str, Entry]]:
    with h5py.File(path, "r") as root:
        yield _variables(root)


OCTAVE_HDF5 = Format("Octave -hdf5", lambda path, _: has_mark(path, "OCTAVE_NEW_FORMAT"), _open, is_matlab=True)
