"""Channels in the form that metrics and controllers share: users and targets stacked, and scaled by the noise."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from isacsim.base.tensors import squared_norm, take
from isacsim.channel.channels import Channels
from isacsim.surface.scattering import Scattering


@dataclass(frozen=True, eq=False)
class Scales:
    """What `Links` has scaled by. `echo` is the factor on each target's row, [..., targets, 1]."""

    power_w: float
    user_noise_w: float
    radar_noise_w: float
    echo: Tensor

    @property
    def user(self) -> float:
        return math.sqrt(self.power_w / self.user_noise_w)


@dataclass(frozen=True, eq=False)
class Links:
    """The parts of the effective channel E = direct + outgoing Phi incoming. Its rows are users, then targets.

    User rows are scaled by sqrt(power / noise) and target rows by (|alpha|^2 power / noise)^(1/4). With a precoder
    of unit norm the SNRs then need no further factor, and fourth powers stay within single precision.

    Attributes:
        incoming: G, [..., elements, antennas].
        outgoing: [H; A], [..., rows, elements].
        direct: [F; D], [..., rows, antennas].
        users: How many of the rows are users.
        scales: The way back to physical units, where it is kept.
    """

    incoming: Tensor
    outgoing: Tensor
    direct: Tensor
    users: int
    scales: Scales | None = None

    @staticmethod
    def of(channels: Channels) -> "Links":
        echo_scale = channels.reflectivity.abs().sqrt()[..., None] * (channels.power_w / channels.radar_noise_w) ** 0.25
        scales = Scales(channels.power_w, channels.user_noise_w, channels.radar_noise_w, echo_scale)
        return Links(
            channels.dfbs_ris,
            torch.cat([channels.ris_users * scales.user, channels.ris_targets * echo_scale], -2),
            torch.cat([channels.dfbs_users * scales.user, channels.dfbs_targets * echo_scale], -2),
            channels.users,
            scales,
        )

    @property
    def elements(self) -> int:
        return self.incoming.shape[-2]

    def effective(self, scattering: Scattering) -> Tensor:
        """E, [..., rows, antennas]."""
        reflected = scattering.apply(self.incoming)
        return self.direct + self.outgoing.to(reflected.dtype) @ reflected

    def __getitem__(self, index: Any) -> "Links":
        return take(self, index)


def target_snr(effective: Tensor, received: Tensor, users: int) -> Tensor:
    """Each echo's ||u||^2 ||P^T u||^2, [..., targets], from E and E P."""
    # Each echo matrix has rank one, so it is never formed.
    return squared_norm(effective[..., users:, :]) * squared_norm(received[..., users:, :])
