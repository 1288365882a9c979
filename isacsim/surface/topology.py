"""What a controller needs to know of an architecture that is a network."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.surface import network
from isacsim.surface.varactor import Varactor


@dataclass(frozen=True)
class Topology:
    """Which ports of a reciprocal network are connected, and by what.

    Attributes:
        group_size: Ports in each fully connected group. A sparse network, which has a `width`, is one group.
        width: To how many ports on each side a port is connected; zero where the groups say it all.
        bits: Of each component, unless those are continuous.
        component: On each branch, unless that is an ideal susceptance.
    """

    group_size: int
    width: int = 0
    bits: int | None = None
    component: Varactor | None = None

    @property
    def has_ideal_groups(self) -> bool:
        """Whether its blocks can be any symmetric unitary matrices."""
        return not (self.width or self.bits or self.component)

    def branches(self, device: torch.device) -> Tensor:
        """Which entries of a group's matrix have a component, [size, size]."""
        return network.within_width(self.group_size, self.width or self.group_size, device)

    def contains(self, other: "Topology") -> bool:
        """Whether it can take every scattering matrix that the other can, on the same surface."""
        if self.component or other.component:
            # A branch that is tuned off still conducts.
            return self == other
        if self.bits is not None:
            # The levels of connected components do not nest.
            return self == other or (self.group_size == other.group_size == 1 and (other.bits or math.inf) < self.bits)
        if self.width:
            return (other.width or other.group_size - 1) <= self.width
        return not self.group_size % other.group_size
