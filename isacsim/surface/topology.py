"""What a controller needs to know of an architecture that is a network."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.surface import network
from isacsim.surface.cells import Amplifier, Cell, States
from isacsim.surface.varactor import Varactor


@dataclass(frozen=True)
class Topology:
    """Which ports of a reciprocal network are connected, and by what.

    Attributes:
        group_size: Ports in each fully connected group. A sparse network, which has a `width`, is one group.
        width: To how many ports on each side a port is connected; zero where the groups say it all.
        bits: Of each component, unless those are continuous.
        component: On each branch, unless that is an ideal susceptance.
        cell: What sets each element of a diagonal surface, in place of any network.
        parts: For several surfaces, the topology of each and its number of ports. Only they then say what it can do.
    """

    group_size: int
    width: int = 0
    bits: int | None = None
    component: Varactor | None = None
    cell: Cell | None = None
    parts: tuple[tuple["Topology", int], ...] = ()

    @staticmethod
    def of_parts(parts: Sequence[tuple["Topology", int]]) -> "Topology":
        """Its `group_size` is that of `Scattering.of_parts`."""
        sizes = {part.group_size for part, _ in parts}
        return Topology(sizes.pop() if len(sizes) == 1 else sum(ports for _, ports in parts), parts=tuple(parts))

    @property
    def ports(self) -> list[int]:
        """Of each of its `parts`."""
        return [ports for _, ports in self.parts]

    @property
    def all_diagonal(self) -> "Topology":
        """Of ideal diagonal surfaces in the same places."""
        return Topology.of_parts([(Topology(1), ports) for ports in self.ports]) if self.parts else Topology(1)

    @property
    def is_active(self) -> bool:
        return isinstance(self.cell, Amplifier) or any(part.is_active for part, _ in self.parts)

    @property
    def is_discrete(self) -> bool:
        return self.bits is not None or isinstance(self.cell, States)

    @property
    def has_ideal_components(self) -> bool:
        """Whether they are lossless susceptances, with or without bits."""
        return not (self.component or self.cell) and all(part.has_ideal_components for part, _ in self.parts)

    @property
    def has_ideal_groups(self) -> bool:
        """Whether its blocks can be any symmetric unitary matrices."""
        return not (self.width or self.bits or self.component or self.cell or self.parts)

    def branches(self, device: torch.device) -> Tensor:
        """Which entries of a group's matrix have a component, [size, size]."""
        return network.within_width(self.group_size, self.width or self.group_size, device)

    def contains(self, other: "Topology") -> bool:
        """Whether it can take every scattering matrix that the other can, on the same surface."""
        if self.parts or other.parts:
            pairs = zip(self.parts, other.parts, strict=False)
            return self.ports == other.ports and all(own.contains(theirs) for (own, _), (theirs, _) in pairs)
        if not (self.has_ideal_components and other.has_ideal_components):
            # A branch that is tuned off still conducts, and an amplifier still adds noise.
            return self == other
        if self.bits is not None:
            # The levels of connected components do not nest.
            return self == other or (self.group_size == other.group_size == 1 and (other.bits or math.inf) < self.bits)
        if self.width:
            return (other.width or other.group_size - 1) <= self.width
        return not self.group_size % other.group_size
