"""The axes of each link of `Channels`, and the checks that the given arrays agree on them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isacsim.base import checks, limits
from isacsim.base.errors import InputError, Notice
from isacsim.base.tensors import all_finite, as_complex

# The last two axes of each link.
LINK_AXES = {
    "dfbs_ris": ("elements", "antennas"),
    "ris_users": ("users", "elements"),
    "dfbs_users": ("users", "antennas"),
    "ris_targets": ("targets", "elements"),
    "dfbs_targets": ("targets", "antennas"),
}
RECEIVER_AXES = {"receiver_ris": ("elements", "receivers"), "receiver_targets": ("targets", "receivers")}
MATRIX_AXES = {**LINK_AXES, "ris_ris": ("elements", "elements"), **RECEIVER_AXES}
# Where the carrier is not known, no band begins this far above it.
_FAR_OFFSET_HZ = 1e8


def common_device(values: list[Any]) -> torch.device:
    devices = {value.device for value in values if isinstance(value, Tensor)} or {torch.device("cpu")}
    if len(devices) > 1:
        raise InputError(f"Channels got tensors on {' and '.join(sorted(map(str, devices)))}: move them to one device.")
    return devices.pop()


def agreed_sizes(links: dict[str, Tensor]) -> dict[str, int]:
    """The counts of elements, antennas, users, targets and any receivers, on which all links must agree."""
    sizes: dict[str, int] = {}
    set_by: dict[str, str] = {}
    for name, link in links.items():
        described = f"{name} of shape {tuple(link.shape)}"
        expected = f"[..., {', '.join(MATRIX_AXES[name])}]"
        if link.ndim < 2:
            raise InputError(f"Channels {described} needs at least two axes: {expected}.")
        for axis, size in zip(MATRIX_AXES[name], link.shape[-2:], strict=True):
            if sizes.setdefault(axis, size) != size:
                raise InputError(
                    f"Channels {described} has {size} {axis}, but {set_by[axis]} has {sizes[axis]}: "
                    f"{name} must be {expected}."
                )
            set_by.setdefault(axis, described)
    for axis in ("antennas", "receivers"):
        if sizes.get(axis) == 0:
            raise InputError(f"Channels {set_by[axis]} has no antennas: at least one is needed.")
    if not (sizes.get("users") or sizes.get("targets")):
        raise InputError("Channels has no users and no targets: at least one of either is needed.")
    return {"users": 0, "targets": 0, "receivers": 0, **sizes}


def checked_user_antennas(user_antennas: Any, rows: int) -> int:
    count = checks.count("Channels user_antennas", user_antennas, limits.USER_ANTENNAS)
    if rows % count:
        raise InputError(
            f"Channels has user_antennas={count}, but the links to the users have {rows} rows, which do not divide "
            f"into users: give {count} adjacent rows for each user."
        )
    return count


def checked_surface_ports(given: Any, elements: int) -> tuple[int, ...]:
    name = "Channels surface_ports"
    counts = checks.vector(name, () if given is None else given, "counts, such as [16, 8]")
    ports = tuple(checks.count(f"Each of {name}", count, limits.ELEMENTS) for count in counts)
    if ports and sum(ports) != elements:
        raise InputError(f"{name} add up to {sum(ports)}, but the links have {elements} elements: make them equal.")
    if len(ports) < 2:
        return ()
    limits.surfaces_fit(len(ports), elements)
    return ports


def checked_offsets(offsets_hz: Any, carrier_hz: float | None, links: dict[str, Tensor]) -> Tensor:
    """As a vector, which the links must match. A flat link may have one subcarrier, or no such axis."""
    offsets = as_complex("Channels offsets_hz", offsets_hz).detach().to(torch.complex128)
    if offsets.squeeze().ndim > 1 or not offsets.numel() or offsets.imag.any() or not all_finite(offsets):
        raise InputError("Channels offsets_hz must be a list of finite real numbers, one for each subcarrier.")
    offsets = offsets.real.flatten().clone()
    limits.at_most("The number of subcarriers", len(offsets), limits.SUBCARRIERS)
    if carrier_hz is not None and (lowest := carrier_hz + float(offsets.min())) <= 0:
        raise InputError(f"Channels offsets_hz take the band down to {lowest:g} Hz: it must stay above zero.")
    counts = {name: link.shape[-3] if link.ndim > 2 else 1 for name, link in links.items()}
    if len(offsets) != max(counts.values()) or set(counts.values()) - {1, len(offsets)}:
        raise InputError(
            f"Channels has {len(offsets)} offsets_hz, but the links have these numbers of subcarriers: "
            f"{', '.join(f'{name} {count}' for name, count in counts.items())}. Give [..., subcarriers, rows, columns]."
        )
    return offsets


def absolute_offsets(offsets: Tensor, carrier_hz: float | None) -> Iterator[Notice]:
    """A notice if the whole band lies far above the carrier."""
    if (lowest := float(offsets.min())) > (carrier_hz / 4 if carrier_hz else _FAR_OFFSET_HZ):
        yield Notice(
            "absolute offsets",
            f"Channels offsets_hz begin at {lowest / 1e9:.6g} GHz, so the band lies that far above the carrier. If "
            "they are the subcarriers' own frequencies, subtract the carrier from them.",
        )


def broadcast_batch(shapes: dict[str, torch.Size]) -> tuple[int, ...]:
    try:
        batch = np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {tuple(shape)}" for name, shape in shapes.items())
        raise InputError(f"The batch axes of Channels do not broadcast: {listed}.") from None
    if 0 in batch:
        raise InputError(f"Channels has the empty batch shape {batch}: give at least one realisation.")
    return batch
