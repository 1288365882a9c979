"""Designs for a band, from those for its carrier."""

from dataclasses import replace

import torch
from torch import Tensor

from isacsim.base.tensors import fixed_noise
from isacsim.control.alternating.band_ascent import Search
from isacsim.control.alternating.banded import widest_groups
from isacsim.control.alternating.real_designs import DesignOf, RealDesigner
from isacsim.control.optimisation.band_problem import BandProblem
from isacsim.metrics.configuration import Configuration
from isacsim.surface.topology import Topology

# Up to this many sampled subcarriers, one beam has one optimum near the carrier's.
_MILD = 16
# With a stream for each user, and with one beam.
_RANDOM_STARTS = (5, 15)
_DIAGONAL_STAGES = (((7, 15, 0), (3, 30, 0)), ((17, 8, 0), (6, 10, 0), (2, 15, 0)))
_CONNECTED_STAGES = (((3, 30, 0),), ((2, 6, 0),))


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
        carrier, size = self.simpler_design(topology), topology.group_size
        if topology.bits:
            return self.climbed(
                Search(topology, self.stopping), carrier, design_of(replace(topology, bits=None)).scattering
            )
        # The carrier's surface starts a second time, with other precoders.
        is_one_beam, again = (
            not self.merit.has_nulls,
            [carrier.scattering] * (self.merit.has_nulls and self.merit.policy == "optimal"),
        )
        if size == 1:
            return self.climbed(
                Search(topology, self.stopping, _with_random_phases, _DIAGONAL_STAGES[is_one_beam]), carrier, *again
            )
        smaller = (
            Topology(1, component=topology.component)
            if topology.component or not topology.width
            else widest_groups(topology)
        )
        return self.climbed(
            Search(topology, self.stopping, stages=_CONNECTED_STAGES[is_one_beam]),
            carrier,
            *again,
            design_of(smaller).scattering,
        )

    def baselines(self, topology: Topology) -> list[Configuration]:
        return [self.simpler_design(topology)]


def _with_random_phases(problem: BandProblem, states: Tensor) -> Tensor:
    """On a selective channel, the surface may do better on other paths than those that meet at the carrier."""
    if problem.merit.subcarriers <= (1 if problem.merit.has_nulls else _MILD):
        return states
    count = _RANDOM_STARTS[not problem.merit.has_nulls]
    steps = fixed_noise((count, states[0, 0].numel()), states.device).angle().expand(len(states), -1, -1)
    return torch.cat(
        [states, problem.manifold.retraction(states[:, :1].expand(-1, count, *states.shape[2:]), steps)], 1
    )
