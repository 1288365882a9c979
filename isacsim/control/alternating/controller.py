"""The default controller."""

import math
from dataclasses import dataclass

import numpy as np

from isacsim.base import checks
from isacsim.base.errors import InputError
from isacsim.base.tensors import as_array
from isacsim.channel.channels import Channels
from isacsim.control.alternating.designs import Designer
from isacsim.control.alternating.nesting import NestedDesigns
from isacsim.control.controller import BuiltInController
from isacsim.control.objectives.objective import Objective
from isacsim.control.optimisation.ascent import StoppingCriterion
from isacsim.control.optimisation.merit import Merit
from isacsim.metrics.configuration import Configuration
from isacsim.metrics.links import Links
from isacsim.surface.architectures import Architecture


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

    def check(self, architecture: Architecture, objective: Objective, elements: int) -> None:
        super().check(architecture, objective, elements)
        if architecture.topology(elements) is None:
            raise InputError(f"Alternating cannot design {architecture}: use controller=PenaltyAlternating().")

    def reduces(self, architecture: Architecture, elements: int) -> bool:
        topology = architecture.topology(elements)
        return topology is not None and not topology.width and topology.bits is None

    def keeps_order_with(self, other: BuiltInController) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(as_array(value), as_array(getattr(other, name))) for name, value in vars(self).items()
        )

    def _footprint(self, channels: Channels, architecture: Architecture) -> int:
        span, size = channels.antennas + channels.users + channels.targets, architecture.group_size(channels.elements)
        if not self.reduces(architecture, channels.elements):
            return 8 * (channels.elements + span) * (span + size)
        return (channels.elements * (4 if 1 < size < channels.elements else 1) + 4 * span) * span

    def _design(
        self, links: Links, merit: Merit, architecture: Architecture, previous: Configuration | None
    ) -> Configuration:
        stopping = StoppingCriterion(self.max_iterations, self.tolerance_db * math.log(10) / 10)
        topology = architecture.topology(links.elements)
        assert topology is not None
        return NestedDesigns(Designer.of(links, merit, stopping)).design(topology, previous)
