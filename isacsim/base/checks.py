"""Validation of the plain values in descriptions. Each check returns the value in its canonical type."""

import math
import numbers
import reprlib
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

from isacsim.base import limits
from isacsim.base.errors import InputError

Coordinates = tuple[float, float, float]
T = TypeVar("T")

LEVEL_DB = 300.0
COORDINATE = 1e8


def store(description: object, **fields: object) -> None:
    """Set the fields of a frozen dataclass from its `__post_init__`."""
    for name, value in fields.items():
        object.__setattr__(description, name, value)


def scalar(value: Any) -> Any:
    """A NumPy or torch scalar as a Python one; anything else as it is."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def single(value: Any) -> Any:
    """As `scalar`, and also for an array of one entry, which is how MATLAB's scalars and words load."""
    shape = getattr(value, "shape", None)
    return value.item() if isinstance(shape, tuple) and math.prod(shape) == 1 and hasattr(value, "item") else value


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite real number from `low` to `high`."""
    value = single(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {reprlib.repr(value)}.")
    if not low <= float(value) <= high:
        raise InputError(f"{name} must lie in [{low:g}, {high:g}], not {value}.")
    return float(value)


def positive(name: str, value: Any, high: float = math.inf) -> float:
    """A finite number above zero."""
    if (value := number(name, value)) <= 0:
        raise InputError(f"{name} must be above zero, not {value:g}.")
    return number(name, value, 0, high)


def carrier(name: str, value: Any) -> float:
    """A carrier frequency, in hertz."""
    if (hertz := positive(name, value, 1e13)) < 1e6:
        unit, factor = ("GHz", "e9") if hertz < 400 else ("MHz", "e6")
        raise InputError(f"{name} is {hertz:g}, below 1 MHz: for {hertz:g} {unit} write {hertz:g}{factor}.")
    return hertz


def level(name: str, value: Any) -> float:
    """A level in dB whose fourth power still fits a double."""
    return number(name, value, -LEVEL_DB, LEVEL_DB)


def noise_figure(name: str, value: Any) -> float:
    """A receiver's noise over the thermal noise, in dB."""
    return number(name, value, 0, 100)


def count(name: str, value: Any, limit: int, low: int = 1) -> int:
    """A whole number from `low` up to a size limit. Whole floats such as 1e3 pass."""
    value = single(value)
    if type(value) is not int and not number(name, value).is_integer():
        raise InputError(f"{name} must be a whole number, not {value}.")
    if value < low:
        raise InputError(f"{name} must be at least {low}, not {value}.")
    limits.at_most(name, int(value), limit, "use a smaller value")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """True or False, which MATLAB's files hold as 1 and 0."""
    value = single(value)
    return bool(value) if type(value) in (int, float) and value in (0, 1) else instance(name, value, bool, "True")


def option(name: str, value: Any, choices: Iterable[str]) -> str:
    """One of some words, in any letter case."""
    known = {choice.lower(): choice for choice in choices}
    if not isinstance(value := single(value), str) or value.strip().lower() not in known:
        *others, last = map(repr, known.values())
        raise InputError(f"{name} is {reprlib.repr(value)}: use {', '.join(others)} or {last}.")
    return known[value.strip().lower()]


def is_list(value: Any) -> bool:
    """Whether a value is a list, tuple, array or the like, and not a scalar or text."""
    return isinstance(scalar(value), Iterable) and not isinstance(value, str | dict)


def sequence(name: str, values: Any, of: str) -> tuple[Any, ...]:
    """Any list-like value as a tuple. A table gives its rows: of x, y and z, if it has those columns."""
    if hasattr(values, "columns"):
        columns = {str(column).strip().lower(): column for column in values.columns}
        values = np.asarray(values[[columns[axis] for axis in "xyz"]] if columns.keys() >= {*"xyz"} else values)
    if not is_list(values):
        raise InputError(f"{name} must be a list of {of}, not {reprlib.repr(values)}.")
    return tuple(values)


def vector(name: str, values: Any, of: str) -> tuple[Any, ...]:
    """As `sequence`, and also for a matrix of one row or one column, which is how MATLAB's vectors load."""
    items = sequence(name, values, of)
    if items and all(map(is_list, items)):
        rows = [tuple(row) for row in items]
        if len(rows) == 1 or all(len(row) == 1 for row in rows):
            return tuple(item for row in rows for item in row)
    return items


def point(name: str, value: Any) -> Coordinates:
    """Three finite coordinates."""
    coordinates = vector(name, value, "three numbers (x, y, z)")
    if len(coordinates) != 3:
        raise InputError(f"{name} must be three numbers (x, y, z), not {reprlib.repr(value)}.")
    x, y, z = (number(f"Each coordinate of {name}", c, -COORDINATE, COORDINATE) for c in coordinates)
    return x, y, z


def instance(name: str, value: Any, kind: type[T] | Any, example: str) -> T:
    """An instance of `kind`; `example` shows one."""
    if not isinstance(value, kind):
        if isinstance(value, type) and issubclass(value, kind):
            raise InputError(f"{name} is the class {value.__name__}: call it, as in {example}.")
        raise InputError(f"{name} must be something like {example}, not {reprlib.repr(value)}.")
    return value


def show_point(coordinates: Iterable[float]) -> str:
    """A point as a user would type it."""
    return "(" + ", ".join(f"{np.round(c, 6) + 0.0:.9g}" for c in coordinates) + ")"
