"""What the objectives share that serve the users above a floor on the radar SNR."""

from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.base import checks
from isacsim.control.objectives.objective import Objective, log_margin, need
from isacsim.control.objectives.weighted_snr import WeightedSNR
from isacsim.metrics.functions import Sizes
from isacsim.metrics.outcome import Outcome


@dataclass(frozen=True)
class AboveRadarFloor(Objective):
    """An objective of the users' SINRs."""

    radar_floor_db: float | None = None
    sensing_stream: bool = False

    is_power_law = True

    def __post_init__(self) -> None:
        name = type(self).__name__
        if self.radar_floor_db is not None:
            checks.store(self, radar_floor_db=checks.level(f"{name} radar_floor_db", self.radar_floor_db))
        checks.store(self, sensing_stream=checks.flag(f"{name} sensing_stream", self.sensing_stream))

    def margins(self, found: Outcome) -> Tensor:
        return super().margins(found) if self.radar_floor_db is None else self.radar_margin(found.snr_r[..., None])

    def radar_margin(self, snr_r: Tensor) -> Tensor:
        return log_margin(snr_r, self.radar_floor_db or 0)

    @property
    def floor_alone(self) -> Objective | None:
        return None if self.radar_floor_db is None else WeightedSNR(1)

    def columns(self, users: int) -> int:
        return users + self.sensing_stream

    def check(self, sizes: Sizes, device: torch.device) -> None:
        need(self, sizes.users, "users")
