"""One matrix as CSV or plain text, as MATLAB, NumPy, pandas and spreadsheets write it.

Each separator is tried, with a decimal point and with a decimal comma. The file must fit exactly one of those readings.
"""

import contextlib
import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from isacsim.base import limits
from isacsim.base.decoding import decoded
from isacsim.base.errors import InputError, Notice
from isacsim.files.channels.entries import UNNAMED, Entry, Format, array_entry, read_whole

_REAL = r"(?:(?:\d++\.?+\d*+|\.\d++)(?:[ed][+-]?\d++)?+|nan|inf(?:inity)?)"
_IMAGINARY = rf"(?:{_REAL}?[ij])"
_COMPLEX = rf"(?:[+-]?{_REAL}(?:\+-|[+-]){_IMAGINARY}|[+-]?{_IMAGINARY})"
_NUMBER = re.compile(rf"[+-]?{_REAL}|{_COMPLEX}|\({_COMPLEX}\)", re.IGNORECASE | re.ASCII)
# As MATLAB displays a complex number: 1.5 + 2i.
_SPACED_SIGN = re.compile(r"(?<=[\d.]) {1,9}([+-]) {1,9}(?=[\d.])")
_TO_PYTHON = str.maketrans("dD", "ee")
# What only the digits after a decimal comma look like.
_FRACTION = re.compile(r"0\d|\d{2,}+[eE]")
_WORD = re.compile(r"[^\W\d_deijDEIJ]|[deijDEIJ]{2}|^\W*[deDE]")
# A spreadsheet's errors, such as #N/A, are cells and no comments.
_COMMENT = re.compile(r"""[ \t"]*+(%|```|#(?![A-Z/0]++[!?]|N/[AV]|NV\b|#{2,}+"?[,;\t]))""")
_LONGEST_NUMBER = 200
_MOST_TITLES = 50

# A line's number in the file, and its cells.
Row = tuple[int, list[str]]


class Reading(NamedTuple):
    """A matrix, and whether a column of empty cells before it or after it was left out."""

    matrix: np.ndarray
    has_empty_column: bool


class _Misfit(Exception):
    """A reading does not fit the file. The one that has read most numbers is reported."""

    def __init__(self, line: int, numbers: int, problem: str) -> None:
        super().__init__(f"line {line} {problem}")
        self.progress = numbers


def _lines(text: str) -> list[tuple[int, str]]:
    """Those that hold anything, apart from comments."""
    numbered = enumerate(re.split(r"\r\n?|\n", text), 1)
    return [(n, line) for n, line in numbered if line.strip(' \t,;|"') and not _COMMENT.match(line)]


def _cells(number: int, line: str, separator: str) -> list[str]:
    line = _SPACED_SIGN.sub(r"\1", line) if "i" in line or "j" in line else line
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error as error:
        raise _Misfit(number, 0, f"is no row of numbers ({error})") from None


def _value(cell: str, decimal: str) -> complex | None:
    if len(cell) > _LONGEST_NUMBER or ("." if decimal == "," else ",") in cell:
        return None
    if not _NUMBER.fullmatch(cell := cell.replace(",", ".")):
        return None
    cell = cell.strip("()").replace("+-", "-").translate(_TO_PYTHON)
    return complex(cell[:-1] + "j" if cell[-1] in "iI" else cell)


def _is_number(cell: str) -> bool:
    return _value(cell, ".") is not None or _value(cell, ",") is not None


def _without_titles(rows: list[Row]) -> tuple[list[Row], bool]:
    """A title has words, and is not mostly numbers unless the matrix has another width."""
    for place, (_, cells) in enumerate(rows[:_MOST_TITLES]):
        filled = [cell for cell in cells if cell]
        texts = [cell for cell in filled if not _is_number(cell)]
        is_label = texts == cells[:1] and len(filled) > 1 and not _is_number(rows[-1][1][0])
        is_title = 2 * len(texts) > len(filled) or len(filled) != len([cell for cell in rows[-1][1] if cell])
        if is_label or place == len(rows) - 1 or not (is_title and any(map(_WORD.search, texts))):
            return rows[place:], place > 0
    return rows[_MOST_TITLES:], True


def _counts(cells: list[str]) -> bool:
    """Whether these number the rows or the columns."""
    return any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))


def _without_labels(rows: list[Row], has_titles: bool) -> list[Row]:
    """Without names of rows, or the numbers that pandas gives to rows and columns."""
    first, rest = rows[0][1], rows[1:]
    has_fractions = any(not cell.isdigit() for _, cells in rest for cell in cells[1:] if cell)
    if rest and len(first) > 1 and first[:2] == ["", "0"] and _counts(first[1:]) and _counts([c[0] for _, c in rest]):
        rows, has_titles = rest, True
    elif not has_titles and has_fractions and len(first) > 1 and first[0] == "0" and _counts(first):
        rows = rest
    column = [cells[0] for _, cells in rows]
    is_index = has_titles and _counts(column) and (len(column) > 1 or first[:1] == [""])
    is_named = all(_WORD.search(cell) and not _is_number(cell) for cell in column)
    start = int((is_index or is_named) and any(rows[0][1][1:]))
    return [(line, cells[start:]) for line, cells in rows]


