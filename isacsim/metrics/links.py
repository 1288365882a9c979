"""Channels in the form that metrics and controllers share: users and targets stacked, and scaled by the noise."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from isacsim.base.tensors import squared_norm
from isacsim.channel.channels import Channels
from isacsim.surface.scattering import Scattering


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
    """

    incoming: Tensor
    outgoing: Tensor
    direct: Tensor
    users: int

    @staticmethod
    def of(channels: Channels) -> "Links":
        user_scale = math.sqrt(channels.power_w / channels.user_noise_w)
        echo_scale = channels.reflectivity.abs().sqrt()[..., None] * (channels.power_w / channels.radar_noise_w) ** 0.25
        return Links(
            channels.dfbs_ris,
            torch.cat([channels.ris_users * user_scale, channels.ris_targets * echo_scale], -2),
            torch.cat([channels.dfbs_users * user_scale, channels.dfbs_targets * echo_scale], -2),
            channels.users,
        )

    @property
    def elements(self) -> int:
        return self.incoming.shape[-2]

    def effective(self, scattering: Scattering) -> Tensor:
        """E, [..., rows, antennas]."""
        reflected = scattering.apply(self.incoming)
        return self.direct + self.outgoing.to(reflected.dtype) @ reflected

    def __getitem__(self, index: Any) -> "Links":
        return Links(self.incoming[index], self.outgoing[index], self.direct[index], self.users)


def target_snr(effective: Tensor, received: Tensor, users: int) -> Tensor:
    """Each echo's ||u||^2 ||P^T u||^2, [..., targets], from E and E P."""
    # Each echo matrix has rank one, so it is never formed.
    return squared_norm(effective[..., users:, :]) * squared_norm(received[..., users:, :])
