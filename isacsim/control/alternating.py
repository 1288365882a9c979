"""The default controller."""

import math
from dataclasses import dataclass

from isacsim import checks
from isacsim.channel.channels import Channels
from isacsim.control.ascent import Effort
from isacsim.control.controller import BuiltInController
from isacsim.control.designs import snr_design, sum_rate_design
from isacsim.control.goals import Goal
from isacsim.control.objectives import Objective, SumRate
from isacsim.errors import InputError
from isacsim.metrics.configuration import Configuration
from isacsim.metrics.links import Links
from isacsim.surface.architectures import Architecture, BandConnected, Grouped


@dataclass(frozen=True, eq=False)
class Alternating(BuiltInController):
    """Alternates between precoder and surface from several starts, then refines both together from the best.

    Args:
        precoder: A fixed matrix, [..., antennas, streams] in sqrt(W), or the policy "optimal" or "rzf".
        max_iterations: Limit on the steps of the final refinement.
        tolerance_db: A design has converged when about this much is left to gain.
    """

    max_iterations: int = 300
    tolerance_db: float = 1e-4

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(
            self,
            max_iterations=checks.count("Alternating max_iterations", self.max_iterations, 1_000_000),
            tolerance_db=checks.positive("Alternating tolerance_db", self.tolerance_db),
        )

    def _check(self, architecture: Architecture, objective: Objective, elements: int) -> None:
        super()._check(architecture, objective, elements)
        if not isinstance(architecture, Grouped | BandConnected):
            raise InputError(f"Alternating cannot design {architecture}: use controller=PenaltyAlternating().")
        if isinstance(objective, SumRate) and getattr(architecture, "bits", None):
            raise InputError(
                f"SumRate needs continuous components, unlike {architecture}: use bits=None, or WeightedSNRdB."
            )

    def _reduces(self, architecture: Architecture) -> bool:
        return isinstance(architecture, Grouped) and architecture.bits is None

    def _footprint(self, channels: Channels, architecture: Architecture) -> int:
        span, size = channels.antennas + channels.users + channels.targets, architecture.group_size(channels.elements)
        if not self._reduces(architecture):
            return 8 * (channels.elements + span) * (span + size)
        return (channels.elements * (4 if 1 < size < channels.elements else 1) + 4 * span) * span

    def _design(
        self, links: Links, goal: Goal, architecture: Architecture, previous: Configuration | None
    ) -> Configuration:
        effort = Effort(self.max_iterations, self.tolerance_db * math.log(10) / 10)
        design = sum_rate_design if isinstance(goal.objective, SumRate) else snr_design
        return design(links, goal, architecture, previous, effort)
