"""Naming the axes of a stored array, and putting them in the order that `Channels` needs."""

import difflib
from collections.abc import Sequence
from typing import Any

import numpy as np

from isacsim.base import checks
from isacsim.base.errors import InputError

BATCH_AXES = ("realisations", "trials", "frames")
_NAMES = (*BATCH_AXES, "subcarriers", "users", "user_antennas", "targets", "elements", "antennas", "parts")
_SPELLINGS = {
    form: name for name in _NAMES for form in (name, name[:-1], name.replace("is", "iz"), name[:-1].replace("is", "iz"))
}

# Each is a name, or an index that counts from 1.
Axes = tuple[str | int, ...]


def parse_axes(field: str, given: Any, own: Sequence[str]) -> Axes:
    """A checked entry of `axes`, given as text with commas or as a list. `own` are the field's axes after the batch."""
    items = (
        given.replace(",", " ").split()
        if isinstance(given, str)
        else checks.sequence(f"axes of {field}", given, "names")
    )
    within_users = ["user_antennas"] * ("users" in own)
    allowed, axes = (*BATCH_AXES, "subcarriers", *dict.fromkeys(own), *within_users, "parts"), list[str | int]()
    for item in items:
        if not isinstance(item, str) or item.strip().lstrip("-").isdecimal():
            index = int(item.strip().lstrip("-")[:30]) * (-1 if "-" in item else 1) if isinstance(item, str) else item
            axes.append(checks.count(f"An index in the axes of {field}, which counts from 1,", index, 2**62))
        elif (name := _SPELLINGS.get(item.strip().lower())) not in allowed:
            near = "".join(f" Is it {each}?" for each in difflib.get_close_matches(item.lower(), allowed, 1))
            raise InputError(
                f"{field} has no axis {item!r}: use {', '.join(allowed)}, or a number to pick one index.{near}"
            )
        elif axes.count(name) >= max(own.count(str(name)), 1):
            raise InputError(f"The axes of {field} name {name} twice: pick one index of the other with a number.")
        else:
            axes.append(str(name))
    if "realisations" in axes and {"trials", "frames"} & set(axes):
        raise InputError(f"The axes of {field} name realisations beside trials or frames: use one or the other.")
    return tuple(axes)


def _fitted(values: np.ndarray, cells: tuple[int, ...], count: int, is_matlab: bool) -> np.ndarray | None:
    """With `count` axes, where those of length 1 that were dropped or added can make it so."""
    shape = values.shape[: values.ndim - len(cells)]
    if is_matlab and values.ndim < count:
        return values.reshape(shape + (1,) * (count - values.ndim) + cells)
    while values.ndim > count and values.shape[-1] == 1:
        values = values[..., 0]
    return next((x for x in (values, values.squeeze()) if x.ndim == count), None)


def arranged(
    values: np.ndarray, cells: tuple[int, ...], axes: Axes, own: Sequence[str], named: str, is_matlab: bool
) -> np.ndarray:
    """As [realisations, *own], [trials, frames, *own] or [*own]. Subcarriers, if named, come before all that.

    The last axes of `values` are those of its `cells`.
    """
    text = f"The axes {','.join(map(str, axes))} do not fit {named}"
    if (fitted := _fitted(values, cells, len(axes), is_matlab)) is None:
        counting = ", counting its cells as the last" * bool(cells)
        raise InputError(f"{text}: it has {values.ndim} axes{counting}, so give as many.")
    for place, (axis, size) in enumerate(zip(axes, fitted.shape, strict=True), 1):
        if isinstance(axis, int) and axis > size:
            raise InputError(f"{text}: axis {place} has no index {axis}, since it has {size}.")
        if axis == "parts" and (size != 2 or np.iscomplexobj(fitted)):
            raise InputError(f"{text}: parts must be an axis of 2 in a real array.")
    picks = tuple(axis - 1 if isinstance(axis, int) else slice(None) for axis in axes)
    left = [axis for axis, pick in zip(axes, picks, strict=True) if isinstance(pick, slice)]
    values = np.asarray(fitted[picks])
    if "parts" in left:
        real, imaginary = np.moveaxis(values, left.index("parts"), 0)
        values, left = joined(real, imaginary), [axis for axis in left if axis != "parts"]
    order = [*(("trials", "frames") if {"trials", "frames"} & set(left) else {"realisations"} & set(left)), *own]
    # A matrix of coupling has two axes of one name, which keep their order.
    held, wanted = (
        [(name, names[:n].count(name)) for n, name in enumerate(names)]
        for names in (left, [*{"subcarriers"} & set(left), *order])
    )
    held += [axis for axis in wanted if axis not in held]
    return values.reshape(values.shape + (1,) * (len(held) - len(left))).transpose(
        [held.index(axis) for axis in wanted]
    )


def joined(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Complex numbers, of single precision only if both parts are."""
    single = real.dtype.char in "ef" and imaginary.dtype.char in "ef"
    values = np.empty(real.shape, np.complex64 if single else np.complex128)
    values.real, values.imag = real, imaginary
    return values
