"""Sensing first: the weakest target's SNR, while every user holds a floor."""

from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.base import checks
from isacsim.control.objectives.max_min_sinr import MaxMinSINR
from isacsim.control.objectives.objective import Objective, log_margin, need
from isacsim.metrics.functions import Sizes
from isacsim.metrics.outcome import Outcome


@dataclass(frozen=True)
class RadarSNR(Objective):
    """The weakest target's SNR, linear.

    Args:
        sinr_floor_db: The least SINR of every user, in a band the `effective_sinr`. Where that is out of reach, the
            design is the fairest.
        sensing_stream: Whether the "optimal" precoder has a last column that carries no data, and interferes.
    """

    sinr_floor_db: float = 10
    sensing_stream: bool = False

    in_words = "the weakest target's SNR"
    title = "Minimum radar SNR"
    is_power_law = True
    formula = "min radar SNR"

    def __post_init__(self) -> None:
        checks.store(
            self,
            sinr_floor_db=checks.level("RadarSNR sinr_floor_db", self.sinr_floor_db),
            sensing_stream=checks.flag("RadarSNR sensing_stream", self.sensing_stream),
        )

    def terms(self, found: Outcome) -> Tensor:
        return found.target_snr

    def margins(self, found: Outcome) -> Tensor:
        return log_margin(found.effective_sinr, self.sinr_floor_db)

    @property
    def floor_alone(self) -> Objective:
        return MaxMinSINR()

    @property
    def radar_weight(self) -> float:
        return 0.5

    def columns(self, users: int) -> int:
        return max(users + self.sensing_stream, 1)

    def check(self, sizes: Sizes, device: torch.device) -> None:
        need(self, sizes.targets, "targets")

    def bound(self, snr_c: Tensor, snr_r: Tensor, users: int, targets: int) -> Tensor:
        return snr_r / targets
