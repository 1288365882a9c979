"""Users' own channels, from `.npz` and `.mat` files."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from isacsim.base import checks, limits
from isacsim.base.errors import InputError, OutOfMemoryError, is_out_of_memory
from isacsim.base.formats import EXPORT_FORMAT, EXPORT_VERSION_NAME
from isacsim.base.units import dbm_to_w
from isacsim.channel.channels import LINK_AXES, POWERS, Channels
from isacsim.channel.passivity import warn_if_normalised
from isacsim.files.channels.containers import Entry, opened
from isacsim.files.channels.variable_paths import find, listing, show_shape, walk

_REQUIRED = ("dfbs_ris", "ris_users")
_FIELDS = (*LINK_AXES, "reflectivity", *POWERS)
_DECLARATION = re.compile(r"(.*?)\s*(:T|:H|\.'|')?", re.DOTALL)
_HOW = """Say which is which, since a letter means different links to different authors:
  variables={"dfbs_ris": "NAME", "ris_users": "NAME"}, or --map dfbs_ris=NAME --map ris_users=NAME
dfbs_ris is elements x antennas, and ris_users is users x elements. The other fields of Channels are optional.
Add :T to a name to transpose it, or :H for the conjugate transpose."""


@dataclass(frozen=True)
class _Array:
    """A variable's values with the realisations first, and how to name it in a message."""

    values: np.ndarray
    named: str


def _paths(entries: dict[str, Entry], variables: Mapping[str, str | None]) -> dict[str, str]:
    """The mapping, completed with variables that are named as fields: at the top, or beside the required links."""
    given = {field: path for field, path in variables.items() if path is not None}
    homes = {"", *(path[: path.rfind(".") + 1] for path in given.values() if not path.endswith(".'"))}
    nested = len(homes) > 1 or any(field not in given and field not in entries for field in _REQUIRED)
    known = [path for path, _ in walk(entries)] if nested else list(entries)
    for field in (field for field in _FIELDS if field not in variables):
        found = [path for path in known if path.rpartition(".")[2] == field]
        beside = [path for path in found if path.removesuffix(field) in homes]
        beside += [home + field for home in homes if _is_indexed_field(entries, home, field)]
        found = beside or found * (field in _REQUIRED)
        if len(found) > 1 or (not found and field in _REQUIRED):
            problem = f"{field} could be {' or '.join(found)}" if found else f"no variable is named {field}"
            raise InputError(f"{problem}. {listing(entries)}\n{_HOW}")
        if found:
            given[field] = found[0]
            homes.add(found[0].removesuffix(field))
    return given


def _is_indexed_field(entries: dict[str, Entry], home: str, field: str) -> bool:
    """Whether a struct that was picked by an index, such as `runs(2).`, has this field."""
    try:
        return bool(re.search("[({]", home) and find(entries, home + field))
    except InputError:
        return False


def _read(entries: dict[str, Entry], path: str, field: str, last: bool) -> _Array:
    """One variable, turned as declared. Its size is checked first."""
    path, turn = _DECLARATION.fullmatch(path.strip()).groups()  # type: ignore[union-attr]
    found, many = find(entries, path)
    shape = found[0].shape
    named = f"{path} ({f'{len(found)} of ' * many}{show_shape(shape)})"
    limits.at_most(f"The number of entries in {named}", len(found) * math.prod(shape), limits.FILE_ENTRIES, "split it")
    for place, entry in enumerate(found if many else ()):
        if entry.shape != shape or len(shape) > 2:
            raise InputError(
                f"realisation {place + 1} of {path} is {show_shape(entry.shape)}: give matrices of one shape."
            )
    values = np.stack([entry.open() for entry in found]) if many else np.asarray(found[0].open())
    if not np.isfinite(values).all():
        raise InputError(f"{named} holds NaN or infinite values, but {field} must be finite: use 0 for no signal.")
    if field in LINK_AXES and values.ndim > 2 and last and not many:
        values = np.moveaxis(values, (0, 1), (-2, -1))
    elif field == "reflectivity" and last and not many and values.ndim:
        values = np.moveaxis(values, 0, -1)
    if turn:
        values = values.swapaxes(-1, -2) if values.ndim > 1 else values
        values, named = values.conj() if turn in (":H", "'") else values, f"{named}, transposed"
    return _Array(values, named)


def _matrices(field: str, array: _Array, sizes: dict[str, tuple[int, str]]) -> np.ndarray:
    """A link as [..., rows, columns], checked against the sizes that earlier links set."""
    values, axes = array.values, LINK_AXES[field]
    if values.ndim < 2:
        # A bare vector runs along the surface, or along the antennas unless there is only one.
        column = field == "dfbs_ris" or (axes[1] == "antennas" and sizes["antennas"][0] == 1)
        values = values.reshape((-1, 1) if column else (1, -1))
    for axis, size in zip(axes, values.shape[-2:], strict=True):
        expected, setter = sizes.setdefault(axis, (size, f"{field} = {array.named}"))
        if size != expected:
            raise InputError(
                f"{field} = {array.named} has {size} {axis}, but {setter} has {expected}. {field} must be "
                f"{' x '.join(axes)}: if a link is stored turned, add :T or :H to its name, and if realisations are "
                "on another axis, state that axis."
            )
    return values


