"""What a configuration achieves on given channels."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from isacsim.base.tensors import squared_norm
from isacsim.channel.channels import Channels
from isacsim.metrics.configuration import Configuration, common_batch
from isacsim.metrics.links import Links, target_snr
from isacsim.metrics.rates import shannon_rate, user_sinr


@dataclass(frozen=True, eq=False)
class Outcome:
    """Every figure of an effective channel under a precoder. Each is differentiable, and computed when first read.

    Attributes:
        effective: E as `Links` scales it, [..., rows, antennas].
        unit_precoder: P in units of the power budget, [..., antennas, streams].
        users: How many of the rows are users.
    """

    effective: Tensor
    unit_precoder: Tensor
    users: int

    @property
    def targets(self) -> int:
        return self.effective.shape[-2] - self.users

    @cached_property
    def received(self) -> Tensor:
        """E P, [..., rows, streams]."""
        return self.effective @ self.unit_precoder

    @cached_property
    def snr_c(self) -> Tensor:
        """||C P||^2 / noise, [...]."""
        return squared_norm(self.received[..., : self.users, :], 2)

    @cached_property
    def target_snr(self) -> Tensor:
        """Of each target's echo, [..., targets]."""
        return target_snr(self.effective, self.received, self.users)

    @cached_property
    def snr_r(self) -> Tensor:
        """The sum over the targets, [...]."""
        return self.target_snr.sum(-1)

    @cached_property
    def sinr(self) -> Tensor:
        """Linear, [..., users]."""
        return user_sinr(self.received, self.users)

    @cached_property
    def rate(self) -> Tensor:
        """log2(1 + SINR), [..., users]."""
        return shannon_rate(self.sinr)


def outcome(channels: Channels, config: Configuration) -> Outcome:
    """What the configuration achieves on these channels."""
    common_batch(channels, config)
    effective = Links.of(channels).effective(config.scattering)
    dtype = torch.promote_types(effective.dtype, config.precoder.dtype)
    return Outcome(effective.to(dtype), config.precoder.to(dtype) / math.sqrt(channels.power_w), channels.users)


def snr(channels: Channels, config: Configuration) -> tuple[Tensor, Tensor]:
    """Linear SNR_c and SNR_r, each [...], differentiable in the channels and the configuration."""
    found = outcome(channels, config)
    return found.snr_c, found.snr_r


def sinr(channels: Channels, config: Configuration) -> Tensor:
    """Each user's linear SINR, [..., users], differentiable. Column k of the precoder is user k's stream."""
    return outcome(channels, config).sinr
