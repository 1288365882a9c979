"""Designs for a band, from those for its carrier."""

import functools
from dataclasses import replace

import torch
from torch import Tensor

from isacsim.base.tensors import fixed_noise, phase
from isacsim.control.alternating.band_ascent import Search, Stages
from isacsim.control.alternating.banded import widest_groups
from isacsim.control.alternating.real_designs import DesignOf, RealDesigner
from isacsim.control.optimisation.band_problem import BandProblem
from isacsim.metrics.configuration import Configuration
from isacsim.surface.scattering import Scattering
from isacsim.surface.topology import Topology

# Up to this many sampled subcarriers, one beam has one optimum near the carrier's.
_MILD = 16
# Larger groups have few local optima.
_SMALL_GROUPS = 16
# Random starts, the stages, and those that random starts add: with a stream for each user, and with one beam.
_SCHEDULES: dict[str, tuple[tuple[int, Stages, Stages], ...]] = {
    "diagonal": ((5, ((7, 15, 0), (3, 30, 0)), ()), (15, ((2, 15, 0),), ((17, 8, 0), (6, 10, 0)))),
    "small groups": ((0, ((3, 30, 0),), ()), (6, ((2, 6, 0),), ((8, 10, 0), (3, 10, 0)))),
    "other": ((0, ((3, 30, 0),), ()), (0, ((2, 6, 0),), ())),
}


class CarrierDesigner(RealDesigner):
    """The surface for the carrier alone, with a precoder for each subcarrier."""

    keeps_order = False

    def searched(self, topology: Topology, design_of: DesignOf) -> Configuration:
        carrier = self.simpler_design(topology)
        shared = self.adopted(topology, carrier)
        found = self.climbed(Search(None, self.stopping), replace(carrier, scattering=shared.scattering))
        return replace(self.better(shared, found), iterations=carrier.iterations)

    def refined(self, topology: Topology, config: Configuration) -> Configuration:
        return self.better(config, self.climbed(Search(None, self.stopping), config))


class BandDesigner(RealDesigner):
    """One surface for all subcarriers. Its simpler model is the `CarrierDesigner`'s."""

    def searched(self, topology: Topology, design_of: DesignOf) -> Configuration:
        carrier, size, elements = self.simpler_design(topology), topology.group_size, self.links.elements
        if topology.bits:
            return self.climbed(
                Search(topology, self.stopping), carrier, design_of(replace(topology, bits=None)).scattering
            )
        # The carrier's surface starts a second time, with other precoders.
        is_one_beam, again = (
            not self.merit.has_nulls,
            [carrier.scattering] * (self.merit.has_nulls and self.merit.policy == "optimal"),
        )
        is_small = topology.has_ideal_groups and size <= _SMALL_GROUPS
        kind = "diagonal" if size == 1 else "small groups" if is_small else "other"
        count, stages, more_stages = _SCHEDULES[kind][is_one_beam]
        search = Search(
            topology, self.stopping, functools.partial(_with_random_phases, count, elements), stages, more_stages
        )
        if size == 1:
            return self.climbed(search, carrier, *again)
        smaller = (
            Topology(1, component=topology.component)
            if topology.component or not topology.width
            else widest_groups(topology)
        )
        return self.climbed(search, carrier, *again, design_of(smaller).scattering)

    def baselines(self, topology: Topology) -> list[Configuration]:
        return [self.simpler_design(topology)]


def _with_random_phases(count: int, elements: int, problem: BandProblem, states: Tensor) -> Tensor:
    """On a selective channel, the surface may do better on other paths than those that meet at the carrier."""
    if not count or problem.merit.subcarriers <= (1 if problem.merit.has_nulls else _MILD):
        return states
    phases = phase(fixed_noise((count, elements, 1, 1), states.device))
    return torch.cat(
        [states, *(problem.manifold.state(Scattering(x.expand(len(states), -1, -1, -1))) for x in phases)], 1
    )