def _without_margins(rows: list[Row]) -> list[Row]:
    start = min(next((n for n, cell in enumerate(cells) if cell), len(cells)) for _, cells in rows)
    return [
        (line, cells[start : max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]) for line, cells in rows
    ]


def _matrix(lines: list[tuple[int, str]], separator: str, decimal: str) -> Reading:
    whole = _without_labels(*_without_titles([(n, _cells(n, line, separator) or [""]) for n, line in lines]))
    rows = _without_margins(whole)
    found: list[np.ndarray] = []
    for line, cells in rows:
        values = [_value(cell, decimal) for cell in cells]
        if None in values:
            cell = cells[place := values.index(None)]
            raise _Misfit(
                line,
                len(found) * len(cells) + place,
                f"has {repr(cell[:40]) if cell else 'an empty cell'}, which is no number",
            )
        if len(values) != len(rows[0][1]) or not values:
            shape = f"the {len(found)} rows before it have {len(rows[0][1])}"
            raise _Misfit(
                line,
                (len(found) + 1) * len(rows[0][1]),
                f"has {len(values)} numbers, but {shape}: it is ragged or cut off",
            )
        found.append(np.array(values))
    if separator == "," and decimal == "." and not any("." in cell for _, cells in rows for cell in cells):
        for line, cells in rows:
            if any(map(_FRACTION.match, cells[1:])):
                raise _Misfit(
                    line, len(rows) * len(cells), "has commas both within numbers and between them: separate them by ;"
                )
    matrix = np.stack(found)
    # It stays real if it was written so, since that may be worth a warning.
    is_complex = any(cell[-1] in "ijIJ)" for _, cells in rows for cell in cells)
    has_empty_column = all(len(cells) > matrix.shape[1] for _, cells in whole)
    return Reading(matrix if is_complex else matrix.real.copy(), has_empty_column)


def parse(raw: bytes) -> Reading:
    """The matrix in a file's content."""
    lines = _lines(decoded(raw))
    stated = re.fullmatch(r'"?sep=(.)"?[ ,;]*', lines[0][1]) if lines else None
    if not (lines := lines[bool(stated) :]):
        raise InputError("it holds no numbers.")
    last = lines[-1][1]
    separators = [stated[1]] if stated else [*(mark for mark in ";\t|," if mark in last), " "]
    found, misfits = [], []
    for separator in separators:
        for decimal in ".," if any("," in line for _, line in lines) and (separator != "," or '"' in last) else ".":
            try:
                found.append(_matrix(lines, separator, decimal))
            except _Misfit as misfit:
                misfits.append(misfit)
        # Spaces would pass over an empty cell, which the real separator has named.
        if separator == "\t" and any("empty cell" in str(misfit) for misfit in misfits):
            break
    if not found:
        raise InputError(f"{max(misfits, key=lambda misfit: misfit.progress)}.")
    if any(each.matrix.shape != found[0].matrix.shape for each in found):
        raise InputError(
            f"the commas in {last[:40]!r} may be decimal commas or separators: add a first line sep=; for the one, or "
            "sep=, for the other."
        )
    return found[0]


@contextlib.contextmanager
def _open(path: Path) -> Iterator[dict[str, Entry]]:
    matrix, has_empty_column = parse(read_whole(path, limits.TEXT_BYTES))
    text = (
        f"{path} has a first or last column that is wholly empty, and is read as {len(matrix)} x {matrix.shape[1]} "
        "without it. If that column has lost its values, as NaN does in pandas, save it again; if not, remove it."
    )
    yield {UNNAMED: array_entry(matrix, [Notice("empty column", text)] * has_empty_column)}


def _recognises(path: Path, head: bytes) -> bool:
    """Text that is not markup, and has a line that is mostly numbers."""
    text = decoded(head)
    if re.search(r"[\x00-\x08\x0e-\x1f]", text) or text.lstrip().startswith(("{", "[", "<")):
        return False
    for _, line in _lines(text)[: _MOST_TITLES + 1]:
        words = [word for word in re.split(r'[\s,;|"]+', _SPACED_SIGN.sub(r"\1", line)) if word][:20]
        if words and 2 * sum(_is_number(word.strip("()")) for word in words) >= len(words) + (len(words) < 3):
            return True
    return False


TEXT_MATRIX = Format("CSV or text of one matrix", _recognises, _open)
