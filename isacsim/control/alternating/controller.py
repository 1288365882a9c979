"""The default controller."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from isacsim.base import checks, limits
from isacsim.base.errors import InputError
from isacsim.base.tensors import as_array
from isacsim.channel.angles import angles_of
from isacsim.channel.channels import Channels
from isacsim.control.alternating.probes import hidden_strengths
from isacsim.control.alternating.solver import Solver
from isacsim.control.alternating.task import Model
from isacsim.control.controller import BuiltInController
from isacsim.control.hardware import Surface
from isacsim.control.kernels.seam import AcceleratedLBFGS
from isacsim.control.objectives.objective import Objective
from isacsim.control.optimisation.merit import Merit
from isacsim.metrics.configuration import Configuration
from isacsim.metrics.layout import Layout
from isacsim.metrics.links import Links
from isacsim.surface.architectures import Architecture


@dataclass(frozen=True, eq=False)
class Alternating(BuiltInController):
    """The default controller. It designs the surface and the precoder that maximise an objective.

    It alternates between precoder and surface from several starts, and then refines both together from the best.
    The result is a local optimum. Call it with channels, an architecture and an objective.

    Args:
        precoder: A fixed matrix, [..., antennas, streams] in sqrt(W), or the policy "optimal" or "rzf".
        max_iterations: Limit on the steps of the final refinement.
        tolerance_db: A design has converged when about this much is left to gain.
        carrier_only: In a band, whether the surface is designed for the carrier alone, as a baseline. Each subcarrier
            still has its own precoder.

    Examples:
        >>> from isacsim import Alternating, Channels, Diagonal, WeightedSNR, snr
        >>> channels = Channels(dfbs_ris=[[1e-3], [1e-3]], ris_users=[[1e-3, 1e-3j]])
        >>> config = Alternating()(channels, Diagonal(), WeightedSNR(beta=0))
        >>> round(snr(channels, config)[0].item(), 2)  # (2e-6)^2 / 1e-13, since both waves add in phase
        40.0
    """

    max_iterations: int = 300
    tolerance_db: float = 1e-4
    carrier_only: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(
            self,
            max_iterations=checks.count("Alternating max_iterations", self.max_iterations, 1_000_000),
            tolerance_db=checks.positive("Alternating tolerance_db", self.tolerance_db),
            carrier_only=checks.flag("Alternating carrier_only", self.carrier_only),
        )

    def check(self, architecture: Architecture, objective: Objective, surface: Surface) -> None:
        super().check(architecture, objective, surface)
        if (topology := architecture.topology(surface.elements)) is None:
            raise InputError(f"Alternating cannot design {architecture}: use controller=PenaltyAlternating().")
        if surface.is_wideband:
            what = "In a band a design holds whole blocks, and their size"
            limits.at_most(what, topology.group_size, limits.DENSE_ELEMENTS, "use smaller groups")

    def reduces(self, architecture: Architecture, surface: Surface) -> bool:
        topology = architecture.topology(surface.elements)
        return topology is not None and topology.has_ideal_groups and not (surface.is_coupled or surface.is_wideband)

    def keeps_order_with(self, other: BuiltInController) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(as_array(value), as_array(getattr(other, name))) for name, value in vars(self).items()
        )

    def settles_order(self, smaller: Architecture, surface: Surface) -> bool:
        # Every design meets the diagonal one. Designs for the carrier alone are a baseline, and stay as they are.
        topology = smaller.topology(surface.elements)
        is_diagonal = topology is not None and topology == topology.all_diagonal
        return is_diagonal or (self.carrier_only and surface.is_wideband)

    def _footprint(self, channels: Channels, architecture: Architecture) -> int:
        span, size = (
            replace(Layout.of(channels), angles=angles_of(channels)).span,
            architecture.group_size(channels.elements),
        )
        if channels.offsets_hz is not None or channels.ris_ris is not None or architecture.component:
            # Its starts share the links, but each has its own blocks, or under coupling its own whole matrix.
            width = size if channels.ris_ris is None else channels.elements
            return (channels.elements + span) * (span + width) * min(
                channels.subcarriers + 1, 8
            ) // 8 + channels.subcarriers * span**2 // 8
        if not self.reduces(architecture, Surface.of(channels)):
            return 8 * (channels.elements + span) * (span + size)
        # Users with several antennas get more starts.
        more = 4 if channels.user_antennas > 1 else 1
        return (channels.elements * (4 if 1 < size < channels.elements else 1) * more + 4 * span) * span

    def _designs(
        self, links: Links, merit: Merit, architectures: Sequence[Architecture], previous: Configuration | None
    ) -> list[Configuration]:
        optimiser = AcceleratedLBFGS(self.max_iterations, self.tolerance_db * math.log(10) / 10)
        # Networks that reach the same rows share their work.
        solver_for = functools.cache(functools.partial(Solver, links, merit, optimiser))
        model, configs = Model.HELD if self.carrier_only else Model.BAND, []
        for topology in filter(None, (architecture.topology(links.elements) for architecture in architectures)):
            solver = solver_for(hidden_strengths(links, merit, topology.group_size))
            design = solver.finished(topology, model, previous)
            configs.append(Configuration(design.scattering, design.precoder, design.iterations, design.stop, True))
        return configs
