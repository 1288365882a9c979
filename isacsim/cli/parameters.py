"""Parameter values as they are typed on a command line."""

import ast
import math
import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from isacsim.base import checks, limits
from isacsim.base.errors import InputError

_WORDS = {"true": True, "false": False, "none": None, "inf": math.inf, "-inf": -math.inf}


def assignments(flag: str, texts: Sequence[str]) -> dict[str, str]:
    """Each NAME=TEXT, by name."""
    found: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"{flag} {text!r} must read NAME=VALUE.")
        if name in found:
            raise InputError(f"{flag} names {name} twice: give it once.")
        found[name] = value
    return found


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _like(value: Any, default: Any) -> Any:
    """A whole float as an int, where the default is one."""
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if whole and type(default) is int else value


def parse_value(name: str, text: str, default: Any) -> Any:
    """A Python literal or bare text, which must be of the same kind as the parameter's default."""
    text = text.strip()
    try:
        value = _WORDS[text.lower()] if text.lower() in _WORDS else ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, RecursionError):
        value = text
    if isinstance(default, str):
        return value if isinstance(value, str) else text
    for kind, fits in (
        ("a number", _is_number),
        ("true or false", lambda x: isinstance(x, bool)),
        ("a tuple or list", lambda x: isinstance(x, tuple | list)),
    ):
        if fits(default) and not fits(value) and value is not None:
            raise InputError(f"{name} must be {kind}, like its default {default!r}, not {text!r}.")
    return _like(value, default)


def parse_values(name: str, text: str, default: Any) -> list[Any]:
    """v1,v2,... or a range with both ends, lin:FIRST:LAST:COUNT or log:FIRST:LAST:COUNT."""
    kind, *parts = text.split(":")
    kind = kind.strip().lower()
    if kind not in ("lin", "log") or not parts:
        if parts and not isinstance(default, str):
            raise InputError(
                f"The sweep {name}={text} is no range: write lin:FIRST:LAST:COUNT or log:FIRST:LAST:COUNT."
            )
        # Commas within brackets belong to a value.
        return [parse_value(name, item, default) for item in re.split(r",(?![^(\[]*[)\]])", text) if item.strip()]
    if len(parts) != 3:
        raise InputError(f"The range {name}={text} must read {kind}:FIRST:LAST:COUNT.")
    first, last, count = (checks.number(f"Each part of the range of {name}", parse_value(name, p, 0.0)) for p in parts)
    if kind == "log" and min(first, last) <= 0:
        raise InputError(f"The logarithmic range of {name} needs ends above zero, not {first:g} and {last:g}.")
    size = checks.count(f"The number of values of {name}", count, limits.POINTS)
    values = np.linspace(first, last, size) if kind == "lin" else np.geomspace(first, last, size)
    # Twelve digits turn 0.30000000000000004 into the 0.3 that a user will select by.
    return [_like(float(f"{value:.12g}"), default) for value in values]
