"""What the designers for components, coupling and a band share. Each starts from the designs for a simpler model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from isacsim.control.alternating.band_ascent import Search, band_ascent
from isacsim.control.alternating.designs import Designer, under_policy
from isacsim.control.alternating.nesting import NestedDesigns
from isacsim.control.optimisation.merit import Merit
from isacsim.metrics.configuration import Configuration
from isacsim.metrics.links import Links
from isacsim.metrics.outcome import Outcome
from isacsim.surface.embedding import as_blocks, with_circuit
from isacsim.surface.scattering import Scattering
from isacsim.surface.topology import Topology

DesignOf = Callable[[Topology], Configuration]


@dataclass(frozen=True, eq=False)
class RealDesigner(Designer):
    """Its surfaces are whole blocks, and it climbs by `band_ascent`. A subclass says where its searches start.

    Attributes:
        simpler: The designs for the simpler models. The first gives it its merit function.
        items: Which of their items are its own.
    """

    simpler: tuple[NestedDesigns, ...]
    items: Tensor

    @classmethod
    def above(cls, links: Links, *simpler: NestedDesigns) -> Self:
        every, below = torch.arange(len(links.direct), device=links.direct.device), simpler[0].designer
        return cls(links, below.merit, below.stopping, simpler, every)

    def __getitem__(self, items: Tensor) -> Self:
        return replace(super().__getitem__(items), items=self.items[items])

    def for_floor(self) -> Self | None:
        alone = tuple(each.for_floor for each in self.simpler if each.for_floor)
        return replace(self, merit=alone[0].designer.merit, simpler=alone) if alone else None

    def starts_warm(self, topology: Topology) -> bool:
        return False

    def simpler_design(self, topology: Topology, model: int = 0) -> Configuration:
        config = self.simpler[model].design(topology)
        return config if len(self.items) == len(config.stop) else config[self.items]

    def _effective(self, scattering: Scattering) -> Tensor:
        """E on all subcarriers."""
        return self.links.as_band().effective(scattering)

    def _scored(self, config: Configuration) -> tuple[Merit, Tensor, Tensor]:
        """The merit function of all subcarriers, with E and P on each."""
        effective = self._effective(config.scattering)
        precoder = config.precoder if config.per_subcarrier else config.precoder[:, None]
        return (
            replace(self.merit, subcarriers=effective.shape[1]),
            effective,
            precoder.expand(*effective.shape[:2], -1, -1),
        )

    def outcome(self, config: Configuration, no_signal: float = 0) -> Outcome:
        merit, effective, precoder = self._scored(config)
        return merit.outcome(effective, precoder, no_signal)

    def standing(self, config: Configuration) -> Tensor:
        merit, effective, precoder = self._scored(config)
        return merit.standing(effective, precoder)[:, 0]

    def climbed(self, search: Search, config: Configuration, *others: Scattering) -> Configuration:
        return band_ascent(self.links, self.merit, search, config, self._effective(config.scattering), others)

    def refined(self, topology: Topology, config: Configuration) -> Configuration:
        return self.better(config, self.climbed(Search(topology, self.stopping), config))

    def adopted(self, topology: Topology, config: Configuration, is_own: bool = True) -> Configuration:
        circuit = topology.component and with_circuit(config.scattering, topology, self.links.carrier_hz).circuit
        scattering = Scattering.of_circuit(circuit) if circuit else as_blocks(config.scattering, topology)
        precoder, count = config.precoder.to(torch.complex128), self.links.as_band().direct.shape[1]
        precoder = (precoder if config.per_subcarrier else precoder[:, None]).expand(-1, count, -1, -1)
        if not is_own:
            effective = self._effective(scattering).flatten(0, 1)
            precoder = under_policy(self.merit.for_each(count), effective, precoder.flatten(0, 1)).unflatten(
                0, (-1, count)
            )
        is_wideband = self.links.is_wideband
        return Configuration(
            scattering, precoder if is_wideband else precoder[:, 0], config.iterations, config.stop, is_wideband
        )
