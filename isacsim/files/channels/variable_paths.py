"""Paths such as `runs{2}.forward` through the structs and cells of a file."""

import contextlib
import itertools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from isacsim.base import limits
from isacsim.base.errors import InputError
from isacsim.files.channels.entries import Entry

_STEP = re.compile(r"[./]?(\w+)|[{(]([\d:, ]+)[})]")
_DEPTH = 8
_MOST_LISTED = 60
_MOST_WALKED = 10_000


class Found(NamedTuple):
    """The arrays at a path; the shape of the cells that they fill, row by row, if any; and their variable."""

    arrays: list[Entry]
    cells: tuple[int, ...]
    variable: str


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
                yield from list(itertools.islice(walk(entry.open(), f"{prefix}{name}.", depth + 1), _MOST_WALKED))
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


def _cells(entry: Entry, path: str, index: str, any_grid: bool) -> tuple[list[Entry], tuple[int, ...]]:
    """The cells at MATLAB's indices, which count from 1, and their shape without axes of length 1."""
    limits.at_most(f"The number of cells in {path}", math.prod(entry.shape), limits.TRIALS)
    parts = [part.strip() for part in index.split(",")]
    places = np.arange(math.prod(entry.shape)).reshape(entry.shape, order="F")
    places = places.ravel("F") if len(parts) == 1 and parts != [":"] else places
    fits = all(p == ":" or (p.isdigit() and 1 <= int(p) <= size) for p, size in zip(parts, places.shape, strict=False))
    if not fits or (len(parts) != places.ndim and parts != [":"]):
        raise InputError(f"{path} indexes {show_shape(entry.shape)} cells: count from 1, with one index for each axis.")
    places = np.squeeze(places[tuple(slice(None) if part == ":" else int(part) - 1 for part in parts)])
    if (places.ndim > 1 and not any_grid) or not places.size:
        raise InputError(
            f"{path} has {show_shape(entry.shape)} cells: give one row or column of realisations, such as {{1,:}}, or "
            "name their axes."
        )
    cells = entry.open()
    return [cells[place] for place in places.ravel()], places.shape or (1,) * (":" in parts)


def _field_at(fields: dict[str, Entry], path: str, position: int) -> re.Match[str] | None:
    """The next step. A name may hold any character, so the longest that is there is tried first."""
    rest = path[position:].removeprefix("/" if path[position] == "/" else "." * bool(position))
    names = (
        name for name in fields if name and rest.startswith(name) and rest[len(name) :][:1] in ("", ".", "/", "{", "(")
    )
    if name := max(names, key=len, default=""):
        return re.compile(f"[./]?({re.escape(name)})()").match(path, position)
    return _STEP.match(path, position)


def find(entries: dict[str, Entry], path: str, any_grid: bool = False) -> Found:
    """The arrays at a path. Cells and struct arrays must lie along one axis, unless `any_grid`."""
    found, shape, top, position = [Entry("struct", (), lambda: entries)], tuple[int, ...](), "", 0

    def spread(index: str) -> None:
        nonlocal found, shape
        cells, shapes = zip(*(_cells(entry, path, index, any_grid) for entry in found), strict=True)
        if len(set(shapes)) > 1 or (len(found) > 1 and len(cells[0]) > 1 and not any_grid):
            raise InputError(f"{path} has cells within cells: index one of the two levels, such as {{1}}.")
        # Inner cells come first, as inner arrays do.
        found = [cell for each in zip(*cells, strict=True) for cell in each]
        shape = tuple(size for size in (*shapes[0], *shape) if size > 1) or shapes[0] or shape

    while position < len(path):
        if all(entry.kind == "cells" for entry in found) and path[position] not in "{(":
            spread(":")
        structs = [entry.open() if entry.kind == "struct" else {} for entry in found]
        if not (step := _field_at(structs[0], path, position)):
            raise InputError(
                f"{path!r} is no variable: write name, name.field, name{{1}} or A+1j*B. {listing(entries)}"
            )
        position, top = step.end(), top or step[1]
        if step[1]:
            if not all(step[1] in fields for fields in structs):
                raise InputError(f"there is no variable {path}. {listing(entries)}")
            found = [fields[step[1]] for fields in structs]
        elif all(entry.kind == "cells" for entry in found):
            spread(step[2])
        elif not (step[2] == "1" and found[0].kind == "struct"):
            hint = "To pick from an array's axis, put a number in its axes (--axes)."
            raise InputError(f"{path} indexes something that is no cell or struct array. {hint} {listing(entries)}")
    for _ in range(_DEPTH):
        if all(entry.kind == "cells" for entry in found):
            spread(":")
    for entry in found:
        if entry.kind != "array":
            kind = "a struct" if entry.kind == "struct" else entry.kind
            raise InputError(f"{path} is {kind}, but an array of numbers was expected. {listing(entries)}")
    return Found(found, shape, top)
