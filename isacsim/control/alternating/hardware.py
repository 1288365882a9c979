"""Narrowband designs with varactors or coupling, from those for ideal surfaces."""

import cmath
import math
from dataclasses import replace

import torch
from torch import Tensor

from isacsim.base.tensors import identity, phase, times
from isacsim.control.alternating.band_ascent import Search, Stages, band_ascent
from isacsim.control.alternating.banded import band_copies, widest_groups
from isacsim.control.alternating.real_designs import DesignOf, RealDesigner
from isacsim.metrics.configuration import Configuration
from isacsim.metrics.links import Links
from isacsim.surface.coupling import network_for, network_for_each
from isacsim.surface.scattering import Scattering
from isacsim.surface.topology import Topology

# For varactors: how many common phases of the ideal diagonal design to start from, and the stages. Which phases fall
# into a varactor's gap decides much. A large group has enough branches to get round any, and has one optimum.
_DIAGONAL, _SPARSE, _DENSE = (16, ((4, 8, 1),)), (8, ((8, 10, 0), (2, 15, 2))), (1, ())
_DENSE_FROM = 17
# Close elements resonate together, which makes for long ascents.
_COUPLED_TURNS, _COUPLED_STAGES = 4, ((5, 25, 0), (2, 100, 0), (1, 300, 0))
_COUPLED_PHASES_FOR_ONE_BEAM = ((5, 8, 0), (2, 25, 0), (1, 300, 0))


class HardwareDesigner(RealDesigner):
    """Its simpler models are the links without any coupling; and if they have it, the `decoupled` links."""

    def searched(self, topology: Topology, design_of: DesignOf) -> Configuration:
        if topology.bits:
            continuous = design_of(replace(topology, bits=None))
            turned = (_turned(continuous.scattering, n / 4 / 2**topology.bits) for n in (-1, 1, 2))
            return self.climbed(Search(topology, self.stopping), continuous, *turned)
        if topology.component:
            return self._with_varactors(topology)
        if topology.group_size == self.links.elements and not topology.width:
            config = self._fully_connected()
            return config if self.links.is_reciprocal else self.refined(topology, self.adopted(topology, config))
        search = Search(topology, self.stopping, stages=_COUPLED_STAGES)
        if topology.width:
            full = self._fully_connected()
            copies = band_copies(_dressed(self.links, full.scattering), self.merit, topology.width, full)
            others = (
                design_of(widest_groups(topology)).scattering,
                *(Scattering.of_network(x[:, None]) for x in copies),
            )
            return self.climbed(search, full, *others)
        ideal = self.simpler_design(topology)
        if topology.group_size > 1:
            return self.climbed(search, design_of(Topology(1)), self._matched(ideal.scattering))
        if not self.merit.has_nulls:
            search = replace(search, stages=_COUPLED_PHASES_FOR_ONE_BEAM)
        return self._from_phases(search, ideal, _COUPLED_TURNS)

    def _fully_connected(self) -> Configuration:
        """A fully connected network can undo any reciprocal coupling, so its problem is an uncoupled one."""
        ideal = self.simpler_design(Topology(self.links.elements), model=1)
        assert self.links.coupling is not None
        return replace(
            ideal, scattering=Scattering(network_for(ideal.scattering.dense(), self.links.coupling)[:, None])
        )

    def _with_varactors(self, topology: Topology) -> Configuration:
        size, is_coupled = topology.group_size, self.links.coupling is not None
        stages: Stages
        turns, stages = _DIAGONAL if size == 1 else _SPARSE if topology.width or size < _DENSE_FROM else _DENSE
        search = Search(topology, self.stopping, stages=(*stages, *_COUPLED_STAGES[1:] * is_coupled))
        # A band's ideal design has a closed form that no ascent finds, and which good parts can follow.
        others = (
            [self._matched(self.simpler_design(replace(topology, component=None)).scattering)] if topology.width else []
        )
        return self._from_phases(search, self.simpler_design(Topology(1)), turns, *others)

    def _from_phases(self, search: Search, ideal: Configuration, turns: int, *others: Scattering) -> Configuration:
        """From an ideal diagonal design at some common phases; under coupling, from the fully connected one too."""
        first, *rest = (self._matched(_turned(ideal.scattering, n / turns)) for n in range(turns))
        if self.links.coupling is not None:
            full = self._fully_connected()
            arriving = _dressed(self.links, full.scattering).incoming @ full.precoder
            rest.append(
                Scattering(phase(times(full.scattering.apply(arriving), arriving.conj()).sum(-1))[..., None, None])
            )
        # The precoder's variables are read off the channel that it was designed for. On another, they lose its nulls.
        effective = self.simpler[0].designer.links[self.items].as_band().effective(ideal.scattering)
        return band_ascent(
            self.links, self.merit, search, replace(ideal, scattering=first), effective, (*rest, *others)
        )

    def _matched(self, ideal: Scattering) -> Scattering:
        return ideal if self.links.coupling is None else network_for_each(ideal, self.links.coupling)


def _turned(scattering: Scattering, turns: float) -> Scattering:
    return Scattering(scattering.blocks() * cmath.exp(2j * math.pi * turns))


def _dressed(links: Links, scattering: Scattering) -> Links:
    """The uncoupled links that agree with these to first order about this surface."""
    assert links.coupling is not None
    matrix: Tensor = scattering.dense()
    through = torch.linalg.inv_ex(identity(links.elements, matrix) * (1 + 1e-12) - matrix @ links.coupling).inverse
    incoming, outgoing = links.incoming + links.coupling @ links.leaving(scattering), links.outgoing @ through
    return Links(
        incoming, outgoing, links.effective(scattering) - outgoing @ matrix @ incoming, links.users, links.scales
    )
