"""What controllers maximise."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim import checks
from isacsim.channel.channels import Channels
from isacsim.metrics.configuration import Configuration
from isacsim.metrics.links import snr
from isacsim.metrics.rates import shannon_rate, sinr
from isacsim.tensors import TINY
from isacsim.units import from_db

_FLOOR_SLACK_DB = 0.005


class Objective(ABC):
    """A figure of merit of channels under a configuration."""

    @abstractmethod
    def __call__(self, channels: Channels, config: Configuration) -> Tensor:
        """Its value, [...], differentiable."""

    @abstractmethod
    def _bound(self, snr_c: Tensor, snr_r: Tensor, channels: Channels) -> Tensor:
        """The most that its value can be when the SNRs are at most these."""


@dataclass(frozen=True)
class SNRObjective(Objective):
    """A mean of SNR_r, with weight `beta`, and SNR_c. Its value is linear, like theirs."""

    beta: float = 0.5

    def __post_init__(self) -> None:
        checks.store(self, beta=checks.number(f"{type(self).__name__} beta", self.beta, 0, 1))

    def __call__(self, channels: Channels, config: Configuration) -> Tensor:
        return self._combine(*snr(channels, config), channels.targets)

    def _bound(self, snr_c: Tensor, snr_r: Tensor, channels: Channels) -> Tensor:
        return self._combine(snr_c, snr_r, channels.targets)

    @abstractmethod
    def _combine(self, snr_c: Tensor, snr_r: Tensor, targets: int) -> Tensor:
        """The value for these SNRs, in a scene with this many targets."""

    @abstractmethod
    def _log_slopes(self, snrs: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The value's logarithm, [...], and its derivatives, from (SNR_c, SNR_r) and their weights, all [..., 2]."""


@dataclass(frozen=True)
class WeightedSNR(SNRObjective):
    """beta SNR_r + (1 - beta) SNR_c, the paper's SNR_T."""

    def _combine(self, snr_c: Tensor, snr_r: Tensor, targets: int) -> Tensor:
        return self.beta * snr_r + (1 - self.beta) * snr_c

    def _log_slopes(self, snrs: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        total = torch.linalg.vecdot(snrs, weights) + TINY
        return total.log(), weights / total[..., None]


@dataclass(frozen=True)
class WeightedSNRdB(SNRObjective):
    """beta SNR_r[dB] + (1 - beta) SNR_c[dB]. Its linear value is SNR_r^beta SNR_c^(1 - beta)."""

    def _combine(self, snr_c: Tensor, snr_r: Tensor, targets: int) -> Tensor:
        return snr_c ** (1 - self.beta) * snr_r ** (self.beta if targets else 0)

    def _log_slopes(self, snrs: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        snrs = snrs + TINY
        return torch.linalg.vecdot(snrs.log(), weights), weights / snrs


@dataclass(frozen=True)
class SumRate(Objective):
    """The sum over users of log2(1 + SINR), in bit/s/Hz.

    Args:
        radar_floor_db: The least SNR_r to keep. Where that is out of reach, the design gets as close as it can.
        sensing_stream: Whether the "optimal" precoder has a last column that carries no data, and interferes.
    """

    radar_floor_db: float | None = None
    sensing_stream: bool = False

    def __post_init__(self) -> None:
        if self.radar_floor_db is not None:
            checks.store(self, radar_floor_db=checks.level("SumRate radar_floor_db", self.radar_floor_db))
        checks.store(self, sensing_stream=checks.flag("SumRate sensing_stream", self.sensing_stream))

    def __call__(self, channels: Channels, config: Configuration) -> Tensor:
        return shannon_rate(sinr(channels, config)).sum(-1)

    def _bound(self, snr_c: Tensor, snr_r: Tensor, channels: Channels) -> Tensor:
        # The SINRs add up to at most SNR_c, and the logarithm is concave.
        return channels.users * shannon_rate(snr_c / channels.users)

    def _floor_met(self, snr_r: Tensor) -> Tensor:
        floor = 0 if self.radar_floor_db is None else from_db(self.radar_floor_db - _FLOOR_SLACK_DB)
        return snr_r >= floor
