"""What the objectives share that serve the targets above a floor on every user's SINR."""

from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.base import checks
from isacsim.control.objectives.max_min_sinr import MaxMinSINR
from isacsim.control.objectives.objective import Objective, log_margin, need
from isacsim.metrics.functions import Sizes
from isacsim.metrics.outcome import Outcome


@dataclass(frozen=True)
class AboveSINRFloor(Objective):
    """An objective with a term for each target."""

    sinr_floor_db: float = 10
    sensing_stream: bool = False

    is_power_law = True

    def __post_init__(self) -> None:
        name = type(self).__name__
        checks.store(
            self,
            sinr_floor_db=checks.level(f"{name} sinr_floor_db", self.sinr_floor_db),
            sensing_stream=checks.flag(f"{name} sensing_stream", self.sensing_stream),
        )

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
