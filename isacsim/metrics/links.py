"""Channels in the form that metrics and controllers share: users and targets stacked, and scaled by the noise."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from isacsim.channel.channels import Channels
from isacsim.metrics.configuration import Configuration, common_batch
from isacsim.surface.scattering import Scattering
from isacsim.tensors import squared_norm


@dataclass(frozen=True, eq=False)
class Links:
    """The end-to-end channel E = direct + outgoing Phi incoming, whose rows are the users and then the targets.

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

    def through(self, scattering: Scattering) -> Tensor:
        """E, [..., rows, antennas]."""
        reflected = scattering.apply(self.incoming)
        return self.direct + self.outgoing.to(reflected.dtype) @ reflected

    def __getitem__(self, index: Any) -> "Links":
        return Links(self.incoming[index], self.outgoing[index], self.direct[index], self.users)


def end_to_end(channels: Channels, config: Configuration) -> tuple[Tensor, Tensor]:
    """The scaled channel E, [..., rows, antennas], and E P for the precoder in units of the power budget."""
    common_batch(channels, config)
    paths = Links.of(channels).through(config.scattering)
    dtype = torch.promote_types(paths.dtype, config.precoder.dtype)
    paths = paths.to(dtype)
    return paths, paths @ (config.precoder.to(dtype) / math.sqrt(channels.power_w))


def target_snr(paths: Tensor, received: Tensor, users: int) -> Tensor:
    """Each echo's ||u||^2 ||P^T u||^2, [..., targets], from E and E P."""
    # Each echo matrix has rank one, so it is never formed.
    return squared_norm(paths[..., users:, :]) * squared_norm(received[..., users:, :])


def snr_pair(paths: Tensor, received: Tensor, users: int) -> tuple[Tensor, Tensor]:
    """SNR_c = ||C P||^2 and SNR_r, the sum over the targets, from E and E P."""
    return squared_norm(received[..., :users, :], 2), target_snr(paths, received, users).sum(-1)


def snr(channels: Channels, config: Configuration) -> tuple[Tensor, Tensor]:
    """Linear SNR_c and SNR_r, each [...], differentiable in the channels and the configuration."""
    return snr_pair(*end_to_end(channels, config), channels.users)
