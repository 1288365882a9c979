"""From stored variables to the arguments of `Channels`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from isacsim.base import checks
from isacsim.base.errors import InputError
from isacsim.channel.channels import POWERS
from isacsim.channel.shapes import LINK_AXES, MATRIX_AXES
from isacsim.files.channels.axes import Axes, arranged
from isacsim.files.channels.workspace import Stored

# The name under which a link's stored gain is read, and its axes are given.
GAINS = {link: f"{link}_gain_db" for link in LINK_AXES}
# Of each field that `axes` may describe, after the batch axes.
OWN_AXES: dict[str, tuple[str, ...]] = {
    **MATRIX_AXES,
    "reflectivity": ("targets",),
    **{GAINS[link]: axes for link, axes in LINK_AXES.items()},
}


@dataclass(frozen=True)
class Oriented:
    """A variable's values with the realisations first.

    Attributes:
        is_named: Whether `axes` said so. Otherwise it follows from the file's convention.
        is_last: Whether realisations were the last axis, which MATLAB drops where it has length 1.
        band: If it has subcarriers, the values on each, along a first axis. `values` are then those of the first.
        user_antennas: The length of an axis of that name, which has been merged into that of the users.
    """

    values: np.ndarray
    stored: Stored
    is_named: bool
    is_last: bool
    band: np.ndarray | None = None
    user_antennas: int | None = None

    @property
    def named(self) -> str:
        return self.stored.named + ", transposed" * (self.stored.is_transposed and not self.is_named)


def oriented(
    field: str, stored: Stored, axes: Axes | None, realisations_last: bool | None, subcarriers: int = 1
) -> Oriented:
    """By its `axes`, or else by the convention: any `subcarriers` lie between the realisations and the matrix."""
    values, is_last = stored.values, stored.format.is_matlab if realisations_last is None else realisations_last
    user_antennas = None
    if axes is not None:
        name, own = f"{field} = {stored.named}", OWN_AXES[field]
        own = (own[0], "user_antennas", own[1]) if "user_antennas" in axes else own
        values = arranged(values, stored.cells, axes, own, name, stored.format.is_matlab)
        if "user_antennas" in axes:
            *others, users, user_antennas, columns = values.shape
            values = values.reshape(*others, users * user_antennas, columns)
    elif math.prod(stored.cells) > 1:
        if values.ndim > 3:
            raise InputError(f"{stored.named} has cells that are no matrices: name its axes, with the cells last.")
        values = np.moveaxis(values, -1, 0)
        values = values[:, None] if values.ndim == 2 and field in LINK_AXES and field != "dfbs_ris" else values
        values = values[..., None] if values.ndim == 2 and field == "dfbs_ris" else values
    else:
        values = values.reshape(values.shape[: values.ndim - len(stored.cells)])
        if is_last and field in MATRIX_AXES and values.ndim > 2:
            values = np.moveaxis(values, (0, 1), (-2, -1))
        elif is_last and field not in MATRIX_AXES and values.ndim:
            values = np.moveaxis(values, 0, -1)
    if axes is None and stored.is_transposed and values.ndim > 1:
        values = values.swapaxes(-1, -2)
    if not (np.isfinite(values) | (field in GAINS.values() and np.isinf(values))).all():
        raise InputError(
            f"{stored.named} holds NaN or infinite values, but {field} must be finite: use 0 for no signal."
        )
    band = None
    if axes is None and field in MATRIX_AXES and values.ndim > 2:
        place = 0 if is_last and math.prod(stored.cells) == 1 else -3
        band = np.moveaxis(values, place, 0) if values.shape[place] == subcarriers > 1 else None
    elif axes is not None and "subcarriers" in axes:
        if len(values) > 1 and field not in MATRIX_AXES:
            raise InputError(f"{field} = {stored.named} cannot vary over the subcarriers: pick one with a number.")
        values, band = values[0], values if len(values) > 1 else None
    values = values if band is None else band[0]
    return Oriented(values, stored, axes is not None, is_last and axes is None, band, user_antennas)


def _matrices(field: str, array: Oriented, sizes: dict[str, tuple[int, str]]) -> np.ndarray:
    """A link as [..., rows, columns], checked against the sizes that earlier links set."""
    values, axes = array.values, MATRIX_AXES[field]
    if values.ndim < 2:
        # A bare vector runs along the surface, or along the antennas unless there is only one.
        column = field == "dfbs_ris" or (axes[1] == "antennas" and sizes["antennas"][0] == 1)
        values = values.reshape((-1, 1) if column else (1, -1))
    for axis, size in zip(axes, values.shape[-2:], strict=True):
        expected, setter = sizes.setdefault(axis, (size, f"{field} = {array.named}"))
        if size != expected:
            raise InputError(
                f"{field} = {array.named} has {size} {axis}, but {setter} has {expected}. {field} must be "
                f"{' x '.join(axes)}: if a link is stored turned, add :T or :H to its name. For any other layout, name "
                f"its axes, as in --axes {field}=realisations,{','.join(axes)},parts (axes=)."
            )
    return values


def _common_batch(links: dict[str, np.ndarray], arrays: Mapping[str, Oriented]) -> tuple[int, ...]:
    rank = max(link.ndim for link in links.values())
    has_frames = any(arrays[field].is_named and link.ndim == 4 for field, link in links.items())
    for field, link in links.items():
        if link.ndim == 3 < rank and len(link) > 1 and (has_frames or arrays[field].is_named):
            raise InputError(
                f"{field} = {arrays[field].named} has one axis of realisations, but another link has two: "
                "name its axis trials or frames."
            )
        if arrays[field].is_last:
            links[field] = link.reshape(link.shape[:-2] + (1,) * (rank - link.ndim) + link.shape[-2:])
    try:
        return np.broadcast_shapes(*(link.shape[:-2] for link in links.values()))
    except ValueError:
        counts = ", ".join(f"{math.prod(link.shape[:-2])} in {arrays[field].named}" for field, link in links.items())
        raise InputError(
            f"the numbers of realisations disagree: {counts}. Give as many of each link, or one, or name their axes."
        ) from None


def _spread(field: str, array: Oriented, shapes: list[tuple[int, ...]], choices: str) -> np.ndarray:
    """In the one of these shapes that it has, but for axes of length 1."""
    fitting = {shape for shape in shapes if [n for n in array.values.shape if n != 1] == [n for n in shape if n != 1]}
    if len({tuple(np.trim_zeros(np.subtract(shape, 1), "f")) for shape in fitting}) != 1:
        raise InputError(f"{field} = {array.named} must be {choices}. Where that is ambiguous, give --axes {field}=...")
    return array.values.reshape(min(fitting, key=len))


def _checked(field: str, array: Oriented, whole: tuple[int, ...], own: int) -> np.ndarray:
    """One whose axes were named, and which must broadcast to `whole`."""
    shape = array.values.shape
    if (len(shape) not in (own, len(whole)) and math.prod(shape[:-own]) > 1) or any(
        size not in (1, full) for size, full in zip(shape[::-1], (*whole[::-1], 1, 1), strict=False)
    ):
        raise InputError(f"{field} = {array.named} does not fit the links, which need {' x '.join(map(str, whole))}.")
    return array.values.reshape(shape[-len(whole) :])


def _amplified(field: str, link: np.ndarray, gain: Oriented | float, sign: int, batch: tuple[int, ...]) -> np.ndarray:
    if isinstance(gain, Oriented):
        rows, name = 1 if field == "dfbs_ris" else link.shape[-2], GAINS[field]
        if gain.is_named:
            level = _checked(name, gain, (*batch, *link.shape[-2:]), 2)
        else:
            choices = f"one number, or one for each realisation, for each of its {LINK_AXES[field][0]}, or for both"
            level = _spread(name, gain, [(1, 1), (rows, 1), (*batch, 1, 1), (*batch, rows, 1)], choices)
        if np.imag(level).any() or ((level := sign * np.real(level).astype(float)) > checks.LEVEL_DB).any():
            raise InputError(f"{name} = {gain.named} must be real, and at most {checks.LEVEL_DB:g} dB.")
    else:
        level = np.array(gain)
    return link * (10 ** (level / 20)).astype(np.float32 if link.dtype.char in "efF" else float)


def assembled(
    arrays: Mapping[str, Oriented], gains_db: Mapping[str, float], negated: set[str]
) -> dict[str, np.ndarray | float | None]:
    """The arguments of `Channels`. A link's gain is a number in `gains_db`, or among the arrays, perhaps `negated`."""
    sizes: dict[str, tuple[int, str]] = {}
    used = [
        f
        for f in MATRIX_AXES
        if f in arrays
        and (f == "dfbs_ris" or arrays[f].values.size or any(arrays[f].values.shape[-2:-1] if f == "ris_users" else ()))
    ]
    links = {field: _matrices(field, arrays[field], sizes) for field in used}
    batch = _common_batch(links, arrays)
    bands = {
        field: band.reshape(-1, *link.shape)
        for field, link in links.items()
        if (band := arrays[field].band) is not None
    }
    for field, link in links.items() if bands else ():
        # The subcarriers come first while the gains are applied.
        spread = bands.get(field, link[None])
        links[field] = spread.reshape(len(spread), *[1] * (len(batch) + 2 - link.ndim), *link.shape)
    for field in LINK_AXES:
        if (gain := gains_db.get(field, arrays.get(GAINS[field]))) is not None:
            if field not in links:
                raise InputError(f"there is a gain for {field}, but no such link.")
            links[field] = _amplified(field, links[field], gain, -1 if field in negated else 1, batch)
    found: dict[str, np.ndarray | float | None] = {"ris_users": None}
    found |= {field: np.moveaxis(link, 0, -3) if bands else link for field, link in links.items()}
    if (alpha := arrays.get("reflectivity")) and "targets" in sizes:
        targets = sizes["targets"][0]
        choices = f"a scalar, one value for each of the {targets} targets, or that for each realisation"
        found["reflectivity"] = (
            _checked("reflectivity", alpha, (*batch, targets), 1)
            if alpha.is_named
            else _spread("reflectivity", alpha, [(), (targets,), (*batch, targets)], choices)
        )
    for field in (field for field in (*POWERS, "carrier_hz") if field in arrays):
        if arrays[field].values.size != 1 or (value := complex(arrays[field].values.item())).imag or value.real <= 0:
            unit = "watts" if field in POWERS else "hertz"
            raise InputError(f"{field} = {arrays[field].named} must be one positive number, in {unit}.")
        found[field] = value.real
    if count := arrays.get("user_antennas"):
        if count.values.size != 1 or (value := complex(count.values.item())) != round(value.real):
            raise InputError(f"user_antennas = {count.named} must be one whole number.")
        found["user_antennas"] = round(value.real)
    if ports := arrays.get("surface_ports"):
        found["surface_ports"] = np.real_if_close(ports.values).ravel()
    return found
