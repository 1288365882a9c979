"""Users' own channels, from one file or several."""

import contextlib
import math
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from isacsim.base import checks, limits
from isacsim.base.errors import InputError, Notice
from isacsim.base.units import dbm_to_w, thermal_noise_dbm
from isacsim.channel.channels import POWERS, Channels, warn_of
from isacsim.channel.doubts import level_notices, occupied_hz, total_gains
from isacsim.channel.shapes import LINK_AXES
from isacsim.files.channels.assembly import GAINS, OWN_AXES, Oriented, assembled, oriented
from isacsim.files.channels.axes import parse_axes
from isacsim.files.channels.entries import Format
from isacsim.files.channels.formats.touchstone import ROLES, parse_ports, touchstone_format
from isacsim.files.channels.mapping import FIELDS, completed, near_misses, spare_variables
from isacsim.files.channels.suspects import suspect_layouts, unused_frequencies
from isacsim.files.channels.workspace import Workspace, blamed_on
from isacsim.scene.band import OFDM

File = str | os.PathLike[str]


def _by_field(argument: str, given: Any, known: Collection[str], example: str) -> dict[str, Any]:
    mapping: Mapping = checks.instance(argument, {} if given is None else given, Mapping, example)
    what = "role" if argument == "ports" else "field of Channels"
    for field in mapping:
        if str(field).lower() not in known:
            raise InputError(f"{field!r} is no {what} that {argument} takes. Those are: {', '.join(known)}.")
    return {str(field).lower(): value for field, value in mapping.items()}


def _files(path: Any) -> list[Path]:
    paths = checks.sequence("path", path, "files") if checks.is_list(path) and not isinstance(path, bytes) else [path]
    checks.count("The number of channel files", len(paths), 64)
    return list(
        dict.fromkeys(Path(checks.instance("path", each, (str, os.PathLike), "'channels.mat'")) for each in paths)
    )


def _offsets(arrays: Mapping[str, Oriented], stated: Mapping[str, Any]) -> np.ndarray | None:
    """Those that were stated. An ideal surface does not care how far apart subcarriers are, so they may be left out."""
    counts = [len(array.band) for array in arrays.values() if array.band is not None]
    if (offsets := stated.get("offsets_hz")) is not None:
        if not counts and offsets.size > 1:
            raise InputError(
                f"there are {offsets.size} subcarriers, but no link has as many: name that axis with --axes (axes=)."
            )
        return offsets if counts else None
    if counts and ("carrier_hz" in arrays or "carrier_hz" in stated):
        raise InputError(
            f"the links have {counts[0]} subcarriers: say where, with --band (band=) or a variable offsets_hz."
        )
    return np.arange(counts[0]) - counts[0] // 2 if counts else None


def _noise_w(offsets_hz: np.ndarray | None, noise_figure_db: float) -> float:
    if offsets_hz is None or not (bandwidth_hz := occupied_hz(offsets_hz)) > 0:
        raise InputError("a noise figure needs a bandwidth: give --band (band=) or a variable offsets_hz.")
    return dbm_to_w(thermal_noise_dbm(bandwidth_hz) + noise_figure_db)


def _coupling_kind(coupling: Oriented | None, touchstone: Format, stated: str | None) -> str | None:
    if coupling is None or not coupling.values.size or coupling.stored.format is not touchstone:
        return stated
    if stated is not None:
        raise InputError("a Touchstone file says what its parameters are: leave --coupling-as (coupling_as=) out.")
    return "scattering"


def _with_user_antennas(arguments: dict[str, Any], arrays: Mapping[str, Oriented]) -> dict[str, Any]:
    """With the count that any axis of that name gives."""
    counts = {array.user_antennas for array in arrays.values()} | {arguments.get("user_antennas")}
    if len(known := sorted(filter(None, counts - {None}))) > 1:
        raise InputError(
            f"user_antennas is given as both {known[0]} and {known[1]}: its axes and its count must agree."
        )
    return {"user_antennas": max(known, default=1)} | arguments