def _reflectivity(array: _Array, targets: int, batch: tuple[int, ...]) -> np.ndarray:
    """A scalar, one for each target, or that for each realisation; axes of length 1 may lie anywhere."""
    for shape in ((), (targets,), (*batch, targets)):
        if [n for n in array.values.shape if n != 1] == [n for n in shape if n != 1]:
            return array.values.reshape(shape)
    raise InputError(
        f"reflectivity = {array.named} must be a scalar, one value for each of the {targets} targets, or that for each "
        "realisation."
    )


def _assemble(arrays: dict[str, _Array], last: bool) -> dict[str, np.ndarray | float]:
    """The arguments of `Channels`."""
    sizes: dict[str, tuple[int, str]] = {}
    used = [field for field in LINK_AXES if field in arrays and (field in _REQUIRED or arrays[field].values.size)]
    links = {field: _matrices(field, arrays[field], sizes) for field in used}
    rank = max(link.ndim for link in links.values())
    for field, link in links.items() if last else ():
        # MATLAB drops trailing axes of length 1.
        links[field] = link.reshape(link.shape[:-2] + (1,) * (rank - link.ndim) + link.shape[-2:])
    try:
        batch = np.broadcast_shapes(*(link.shape[:-2] for link in links.values()))
    except ValueError:
        counts = ", ".join(f"{math.prod(link.shape[:-2])} in {arrays[field].named}" for field, link in links.items())
        raise InputError(
            f"the numbers of realisations disagree: {counts}. Give as many of each link, or one."
        ) from None
    found: dict[str, np.ndarray | float] = {**links}
    if "reflectivity" in arrays and "targets" in sizes:
        found["reflectivity"] = _reflectivity(arrays["reflectivity"], sizes["targets"][0], batch)
    for field in (field for field in POWERS if field in arrays):
        if arrays[field].values.size != 1 or (value := complex(arrays[field].values.item())).imag or value.real <= 0:
            raise InputError(f"{field} = {arrays[field].named} must be one positive number, in watts.")
        found[field] = value.real
    return found


def _check_version(entries: dict[str, Entry]) -> None:
    if EXPORT_VERSION_NAME in entries:
        found = _read(entries, EXPORT_VERSION_NAME, "the format version", False).values.ravel().tolist()
        if found != [EXPORT_FORMAT]:
            raise InputError(f"it has format version {found}, but this isacsim reads {EXPORT_FORMAT}: upgrade it.")


def read_channels(
    path: str | os.PathLike[str],
    variables: Mapping[str, str | None] | None = None,
    power_dbm: float | None = None,
    noise_dbm: float | None = None,
    *,
    realisation_axis: str | None = None,
) -> Channels:
    """Channels from a `.npz` or `.mat` file (v5 to v7.3), with the realisations as the batch axis.

    Args:
        path: The file. Pickled data in it is never loaded.
        variables: For fields of `Channels`, the variable that holds each, such as "channel.forward" or "H{2}". A final
            ":T" transposes it and ":H" conjugates it too; None leaves it out. Those named as fields need no entry.
        power_dbm: By default the file's `power_w`, or else 30 dBm.
        noise_dbm: Of the users and the radar. By default the file's, or else -100 dBm.
        realisation_axis: "first" or "last". By default first in `.npz` and last in `.mat`.
    """
    file = Path(checks.instance("path", path, (str, os.PathLike), "'channels.mat'"))
    mapping: Mapping = checks.instance(
        "variables", {} if variables is None else variables, Mapping, '{"dfbs_ris": "G"}'
    )
    for field, name in mapping.items():
        if field not in _FIELDS:
            raise InputError(f"{field!r} is no field of Channels. The known ones are: {', '.join(_FIELDS)}.")
        if name is not None or field in _REQUIRED:
            checks.instance(f"The variable for {field}", name, str, "'channel.forward'")
    if realisation_axis not in (None, "first", "last"):
        raise InputError(f"realisation_axis is {realisation_axis!r}: use 'first' or 'last'.")
    stated = {} if power_dbm is None else {"power_w": dbm_to_w(checks.level("power_dbm", power_dbm))}
    if noise_dbm is not None:
        stated |= dict.fromkeys(POWERS[1:], dbm_to_w(checks.level("noise_dbm", noise_dbm)))
    try:
        with opened(file) as (entries, is_matlab):
            _check_version(entries)
            last = is_matlab if realisation_axis is None else realisation_axis == "last"
            paths = _paths(entries, {**mapping, **dict.fromkeys(stated)})
            arrays = {field: _read(entries, name, field, last) for field, name in paths.items()}
        channels = Channels(**_assemble(arrays, last), **stated)  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    except Exception as error:
        if is_out_of_memory(error):
            raise OutOfMemoryError(f"Out of memory while reading {file}: save fewer realisations in it.") from error
        if isinstance(error, OSError) and error.strerror and error.filename:
            raise InputError(f"Cannot read the channel file {file}: {error.strerror}.") from error
        # The libraries report damage with many kinds of error.
        raise InputError(f"{file} is cut off or damaged ({error}): a whole .npz or .mat was expected.") from error
    warn_if_normalised(channels, str(file))
    return channels
