"""Every setting of an architecture as a vector of numbers from -1 to 1, one for each tunable component."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from isacsim.base import limits
from isacsim.base.numerics import LARGEST_SUSCEPTANCE
from isacsim.base.tensors import phasor, spectral_norm
from isacsim.surface import network
from isacsim.surface.architectures import Architecture
from isacsim.surface.scattering import Circuit, Scattering
from isacsim.surface.topology import Topology


@dataclass(frozen=True, eq=False)
class Settings:
    """The components run surface by surface, group by group, and in each along the rows of the upper triangle."""

    architecture: Architecture
    elements: int
    carrier_hz: float | None

    def __post_init__(self) -> None:
        what = f"A setting of {self.architecture} holds whole blocks, and their size"
        limits.at_most(what, self.topology.group_size, limits.DENSE_ELEMENTS, "use smaller groups")

    @cached_property
    def topology(self) -> Topology:
        return self.architecture.topology(self.elements) or Topology(self.architecture.group_size(self.elements))

    @cached_property
    def parts(self) -> list["Settings"]:
        """Those of each surface, if there are several."""
        each = self.architecture.each(self.elements) if self.topology.parts else []
        return [Settings(architecture, ports, self.carrier_hz) for architecture, ports in each]

    @cached_property
    def _places(self) -> Tensor:
        """For each entry of a block, the number of its component from 1, or 0 if it has none."""
        exists = self.topology.branches(torch.device("cpu")).triu()
        places = exists.flatten().cumsum(0).view(exists.shape) * exists
        return places.maximum(places.mT)

    @cached_property
    def _shape(self) -> tuple[int, int]:
        """The groups, and the components in each."""
        return self.elements // self.topology.group_size, int(self._places.max())

    @property
    def count(self) -> int:
        if self.parts:
            return sum(part.count for part in self.parts)
        return math.prod(self._shape) * (self.topology.cell.numbers if self.topology.cell else 1)

    def _blocks(self, values: Tensor) -> Tensor:
        """From one for each component to symmetric blocks, with 0 where there is no component."""
        padded = torch.nn.functional.pad(values.unflatten(-1, self._shape), (1, 0))
        places = self._places.to(values.device)
        return padded.gather(-1, places.flatten().expand(*padded.shape[:-1], -1)).unflatten(-1, places.shape)

    def scattering(self, setting: Tensor) -> Scattering:
        """For real settings, [..., count]. Uniform ones give uniform phases, levels or capacitances."""
        topology = self.topology
        if not self.elements:
            return Scattering(phasor(setting)[..., None, None])
        if self.parts:
            each = zip(self.parts, setting.split([part.count for part in self.parts], -1), strict=True)
            return Scattering.of_parts([part.scattering(own) for part, own in each])
        if topology.cell:
            return topology.cell.scattering(topology.cell.of_setting(setting))
        if alphabet := self.architecture.alphabet():
            entries = self._blocks(_phasors(setting, alphabet.levels))
            return Scattering(entries / spectral_norm(entries)[..., None, None] if alphabet.passive else entries)
        if topology.component:
            assert self.carrier_hz is not None
            least, greatest = topology.component.range_f
            capacitance = self._blocks(least + (greatest - least) * (setting + 1) / 2)
            return Scattering.of_circuit(Circuit(capacitance, topology.component, self.carrier_hz))
        if topology.group_size == 1:
            return Scattering(_phasors(setting, topology.bits and 2**topology.bits)[..., None, None])
        return Scattering.of_network(self._network(setting))

    def reflected(self, setting: Tensor, waves: Tensor) -> Tensor:
        """Phi @ waves, [..., elements, columns]. A lossless network's Phi is not formed."""
        topology = self.topology
        if topology.group_size == 1 or topology.component or self.parts or self.architecture.alphabet():
            return self.scattering(setting).apply(waves)
        by_group = waves.unflatten(-2, (-1, topology.group_size)).to(torch.complex128)
        return network.reflected_by(self._network(setting), by_group).flatten(-3, -2)

    def _network(self, setting: Tensor) -> Tensor:
        if bits := self.topology.bits:
            index = ((setting + 1) * 2 ** (bits - 1)).long().clamp_max(2**bits - 1)
            components = setting.new_tensor(network.component_levels(bits))[index]
        else:
            components = (setting * math.atan(LARGEST_SUSCEPTANCE)).tan()
        return network.network_of(self._blocks(components))


def _phasors(setting: Tensor, levels: int | None) -> Tensor:
    phasors = phasor(math.pi * setting)
    return network.nearest_level(phasors, levels) if levels else phasors
