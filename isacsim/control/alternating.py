"""The default controller."""

import math
from dataclasses import dataclass

import torch

from isacsim import checks
from isacsim.channel.channels import Channels
from isacsim.control.ascent import Point
from isacsim.control.charts import chart_for
from isacsim.control.controller import BuiltInController, stop_codes
from isacsim.control.goals import FreeBeamGoal, Goal
from isacsim.control.precoders import strongest_beam, unit_beam
from isacsim.control.search import JointLandscape, Plan, search
from isacsim.metrics.configuration import Configuration
from isacsim.metrics.links import Links
from isacsim.surface.architectures import Architecture

PLANS = {"D": Plan(12, 3, ((4, 6),)), "F": Plan(6, 1, ((3, 10),))}


@dataclass(frozen=True, eq=False)
class Alternating(BuiltInController):
    """Alternates between precoder and surface from several starts, then refines both together from the best.

    Args:
        precoder: A fixed matrix, [..., antennas, streams] in sqrt(W), or the policy "optimal" or "rzf".
        max_iterations: Limit on the steps of the final refinement.
        tolerance_db: A design has converged when two steps in a row promise less than this.
    """

    max_iterations: int = 200
    tolerance_db: float = 1e-5

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(
            self,
            max_iterations=checks.count("Alternating max_iterations", self.max_iterations, 1_000_000),
            tolerance_db=checks.positive("Alternating tolerance_db", self.tolerance_db),
        )

    def _reduces(self, architecture: Architecture) -> bool:
        return True

    def _footprint(self, channels: Channels, architecture: Architecture) -> int:
        span = channels.antennas + channels.users + channels.targets
        return (channels.elements + 4 * span) * span

    def _design(
        self, links: Links, goal: Goal, architecture: Architecture, previous: Configuration | None
    ) -> Configuration:
        size = architecture.group_size(links.elements)
        chart = chart_for(links, size)
        landscape = JointLandscape(chart, goal, links.direct[:, None])
        warm: Point | None = None
        if previous is not None:
            warm = (chart.nearest(previous.scattering),)
            if isinstance(goal, FreeBeamGoal):
                warm += (unit_beam(strongest_beam(previous.precoder.mH.to(torch.complex128)))[:, None],)
        tolerance = self.tolerance_db * math.log(10) / 10
        summit = search(landscape, links, PLANS["D" if size == 1 else "F"], self.max_iterations, tolerance, warm)
        state, *beam = summit.point
        return Configuration(
            chart.scattering(state[:, 0]),
            goal.precoder(landscape.paths(state), *beam)[:, 0],
            summit.iterations[:, 0],
            stop_codes(summit.converged[:, 0]),
        )
