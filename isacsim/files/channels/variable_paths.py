"""Paths such as `runs{2}.forward` through the structs and cells of a file."""

import contextlib
import math
import re
from collections.abc import Iterator

import numpy as np

from isacsim.base import limits
from isacsim.base.errors import InputError
from isacsim.files.channels.containers import Entry

_STEP = re.compile(r"\.?(\w+)|[{(]([\d:, ]+)[})]")
_DEPTH = 5
_MOST_LISTED = 60


def show_shape(shape: tuple[int, ...]) -> str:
    """As in 5 x 64."""
    return " x ".join(map(str, shape)) or "scalar"


def walk(entries: dict[str, Entry], prefix: str = "", depth: int = 0) -> Iterator[tuple[str, str]]:
    """The path and a description of each variable and field. The first cell stands for all."""
    for name, entry in entries.items():
        counts = ""
        # A damaged variable only matters once it is asked for.
        with contextlib.suppress(Exception):
            while entry.kind == "cells" and 0 < math.prod(entry.shape) <= limits.TRIALS and len(counts) < 80:
                counts, entry = f"{counts}{show_shape(entry.shape)} cells of ", entry.open()[0]
            if entry.kind == "struct" and depth < _DEPTH:
                yield from list(walk(entry.open(), f"{prefix}{name}.", depth + 1))
                continue
        yield prefix + name, counts + (show_shape(entry.shape) if entry.kind == "array" else entry.kind)


def listing(entries: dict[str, Entry]) -> str:
    """The file's variables with their shapes; the scalars share a line."""
    found = list(walk(entries))
    scalars = [path for path, text in found if text in ("scalar", "1 x 1")]
    lines = [f"{path}: {text}" for path, text in found if text not in ("scalar", "1 x 1")]
    lines = lines if len(lines) <= _MOST_LISTED else [*lines[:_MOST_LISTED], f"and {len(lines) - _MOST_LISTED} more"]
    lines += [f"scalars: {', '.join(scalars[:_MOST_LISTED])}"] * bool(scalars)
    return "It holds:" + "".join(f"\n  {line}" for line in lines or ["nothing"])


def _cells(entry: Entry, path: str, index: str = ":") -> list[Entry]:
    """The cells at MATLAB's indices, which count from 1. They must lie along one axis."""
    limits.at_most(f"The number of cells in {path}", math.prod(entry.shape), limits.TRIALS)
    parts = [part.strip() for part in index.split(",")]
    places = np.arange(math.prod(entry.shape)).reshape(entry.shape, order="F")
    places = places.ravel("F") if len(parts) == 1 and parts != [":"] else places
    fits = all(p == ":" or (p.isdigit() and 1 <= int(p) <= size) for p, size in zip(parts, places.shape, strict=False))
    if not fits or (len(parts) != places.ndim and parts != [":"]):
        raise InputError(f"{path} indexes {show_shape(entry.shape)} cells: count from 1, with one index for each axis.")
    places = places[tuple(slice(None) if part == ":" else int(part) - 1 for part in parts)]
    if np.squeeze(places).ndim > 1 or not places.size:
        raise InputError(
            f"{path} has {show_shape(entry.shape)} cells: give one row or column of realisations, such as {{1,:}}."
        )
    cells = entry.open()
    return [cells[place] for place in places.ravel()]


def find(entries: dict[str, Entry], path: str) -> tuple[list[Entry], bool]:
    """The arrays at a path, and whether they are realisations from cells or a struct array rather than one array."""
    found, many, position = [Entry("struct", (), lambda: entries)], False, 0

    def spread(index: str) -> None:
        nonlocal found, many
        cells = [_cells(entry, path, index) for entry in found]
        if many and any(len(each) > 1 for each in cells):
            raise InputError(f"{path} has cells within cells: index one of the two levels, such as {{1}}.")
        found, many = [cell for each in cells for cell in each], many or len(cells[0]) > 1

    if path in entries:
        found, position = [entries[path]], len(path)
    while position < len(path):
        if not (step := _STEP.match(path, position)):
            raise InputError(f"{path!r} is no variable: write name, name.field or name{{1}}. {listing(entries)}")
        position = step.end()
        if all(entry.kind == "cells" for entry in found):
            spread(step[2] or ":")
        elif step[2] and not (step[2] == "1" and found[0].kind == "struct"):
            raise InputError(f"{path} indexes something that is no cell or struct array. {listing(entries)}")
        if step[1]:
            structs = [entry.open() if entry.kind == "struct" else {} for entry in found]
            if not all(step[1] in fields for fields in structs):
                raise InputError(f"there is no variable {path}. {listing(entries)}")
            found = [fields[step[1]] for fields in structs]
    for _ in range(_DEPTH):
        if all(entry.kind == "cells" for entry in found):
            spread(":")
    for entry in found:
        if entry.kind != "array":
            kind = "a struct" if entry.kind == "struct" else entry.kind
            raise InputError(f"{path} is {kind}, but an array of numbers was expected. {listing(entries)}")
    return found, many
