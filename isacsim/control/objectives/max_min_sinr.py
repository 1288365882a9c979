"""Fairness: the weakest user's SINR."""

from dataclasses import dataclass

from torch import Tensor

from isacsim.control.objectives.radar_floor import AboveRadarFloor
from isacsim.metrics.outcome import Outcome


@dataclass(frozen=True)
class MaxMinSINR(AboveRadarFloor):
    """The objective that serves all users fairly: the weakest user's SINR, linear.

    In a band, each user's SINR is its `effective_sinr`.

    Args:
        radar_floor_db: The least SNR_r to keep. Where that is out of reach, the design gets as close as it can.
        sensing_stream: Whether the "optimal" precoder has a last column that carries no data, and interferes.

    Examples:
        >>> from isacsim import Alternating, Channels, Diagonal, MaxMinSINR
        >>> channels = Channels(dfbs_ris=[[0, 0]], ris_users=[[0], [0]], dfbs_users=[[1e-6, 0], [0, 1e-6]])
        >>> config = Alternating()(channels, Diagonal(), MaxMinSINR())
        >>> round(MaxMinSINR()(channels, config).item(), 2)  # each user gets half of the power
        5.0
    """

    in_words = "the weakest user's SINR"
    title = "Minimum SINR"
    formula = "min SINR"

    def terms(self, found: Outcome) -> Tensor:
        return found.effective_sinr

    def bound(self, snr_c: Tensor, snr_r: Tensor, users: int, targets: int) -> Tensor:
        # The SINRs add up to at most SNR_c.
        return snr_c / users