def read_channels(
    path: File | Sequence[File],
    variables: Mapping[str, str | None] | None = None,
    power_dbm: float | None = None,
    noise_dbm: float | None = None,
    *,
    realisation_axis: str | None = None,
    axes: Mapping[str, str | Sequence[str | int]] | None = None,
    gains_db: Mapping[str, float | str] | None = None,
    carrier_hz: float | None = None,
    band: OFDM | None = None,
    ports: Mapping[str, str | Sequence[int]] | None = None,
    coupling_as: str | None = None,
    noise_figure_db: float | None = None,
    user_antennas: int | None = None,
) -> Channels:
    """Channels from NumPy, PyTorch, MATLAB, Octave, HDF5, text or Touchstone files. Realisations are the batch axis.

    Args:
        path: A file, or several that hold the links between them. A file of one array is named by its stem. Pickled
            data is never loaded.
        variables: For fields of `Channels`, the variable that holds each, such as "channel.forward", "H{2}" or
            "re+1j*im". A final ":T" transposes it and ":H" conjugates it too; None leaves it out. Those named as
            fields need no entry.
        power_dbm: By default the file's `power_w`, or else 30 dBm.
        noise_dbm: Of the users and the radar. By default the file's, or else -100 dBm.
        realisation_axis: "first" or "last". By default last in MATLAB's and Octave's files, and otherwise first.
        axes: For a link, each axis of the stored array in order, such as "realisations,elements,parts". A number picks
            one index, counted from 1. Cells count as a last axis, and an axis that is not named has size 1.
        gains_db: For a link, a gain to apply: a number, a variable, or "-" and a variable that holds a loss.
        carrier_hz: By default the file's, if it has one. A Touchstone file is read there.
        band: The subcarriers, unless the file holds `offsets_hz`.
        ports: Of a Touchstone file, those of the "antennas", "elements", "users" and "targets", and any "unused", such
            as "1-4,7". They count from 1. Without them, such a file is the coupling `ris_ris`.
        coupling_as: Whether `ris_ris` holds "scattering" parameters, "impedance" in ohms or "admittance" in siemens.
        noise_figure_db: In place of `noise_dbm`, for a band: the noise is this far above k T B.
        user_antennas: So many adjacent rows of the links to the users belong to each user. By default the file's
            `user_antennas`, the length of an axis of that name, or else 1.

    Examples:
        >>> import numpy as np
        >>> from isacsim import read_channels
        >>> np.savez("mine.npz", G=np.full((16, 4), 1e-3j), H=np.full((2, 16), 1e-3j))
        >>> channels = read_channels("mine.npz", {"dfbs_ris": "G", "ris_users": "H"}, power_dbm=20)
        >>> channels.elements, channels.antennas, channels.users
        (16, 4, 2)
    """
    files, mapping = _files(path), _by_field("variables", variables, FIELDS, '{"dfbs_ris": "G"}')
    for field, name in mapping.items():
        if name is not None or field == "dfbs_ris":
            checks.instance(f"The variable for {field}", name, str, "'channel.forward'")
    given_axes = _by_field("axes", axes, OWN_AXES, '{"ris_users": "realisations,elements"}')
    named = {field: parse_axes(field, given, OWN_AXES[field]) for field, given in given_axes.items()}
    gains = _by_field("gains_db", gains_db, LINK_AXES, '{"dfbs_ris": -60}')
    numbers = {field: checks.level(f"The gain of {field}", x) for field, x in gains.items() if not isinstance(x, str)}
    stored_gains = {field: name.strip() for field, name in gains.items() if field not in numbers}
    last = (
        None
        if realisation_axis is None
        else checks.option("realisation_axis", realisation_axis, ("first", "last")) == "last"
    )
    stated: dict[str, Any] = {} if power_dbm is None else {"power_w": dbm_to_w(checks.level("power_dbm", power_dbm))}
    if noise_dbm is not None:
        stated |= dict.fromkeys(POWERS[1:], dbm_to_w(checks.level("noise_dbm", noise_dbm)))
    if noise_figure_db is not None:
        if noise_dbm is not None:
            raise InputError("Give noise_dbm or noise_figure_db, and not both.")
        noise_figure_db = checks.noise_figure("noise_figure_db", noise_figure_db)
        mapping |= dict.fromkeys(POWERS[1:])
    if carrier_hz is not None:
        stated["carrier_hz"] = carrier_hz = checks.carrier("carrier_hz", carrier_hz)
    if band is not None:
        stated["offsets_hz"] = checks.instance("band", band, OFDM, "OFDM(100e6, 256)").offsets_hz
    if user_antennas is not None:
        stated["user_antennas"] = checks.count("user_antennas", user_antennas, limits.USER_ANTENNAS)
    mapping |= dict.fromkeys(stated)
    roles = {
        role: parse_ports(role, given)
        for role, given in _by_field("ports", ports, ROLES, '{"antennas": "1-4"}').items()
    }
    touchstone = touchstone_format(carrier_hz, band, roles)
    if roles and not any(touchstone.recognises(file, b"") for file in files):
        raise InputError("ports are those of a Touchstone file, but none is given.")

    name = ", ".join(map(str, files))
    with contextlib.ExitStack() as stack:
        workspace = Workspace(files, stack, touchstone)
        with blamed_on(name):
            paths = completed(workspace.entries, mapping)
            paths |= {GAINS[field]: declared.removeprefix("-") for field, declared in stored_gains.items()}
            for field in named.keys() - paths.keys():
                raise InputError(f"axes describes {field}, but no variable is read for that: name one with --map.")
            if "offsets_hz" in paths:
                stated["offsets_hz"] = workspace.read(paths["offsets_hz"], False).values
            count = np.size(stated.get("offsets_hz", 0))
            arrays = {
                field: oriented(field, workspace.read(declared, field in named), named.get(field), last, count)
                for field, declared in paths.items()
                if field != "offsets_hz"
            }
            if noise_figure_db is not None:
                stated |= dict.fromkeys(POWERS[1:], _noise_w(stated.get("offsets_hz"), noise_figure_db))
            stated["offsets_hz"] = _offsets(arrays, stated)
            stated["coupling_as"] = _coupling_kind(arrays.get("ris_ris"), touchstone, coupling_as)
            spare = spare_variables(workspace.entries, paths)
            doubts = [*suspect_layouts(arrays), *near_misses(spare, paths, mapping)]
            if "offsets_hz" not in mapping | paths:
                doubts += unused_frequencies(workspace.entries, spare, arrays)
            try:
                negated = {field for field, declared in stored_gains.items() if declared.startswith("-")}
                channels = Channels(**_with_user_antennas(assembled(arrays, numbers, negated) | stated, arrays))
            except InputError as error:
                raise InputError(" ".join([str(error), *(doubt.text for doubt in doubts)])) from error
    of_files = dict.fromkeys(doubt for array in arrays.values() for doubt in array.stored.doubts)
    of_layout = (Notice(doubt.kind, f"{name}: {doubt.text}") for doubt in doubts)
    warn_of(channels, [*of_files, *of_layout, *level_notices(channels, name)])
    return channels


