"""The order guarantee: a design is never worse than those of the networks that its own contains, nor than `previous`.

Each of those is a rival. Where a rival beats the search, the search goes on from it, and the better of the two stands.
"""

from dataclasses import replace

import torch

from isacsim.control.alternating.designs import Designer
from isacsim.metrics.configuration import Configuration, Stop, merged
from isacsim.surface.topology import Topology

# Up to this many elements, a design meets every grouping that it contains; and among nulls, every narrower band.
_LADDER_ELEMENTS = 16
# Finer phases than these lose next to nothing.
_LADDER_BITS = 6


def rivals(topology: Topology, elements: int, has_nulls: bool) -> list[Topology]:
    """The networks that are designed first. Each has its own rivals, so only the largest are listed."""
    size, width, bits = topology.group_size, topology.width, topology.bits
    if topology.component:
        return []
    if bits is not None:
        return (
            [Topology(1, bits=bits - 1)]
            if size == 1 and 1 < bits <= _LADDER_BITS and (has_nulls or elements <= _LADDER_ELEMENTS)
            else []
        )
    groups = [Topology(each) for each in range(1, size) if not size % each]
    if not width and elements > _LADDER_ELEMENTS:
        return groups[:1]
    bands = [Topology(size, width - 1)] if width > 1 and has_nulls and elements <= _LADDER_ELEMENTS else []
    inside = [each for each in (*groups, *bands) if topology.contains(each)]
    return [each for each in inside if not any(other != each and other.contains(each) for other in inside)]


class NestedDesigns:
    """The designs of one batch, each made once."""

    def __init__(self, designer: Designer) -> None:
        self.designer, self._made, alone = designer, dict[Topology, Configuration](), designer.for_floor()
        self.for_floor = None if alone is None else NestedDesigns(alone)

    def design(self, topology: Topology, previous: Configuration | None = None) -> Configuration:
        """The finished design, with a mark where it misses its floor."""
        designer = self.designer
        if previous is None:
            config = self._design_of(topology)
        elif designer.starts_warm(topology):
            config, previous = designer.warm_started(topology, previous)
            config = _at_least(designer, topology, self._above_rivals(topology, config), previous)
        else:
            refined = designer.refined(topology, designer.adopted(topology, previous, False))
            config = designer.better(self._design_of(topology), refined)
        if self.for_floor is None:
            return config
        missed = ~designer.merit.objective.floor_met(designer.outcome(config))[:, 0]
        return replace(config, stop=config.stop.masked_fill(missed, Stop.FLOOR_NOT_MET))

    def _design_of(self, topology: Topology) -> Configuration:
        if topology not in self._made:
            if self.for_floor is None:
                config = self.designer.searched(topology, self._design_of)
            else:
                config = self._above_floor(topology, self.for_floor.design(topology))
            self._made[topology] = self._above_rivals(topology, config)
        return self._made[topology]

    def _above_rivals(self, topology: Topology, config: Configuration) -> Configuration:
        designer = self.designer
        contained = rivals(topology, designer.links.elements, designer.merit.has_nulls) * designer.keeps_order
        for rival in (*map(self._design_of, contained), *designer.baselines(topology)):
            config = _at_least(designer, topology, config, rival)
        return config

    def _above_floor(self, topology: Topology, nearest: Configuration) -> Configuration:
        """The design for the margins alone stands in where even that misses one which a design could change."""
        nearest = self.designer.adopted(topology, nearest, is_own=self.designer.merit.policy != "optimal")
        designer, in_reach = self.designer.aiming_within(nearest)
        if not len(free := in_reach.nonzero()[:, 0]):
            return nearest
        found = designer[free].searched(topology, lambda other: self._design_of(other)[free])
        return merged(nearest, free, _at_least(designer[free], topology, found, nearest[free]))


def _at_least(designer: Designer, topology: Topology, config: Configuration, rival: Configuration) -> Configuration:
    beaten = torch.nonzero(designer.standing(rival) > designer.standing(config) + designer.stopping.tolerance)[:, 0]
    if not len(beaten):
        return config
    own = designer[beaten]
    return merged(
        config, beaten, own.better(config[beaten], own.refined(topology, own.adopted(topology, rival[beaten])))
    )
