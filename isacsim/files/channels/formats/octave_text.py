"""Octave's default text format: for each variable, lines of "# key: value" and then its numbers or its parts."""

import contextlib
import functools
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from isacsim.base import limits
from isacsim.base.errors import InputError
from isacsim.files.channels.entries import Entry, Format, read_whole, struct_array

_START = re.compile(rb"^[#%] name: ([^\n]*)\n[#%] type: (?:global )?([^\n]*)\n", re.MULTILINE)
_KEY = re.compile(rb"[#%] (rows|columns|nnz|length|elements|ndims): (\d{1,18})\n")
_DIMS = re.compile(rb"[ \d]{1,2000}\n")
_CAPTURED = re.compile(rb"^[#%] length: (\d{1,18})\n", re.MULTILINE)
_ENDS_IN_HEADER = re.compile(rb"^[#%] (name|type)[^\n]*\n\Z", re.MULTILINE)
_PUNCTUATION = bytes.maketrans(b"(,)", b"   ")
_DEEPEST = 64


class _Parser:
    """One pass over the text. Numbers are passed over, and converted only when they are asked for."""

    def __init__(self, text: bytes) -> None:
        self._text, self._at = text, 0

    def variables(self) -> Iterator[tuple[str, Entry]]:
        while _START.search(self._text, self._at):
            yield self._variable(0)
        if not self._text.endswith(b"\n") or _ENDS_IN_HEADER.search(self._text[-1000:]):
            raise InputError("it is cut off in its last variable.")

    def _variable(self, depth: int) -> tuple[str, Entry]:
        if not (start := _START.search(self._text, self._at)) or depth > _DEEPEST:
            raise InputError("it is cut off within a cell or struct, or nests them too deeply.")
        name, kind = (text.decode(errors="replace").strip() for text in start.groups())
        self._at = start.end()
        keys, shape = self._header()
        if kind == "cell":
            cells = [entry for _, entry in self._parts(math.prod(shape), depth)]
            return name, Entry("cells", shape, lambda: cells)
        if kind in ("scalar struct", "struct", "class"):
            return name, self._struct(kind, shape, keys, depth)
        if kind.endswith("string"):
            self._skip_text(keys, shape)
            return name, Entry("text")
        body = self._body()
        if kind == "function handle" and (captured := _CAPTURED.search(body)):
            self._parts(int(captured[1]), depth)
        if not kind.endswith(("matrix", "scalar", "bool")) or kind.startswith("permutation"):
            return name, Entry(f"of type {kind}")
        return name, Entry("array", shape, functools.partial(_array, name, kind, shape, keys, body))

    def _header(self) -> tuple[dict[str, int], tuple[int, ...]]:
        keys, shape = dict[str, int](), None
        # A second length is that of a string's next row, and follows the text of the first.
        while "length" not in keys and (key := _KEY.match(self._text, self._at)):
            keys[key[1].decode()], self._at = int(key[2]), key.end()
            if key[1] == b"ndims" and (dims := _DIMS.match(self._text, self._at)):
                shape, self._at = tuple(map(int, dims[0].split())), dims.end()
        return keys, shape or (keys.get("rows", 1), keys.get("columns", 1))

    def _parts(self, count: int, depth: int) -> list[tuple[str, Entry]]:
        # A false count ends at the end of the text, since each part uses some of it.
        return [self._variable(depth + 1) for _ in range(count)]

    def _struct(self, kind: str, shape: tuple[int, ...], keys: dict[str, int], depth: int) -> Entry:
        if kind == "class":
            count = _CAPTURED.search(self._body())
            self._parts(int(count[1]) if count else 0, depth)
            return Entry("an object")
        fields = dict(self._parts(keys.get("length", 0), depth))
        if kind == "scalar struct" or not fields:
            return Entry("struct", (), lambda: fields)
        if any(entry.kind != "cells" or math.prod(entry.shape) != math.prod(shape) for entry in fields.values()):
            raise InputError("it is damaged: the fields of a struct array differ in size.")
        return struct_array(shape, lambda: {name: entry.open() for name, entry in fields.items()})

    def _skip_text(self, keys: dict[str, int], shape: tuple[int, ...]) -> None:
        """By its stated length, since it may hold anything."""
        self._at = min(self._at + keys.get("length", math.prod(shape) * ("elements" not in keys)), len(self._text))
        for _ in range(keys.get("elements", 1) - 1):
            if not (key := _KEY.match(self._text, self._at + 1)):
                raise InputError("it is cut off within a string.")
            self._at = min(key.end() + int(key[2]), len(self._text))

    def _body(self) -> bytes:
        following = _START.search(self._text, self._at)
        start, self._at = self._at, following.start() if following else len(self._text)
        return self._text[start : self._at]


def _array(name: str, kind: str, shape: tuple[int, ...], keys: dict[str, int], body: bytes) -> np.ndarray:
    parts, is_sparse, is_diagonal = 1 + ("complex" in kind), "sparse" in kind, "diagonal" in kind
    count = keys.get("nnz", 0) if is_sparse else min(shape) if is_diagonal else math.prod(shape)
    named = f"{name} ({' x '.join(map(str, shape))})"
    try:
        numbers = np.array(body.translate(_PUNCTUATION).replace(b"NA", b"nan").split(), dtype=float)
        numbers = numbers.reshape(count, parts + 2 * is_sparse)
    except ValueError:
        raise InputError(f"{named} is cut off or damaged: it does not hold its {count:,} numbers.") from None
    values = np.ascontiguousarray(numbers[:, -parts:]).view(complex if parts == 2 else float)[:, 0]
    with np.errstate(over="ignore"):
        values = values.astype(np.complex64 if parts == 2 else np.float32) if "float" in kind else values
    if not (is_sparse or is_diagonal):
        return values.reshape(shape, order="F" if "ndims" in keys else "C")
    places = numbers[:, :2] - 1 if is_sparse else np.arange(count).repeat(2).reshape(-1, 2)
    if len(shape) != 2 or not ((places >= 0) & (places < shape)).all():
        raise InputError(f"{named} is damaged: it has an entry outside it.")
    matrix = np.zeros(shape, values.dtype)
    matrix[tuple(places.T.astype(int))] = values
    return matrix


def parse(text: bytes) -> dict[str, Entry]:
    """The variables in a file's content."""
    # Where the line ends were changed, so were those within strings.
    return dict(_Parser(text.replace(b"\r\n", b"\n") if b"\r\n" in text[:200] else text).variables())


@contextlib.contextmanager
def _open(path: Path) -> Iterator[dict[str, Entry]]:
    yield parse(read_whole(path, limits.TEXT_BYTES))


def _recognises(path: Path, head: bytes) -> bool:
    return bool(_START.search(head[:1000].replace(b"\r\n", b"\n")))


OCTAVE_TEXT = Format("Octave text", _recognises, _open, is_matlab=True)
