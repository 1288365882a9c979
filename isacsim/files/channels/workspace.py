"""The variables of one or more files, side by side."""

import contextlib
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from isacsim.base import limits
from isacsim.base.errors import InputError, Notice, OutOfMemoryError, is_out_of_memory
from isacsim.base.formats import EXPORT_FORMATS, EXPORT_VERSION_NAME
from isacsim.files.channels.axes import joined
from isacsim.files.channels.entries import Entry, Format
from isacsim.files.channels.formats import format_of
from isacsim.files.channels.variable_paths import find, show_shape

_TURNED = re.compile(r"(.*?) *(:T|:H|\.'|')?", re.DOTALL | re.IGNORECASE)
_PARTS = re.compile(r"(.+?) *([+-]) *(?:1?[ij] *\* *(.+)|(.+?) *\* *1?[ij])", re.DOTALL | re.IGNORECASE)


@dataclass(frozen=True)
class Stored:
    """A variable as its file holds it.

    Attributes:
        values: With the axes of any cells last.
        cells: The shape of those.
        named: For messages: its path and shape.
        format: Of its file.
        doubts: About how it was read. Each names the file.
        is_transposed: Whether its name asks for that. A conjugate has been taken already.
    """

    values: np.ndarray
    cells: tuple[int, ...]
    named: str
    format: Format
    doubts: tuple[Notice, ...]
    is_transposed: bool = False


@contextlib.contextmanager
def blamed_on(name: str) -> Iterator[None]:
    """Give any failure the name of the files that were being read."""
    try:
        yield
    except InputError as error:
        raise error if name in str(error)[: len(name) + 40] else InputError(f"{name}: {error}") from error.__cause__
    except Exception as error:
        if is_out_of_memory(error):
            raise OutOfMemoryError(f"Out of memory while reading {name}: save fewer realisations in it.") from error
        if isinstance(error, OSError) and error.strerror and error.filename:
            raise InputError(f"Cannot read the channel file {name}: {error.strerror}.") from error
        # The libraries report damage with many kinds of error.
        raise InputError(f"{name} is cut off or damaged ({error}).") from error


class Workspace:
    """A file of one array is named by its stem. A name that several files use needs the stem before it.

    Attributes:
        entries: By name.
    """

    def __init__(self, paths: Sequence[Path], stack: contextlib.ExitStack, touchstone: Format) -> None:
        opened = []
        for path in paths:
            with blamed_on(str(path)):
                kind = format_of(path, touchstone)
                variables = stack.enter_context(kind.open(path))
                _check_version(variables)
            opened.append((path, kind, {name or path.stem: entry for name, entry in variables.items()}))
        self.entries: dict[str, Entry] = {}
        self._homes: dict[str, tuple[Path, Format]] = {}
        for path, kind, variables in opened:
            for name, entry in variables.items():
                if len(stems := [other.stem for other, _, held in opened if name in held]) > 1:
                    entry = Entry(f"in several files, so write {' or '.join(f'{stem}.{name}' for stem in stems)}")
                self.entries[name], self._homes[name] = entry, (path, kind)
        for path, kind, variables in opened if len(opened) > 1 else ():
            self._add_stem(path, kind, variables, [other.stem for other, *_ in opened].count(path.stem))

    def _add_stem(self, path: Path, kind: Format, variables: dict[str, Entry], namesakes: int) -> None:
        is_shadowed = any(self.entries[name] is not entry for name, entry in variables.items())
        if is_shadowed and (namesakes > 1 or path.stem in self.entries):
            raise InputError(f"{path} shares names with another file, and its stem cannot tell them apart: rename it.")
        if path.stem in self.entries or not (is_shadowed or len(variables) == 1):
            return
        (first, *others), self._homes[path.stem] = variables.values(), (path, kind)
        if first.kind == "array" and not others:
            self.entries[path.stem] = first
            self.entries |= {
                name: Entry("in several files, so write the stem of one") for name in variables if is_shadowed
            }
        elif is_shadowed:
            self.entries[path.stem] = Entry("struct", (), lambda: variables)

    def holds(self, declared: str) -> bool:
        """Whether it has the variables that a declaration begins with."""
        names = self._parsed(declared)[0]
        return all(name in self.entries or re.split(r"[./{(]", name.lstrip("/"))[0] in self.entries for name in names)

    def _parsed(self, declared: str) -> tuple[list[str], bool, bool]:
        """One path, or those of two parts; and whether to transpose, and to conjugate. Nothing is evaluated."""
        path, turn = _TURNED.fullmatch(declared.strip()).groups("")  # type: ignore[union-attr]
        parts = None if path in self.entries else _PARTS.fullmatch(path[1:-1] if path[:1] + path[-1:] == "()" else path)
        paths = [parts[1].strip(), (parts[3] or parts[4]).strip()] if parts else [path]
        return paths, bool(turn), (turn.upper() in (":H", "'")) != bool(parts and parts[2] == "-")

    def read(self, declared: str, any_grid: bool) -> Stored:
        """A variable, or two parts as A+1j*B, with an optional turn."""
        paths, is_transposed, is_conjugate = self._parsed(declared)
        first, *others = (self._read(path, any_grid) for path in paths)
        values, named, doubts = first.values, first.named, first.doubts
        for second in others:
            if second.values.shape != values.shape or np.iscomplexobj(values) or np.iscomplexobj(second.values):
                raise InputError(f"{named} and {second.named} must be real and of one shape to be joined.")
            values, named = joined(values, second.values), f"{paths[0]}+1j*{second.named}"
            doubts += second.doubts
        values = values.conj() if is_conjugate else values
        return replace(first, values=values, named=named, doubts=doubts, is_transposed=is_transposed)

    def _read(self, path: str, any_grid: bool) -> Stored:
        arrays, cells, variable = find(self.entries, path, any_grid)
        (file, kind), shape = self._homes[variable], arrays[0].shape
        named = f"{path} ({f'{show_shape(cells)} of ' * (len(arrays) > 1)}{show_shape(shape)})"
        entries = len(arrays) * math.prod(size or 1 for size in shape)
        limits.at_most(f"The number of entries in {named}", entries, limits.FILE_ENTRIES, "split it")
        for place, entry in enumerate(arrays, 1):
            if entry.shape != shape:
                raise InputError(
                    f"realisation {place} of {path} is {show_shape(entry.shape)}, but the first is "
                    f"{show_shape(shape)}: give arrays of one shape."
                )
        try:
            opened = [np.asarray(entry.open()) for entry in arrays]
        except Exception as error:
            if isinstance(error, InputError) or is_out_of_memory(error):
                raise
            raise InputError(f"{named} in {file.name} is cut off or damaged ({error}).") from error
        values = (np.stack(opened, -1) if len(opened) > 1 else opened[0]).reshape(shape + cells)
        return Stored(values, cells, named, kind, tuple(arrays[0].doubts))


def _check_version(variables: dict[str, Entry]) -> None:
    if (entry := variables.get(EXPORT_VERSION_NAME)) is not None:
        found = np.ravel(entry.open()).tolist() if entry.kind == "array" and math.prod(entry.shape) == 1 else "?"
        if found not in [[version] for version in EXPORT_FORMATS]:
            raise InputError(
                f"it has format version {found}, but this isacsim reads up to {EXPORT_FORMATS[-1]}: upgrade it."
            )
