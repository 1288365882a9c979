"""The channels of a batch of frames."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isacsim.base import checks, limits
from isacsim.base.errors import InputError
from isacsim.base.tensors import all_finite, as_complex

# The last two axes of each link.
LINK_AXES = {
    "dfbs_ris": ("elements", "antennas"),
    "ris_users": ("users", "elements"),
    "dfbs_users": ("users", "antennas"),
    "ris_targets": ("targets", "elements"),
    "dfbs_targets": ("targets", "antennas"),
}
POWERS = ("power_w", "user_noise_w", "radar_noise_w")


@dataclass(frozen=True, eq=False, init=False)
class Channels:
    """Narrowband channels, as complex amplitude gains with any leading batch axes.

    Arrays become complex tensors of one precision, on the device of the tensors given (else the CPU), broadcast
    to one batch shape. A link left out is zero. For sensing alone, `ris_users` is None.

    Attributes:
        dfbs_ris: G, [..., elements, antennas].
        ris_users: H, [..., users, elements].
        dfbs_users: F, [..., users, antennas].
        ris_targets: A, [..., targets, elements].
        dfbs_targets: D, [..., targets, antennas].
        reflectivity: alpha, [..., targets]; may be given as a scalar.
        power_w: The DFBS's power budget.
        user_noise_w: Noise power at each user.
        radar_noise_w: Noise power at each DFBS antenna.
    """

    dfbs_ris: Tensor
    ris_users: Tensor
    dfbs_users: Tensor
    ris_targets: Tensor
    dfbs_targets: Tensor
    reflectivity: Tensor
    power_w: float
    user_noise_w: float
    radar_noise_w: float

    def __init__(
        self,
        dfbs_ris: Any,
        ris_users: Any,
        dfbs_users: Any = None,
        ris_targets: Any = None,
        dfbs_targets: Any = None,
        reflectivity: Any = 1.0,
        power_w: float = 1.0,
        user_noise_w: float = 1e-13,
        radar_noise_w: float = 1e-13,
    ) -> None:
        given = dict(zip(LINK_AXES, (dfbs_ris, ris_users, dfbs_users, ris_targets, dfbs_targets), strict=True))
        device = _common_device([*given.values(), reflectivity])
        links = {
            name: as_complex(f"Channels {name}", link, device)
            for name, link in given.items()
            if link is not None or name == "dfbs_ris"
        }
        sizes = _sizes(links)
        limits.frame_fits(**sizes)
        single = all(link.dtype == torch.complex64 for link in links.values())
        dtype = torch.complex64 if single else torch.complex128
        alpha = as_complex("Channels reflectivity", reflectivity, device)
        if alpha.ndim and alpha.shape[-1] not in (1, sizes["targets"]):
            raise InputError(
                f"Channels reflectivity has shape {tuple(alpha.shape)}, but there are {sizes['targets']} targets: "
                "give a scalar or [..., targets]."
            )
        batch = _batch_shape({**{n: link.shape[:-2] for n, link in links.items()}, "reflectivity": alpha.shape[:-1]})
        for name, values in {**links, "reflectivity": alpha}.items():
            if not all_finite(values):
                raise InputError(f"Channels {name} holds NaN or infinite values: use 0 for a link that is absent.")
        zero = torch.zeros((), dtype=dtype, device=device)
        for name, (rows, columns) in LINK_AXES.items():
            checks.store(self, **{name: links.get(name, zero).to(dtype).expand(*batch, sizes[rows], sizes[columns])})
        checks.store(self, reflectivity=alpha.to(dtype).expand(*batch, sizes["targets"]))
        for name, value in zip(POWERS, (power_w, user_noise_w, radar_noise_w), strict=True):
            checks.store(self, **{name: checks.positive(f"Channels {name} (in watts)", value)})

    @property
    def batch_shape(self) -> torch.Size:
        return self.dfbs_ris.shape[:-2]

    @property
    def elements(self) -> int:
        return self.dfbs_ris.shape[-2]

    @property
    def antennas(self) -> int:
        return self.dfbs_ris.shape[-1]

    @property
    def users(self) -> int:
        return self.ris_users.shape[-2]

    @property
    def targets(self) -> int:
        return self.ris_targets.shape[-2]

    def __getitem__(self, index: Any) -> "Channels":
        """Index the batch axes."""
        return map_channels(self, lambda x, axes: index_batch(x, index, axes))


def index_batch(x: Tensor, index: Any, axes: int) -> Tensor:
    """Index the axes of `x` before its last `axes`."""
    return x[(*(index if isinstance(index, tuple) else (index,)), *[slice(None)] * axes)]


def map_channels(channels: Channels, change: Callable[[Tensor, int], Tensor]) -> Channels:
    """Apply `change(tensor, number of axes after the batch axes)` to each tensor, without validating again."""
    changed = copy.copy(channels)
    checks.store(changed, **{name: change(getattr(channels, name), 2) for name in LINK_AXES})
    checks.store(changed, reflectivity=change(channels.reflectivity, 1))
    return changed


def without_surface(channels: Channels) -> Channels:
    """The same channels with a surface of no elements."""
    bare = copy.copy(channels)
    checks.store(
        bare,
        dfbs_ris=channels.dfbs_ris[..., :0, :],
        ris_users=channels.ris_users[..., :0],
        ris_targets=channels.ris_targets[..., :0],
    )
    return bare


def _common_device(values: list[Any]) -> torch.device:
    devices = {value.device for value in values if isinstance(value, Tensor)} or {torch.device("cpu")}
    if len(devices) > 1:
        raise InputError(f"Channels got tensors on {' and '.join(sorted(map(str, devices)))}: move them to one device.")
    return devices.pop()


def _sizes(links: dict[str, Tensor]) -> dict[str, int]:
    """The counts of elements, antennas, users and targets, on which all links must agree."""
    sizes: dict[str, int] = {}
    set_by: dict[str, str] = {}
    for name, link in links.items():
        described = f"{name} of shape {tuple(link.shape)}"
        expected = f"[..., {', '.join(LINK_AXES[name])}]"
        if link.ndim < 2:
            raise InputError(f"Channels {described} needs at least two axes: {expected}.")
        for axis, size in zip(LINK_AXES[name], link.shape[-2:], strict=True):
            if sizes.setdefault(axis, size) != size:
                raise InputError(
                    f"Channels {described} has {size} {axis}, but {set_by[axis]} has {sizes[axis]}: "
                    f"{name} must be {expected}."
                )
            set_by.setdefault(axis, described)
    if not sizes["antennas"]:
        raise InputError(f"Channels {set_by['antennas']} has no antennas: at least one is needed.")
    if not (sizes.get("users") or sizes.get("targets")):
        raise InputError("Channels has no users and no targets: at least one of either is needed.")
    return {"users": 0, "targets": 0, **sizes}


def _batch_shape(shapes: dict[str, torch.Size]) -> tuple[int, ...]:
    try:
        batch = np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {tuple(shape)}" for name, shape in shapes.items())
        raise InputError(f"The batch axes of Channels do not broadcast: {listed}.") from None
    if 0 in batch:
        raise InputError(f"Channels has the empty batch shape {batch}: give at least one realisation.")
    return batch
