"""Weighted means of SNR_r and SNR_c."""

from abc import abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.base import checks
from isacsim.base.numerics import TINY
from isacsim.base.tensors import squared_norm
from isacsim.control.objectives.objective import BandMean, Objective, Slopes
from isacsim.metrics.outcome import Outcome


@dataclass(frozen=True)
class SNRObjective(Objective):
    """A mean of SNR_r, with weight `beta`, and SNR_c. Its value is linear, like theirs."""

    beta: float = 0.5

    title = "Weighted SNR"
    is_power_law = has_slopes = single_beam = True

    def __post_init__(self) -> None:
        checks.store(self, beta=checks.number(f"{type(self).__name__} beta", self.beta, 0, 1))

    @property
    def radar_weight(self) -> float:
        return self.beta

    def terms(self, found: Outcome) -> Tensor:
        return self._mean(found.snr_c, found.snr_r, found.users, found.targets)[..., None]

    def bound(self, snr_c: Tensor, snr_r: Tensor, users: int, targets: int) -> Tensor:
        return self._mean(snr_c, snr_r, users, targets)

    def log_slopes(
        self, effective: Tensor, received: Tensor, users: int, weights: Tensor, band_mean: BandMean
    ) -> Slopes:
        sent, heard = squared_norm(received), squared_norm(effective[..., users:, :])
        echo = sent[..., users:]
        snrs = torch.stack([sent[..., :users].sum(-1), (heard * echo).sum(-1)], -1)
        value, slopes = self._log_mean(band_mean(snrs), weights)
        slope_c, slope_r = slopes[..., :1], slopes[..., 1:]
        return Slopes(
            value, torch.cat([slope_c.expand(*echo.shape[:-1], users), slope_r * heard], -1)[..., None], slope_r * echo
        )

    @abstractmethod
    def _mean(self, snr_c: Tensor, snr_r: Tensor, users: int, targets: int) -> Tensor:
        """The value for these SNRs, in a scene with this many users and targets."""

    @abstractmethod
    def _log_mean(self, snrs: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The value's logarithm, [...], and its derivatives, from (SNR_c, SNR_r) and their weights, all [..., 2]."""


@dataclass(frozen=True)
class WeightedSNR(SNRObjective):
    """The paper's objective, SNR_T = beta SNR_r + (1 - beta) SNR_c. The SNRs are linear, and beta is from 0 to 1.

    Its best precoder is one beam. Where one SNR is far above the other, prefer `WeightedSNRdB`.

    Examples:
        >>> from isacsim import Channels, Configuration, WeightedSNR
        >>> channels = Channels(dfbs_ris=[[1e-3]], ris_users=[[1e-3]], ris_targets=[[1]], reflectivity=2)
        >>> config = Configuration(scattering=[[1]], precoder=[[1]])  # SNR_c is 10, and SNR_r is 40
        >>> round(WeightedSNR(beta=0.5)(channels, config).item(), 2)
        25.0
    """

    in_words = "the weighted mean of the users' and the radar's SNR"
    convex = True
    formula = "linear mean"

    def _mean(self, snr_c: Tensor, snr_r: Tensor, users: int, targets: int) -> Tensor:
        return self.beta * snr_r + (1 - self.beta) * snr_c

    def _log_mean(self, snrs: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        total = torch.linalg.vecdot(snrs, weights) + TINY
        return total.log(), weights / total[..., None]


@dataclass(frozen=True)
class WeightedSNRdB(SNRObjective):
    """The default objective: beta SNR_r[dB] + (1 - beta) SNR_c[dB], where beta is from 0 to 1.

    Its value is linear: SNR_r^beta SNR_c^(1 - beta). Its best precoder is one beam, which serves one user.

    Examples:
        >>> from isacsim import Channels, Configuration, WeightedSNRdB
        >>> channels = Channels(dfbs_ris=[[1e-3]], ris_users=[[1e-3]], ris_targets=[[1]], reflectivity=2)
        >>> config = Configuration(scattering=[[1]], precoder=[[1]])  # SNR_c is 10, and SNR_r is 40
        >>> round(WeightedSNRdB(beta=0.5)(channels, config).item(), 2)
        20.0
    """

    in_words = "the weighted mean of the users' and the radar's SNR in dB"
    formula = "mean in dB"

    def _mean(self, snr_c: Tensor, snr_r: Tensor, users: int, targets: int) -> Tensor:
        return snr_c ** (1 - self.beta if users else 0) * snr_r ** (self.beta if targets else 0)

    def _log_mean(self, snrs: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        snrs = snrs + TINY
        return torch.linalg.vecdot(snrs.log(), weights), weights / snrs
