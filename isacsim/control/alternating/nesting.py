"""The order guarantee: a design is never worse than those of the networks that its own contains, nor than `previous`.

Each of those is a rival. Where a rival beats the search, the search goes on from it, and the better of the two stands.
"""

from dataclasses import replace

import torch

from isacsim.control.alternating.designs import Designer
from isacsim.control.objectives.weighted_snr import WeightedSNR
from isacsim.control.optimisation.merit import merit_for
from isacsim.metrics.configuration import Configuration, Stop, merged
from isacsim.surface.architectures import Topology

# Up to this many elements, a search among nulls is checked against every grouping and band that it contains.
LADDER_ELEMENTS = 16


def rivals(topology: Topology, elements: int, has_nulls: bool) -> list[Topology]:
    """The networks that are designed first. Each has its own rivals, so only the largest are listed."""
    size, width, bits = topology.group_size, topology.width, topology.bits
    if bits is not None:
        return (
            [Topology(1, bits=bits - 1)]
            if size == 1 and bits > 1 and (has_nulls or elements <= LADDER_ELEMENTS)
            else []
        )
    groups = [Topology(each) for each in range(1, size) if not size % each]
    if not width and not (has_nulls and elements <= LADDER_ELEMENTS):
        return groups[:1]
    bands = [Topology(size, width - 1)] if width > 1 and has_nulls and elements <= LADDER_ELEMENTS else []
    inside = [each for each in (*groups, *bands) if topology.contains(each)]
    return [each for each in inside if not any(other != each and other.contains(each) for other in inside)]


class NestedDesigns:
    """The designs of one batch, each made once."""

    def __init__(self, designer: Designer) -> None:
        self._designer, self._made = designer, dict[Topology, Configuration]()
        links, merit = designer.links, designer.merit
        self._for_radar = None
        if merit.objective.floor_db is not None:
            policy = merit.fixed.matrix[:, 0] if merit.fixed else merit.policy
            self._for_radar = NestedDesigns(replace(designer, merit=merit_for(links, WeightedSNR(1), policy)))

    def design(self, topology: Topology, previous: Configuration | None = None) -> Configuration:
        """The finished design, with a mark where it misses its floor."""
        config, designer = self._design_of(topology), self._designer_for(topology)
        if previous is not None:
            config = designer.better(config, designer.refined(topology, designer.adopted(topology, previous, False)))
        if designer.merit.floor is None:
            return config
        stop = config.stop.masked_fill(
            ~designer.merit.objective.floor_met(designer.outcome(config)), Stop.FLOOR_NOT_MET
        )
        return Configuration(config.scattering, config.precoder, config.iterations, stop)

    def _designer_for(self, topology: Topology) -> Designer:
        if self._for_radar is None:
            return self._designer
        return self._designer.holding_floor(self._designer.outcome(self._for_radar.design(topology)))

    def _design_of(self, topology: Topology) -> Configuration:
        if topology in self._made:
            return self._made[topology]
        designer = self._designer_for(topology)
        if self._for_radar is None:
            config = designer.searched(topology, self._design_of)
        else:
            config = self._above_floor(designer, topology, self._for_radar.design(topology))
        for rival in rivals(topology, designer.links.elements, designer.merit.has_nulls):
            config = _at_least(designer, topology, config, self._design_of(rival))
        self._made[topology] = config
        return config

    def _above_floor(self, designer: Designer, topology: Topology, radar: Configuration) -> Configuration:
        """The design for the radar alone stands in where even that misses the floor, unless there is no echo at all."""
        radar = designer.adopted(topology, radar, is_own=designer.merit.policy != "optimal")
        most = designer.outcome(radar)
        if not len(free := (designer.merit.objective.floor_met(most) | (most.snr_r == 0)).nonzero()[:, 0]):
            return radar
        found = designer[free].searched(topology, lambda other: self._design_of(other)[free])
        return merged(radar, free, _at_least(designer[free], topology, found, radar[free]))


def _at_least(designer: Designer, topology: Topology, config: Configuration, rival: Configuration) -> Configuration:
    beaten = torch.nonzero(designer.standing(rival) > designer.standing(config) + designer.stopping.tolerance)[:, 0]
    if not len(beaten):
        return config
    own = designer[beaten]
    return merged(
        config, beaten, own.better(config[beaten], own.refined(topology, own.adopted(topology, rival[beaten])))
    )