def holds_both_links(path: Path, variables: Mapping[str, str | None], has_ports: bool) -> bool:
    """Whether a file needs no other to make a set of channels."""
    if (touchstone := touchstone_format(None, None, {})).recognises(path, b""):
        return has_ports
    with contextlib.ExitStack() as stack:
        workspace = Workspace([path], stack, touchstone)
        try:
            paths = completed(workspace.entries, {field.lower(): name for field, name in variables.items()})
            return all(map(workspace.holds, paths.values()))
        except InputError:
            return False


def understood(channels: Channels) -> str:
    """The sizes of some channels, and the mean power gain of an entry of each link."""
    batch = channels.batch_shape
    count = (
        f"{batch[0]} trials of {batch[1]} frames"
        if len(batch) == 2
        else f"{math.prod(batch)} realisation{'s' * (math.prod(batch) > 1)}"
    )
    means = {
        field: gain / max(getattr(channels, field).shape[-2:].numel(), 1)
        for field, gain in total_gains(channels).items()
    }
    each = f" of {channels.user_antennas} antennas" * (channels.user_antennas > 1)
    more = f", {channels.subcarriers} subcarriers" * (channels.offsets_hz is not None)
    if channels.surface_ports:
        more += f", on {len(channels.surface_ports)} surfaces"
    elif channels.ris_ris is not None:
        more += ", coupled"
    gains = ", ".join(f"{field} {10 * math.log10(mean):.1f} dB" for field, mean in means.items() if mean)
    return (
        f"{count}; N = {channels.antennas} antennas, L = {channels.elements} elements, "
        f"K = {channels.users} users{each}, T = {channels.targets} targets{more}.\n"
        f"Mean gain of an entry: {gains or 'no signal'}."
    )
