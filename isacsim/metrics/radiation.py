"""What a surface sends out, and the power that it loses."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import inner, squared_norm
from isacsim.metrics.links import Links
from isacsim.surface.coupling import CoupledArray
from isacsim.surface.scattering import Scattering


@dataclass(frozen=True, eq=False)
class Radiation:
    """A surface as its isolated elements would show it: E = links.direct + links.outgoing waves.

    Attributes:
        links: Of the isolated elements.
        waves: What they send out for each antenna, structural scattering included, [..., elements, antennas].
        at_ports: The waves into the tunable network, and out of it.
        array: The elements, if they are coupled.
    """

    links: Links
    waves: Tensor
    at_ports: tuple[Tensor, Tensor]
    array: CoupledArray | None

    @staticmethod
    def of(links: Links, scattering: Scattering, array: CoupledArray | None = None) -> "Radiation":
        """Coupled elements that `array` does not describe are taken to be lossless. Several surfaces have none."""
        leaving = links.leaving(scattering).to(torch.complex128)
        if links.coupling is None:
            return Radiation(links, leaving, (links.incoming.to(leaving), leaving), None)
        if links.surface_ports:
            return Radiation(links, leaving, (links.incoming + links.coupling.to(leaving) @ leaving, leaving), None)
        array = array or CoupledArray.lossless(links.coupling)
        incoming, outgoing, direct = array.isolated(links.incoming, links.outgoing, links.direct)
        isolated = replace(links, incoming=incoming, outgoing=outgoing, direct=direct, coupling=None)
        return Radiation(
            isolated, array.radiated(incoming, leaving), (links.incoming + array.coupling @ leaving, leaving), array
        )

    def lost_share(self, precoder: Tensor) -> Tensor:
        """What becomes heat, of the power that the surface takes from the wave of this precoder; over any band."""
        waves, array = self.waves @ precoder, self.array
        lost = squared_norm(self.at_ports[0] @ precoder, 2) - squared_norm(self.at_ports[1] @ precoder, 2)
        sent = inner(
            waves, waves if array is None or array.correlation is None else array.correlation.to(waves) @ waves
        )[..., 0, 0]
        if array is not None:
            lost = lost + inner(waves, waves * array.ohmic)[..., 0, 0]
        lost, sent = (x.sum(-1) if self.links.is_wideband else x for x in (lost, sent))
        return (lost / (lost + sent + TINY)).clamp_min(0)
