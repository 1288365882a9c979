"""Any network of any components on any coupled elements, as a manifold of the branches' settings.

With T = (I + S)^-1, the network's admittance Y, and the response R = (2 T - I + Y)^-1, the reflected channel is
outgoing (2 T R T - T) incoming. So one factorisation gives the channel and its derivative along every branch.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.tensors import identity, power, reciprocal, times
from isacsim.control.manifolds.branches import Admittances, Branches, IdealBranches, VaractorBranches
from isacsim.control.manifolds.manifold import Gradient, Manifold, Pullback, inverse_curvature
from isacsim.metrics.links import Links
from isacsim.surface.coupling import port_voltages
from isacsim.surface.scattering import Scattering, block_diagonal, diagonal_blocks
from isacsim.surface.topology import Topology


class Wiring:
    """The branches of one group. Those to ground come first.

    Attributes:
        ends: The ports of each, [2, branches]; the same port twice for one to ground.
        exists: Which entries of the group's matrix have one.
    """

    def __init__(self, topology: Topology, device: torch.device) -> None:
        self.size, self.exists = topology.group_size, topology.branches(device)
        ports = torch.arange(self.size, device=device)
        self.ends = torch.cat([ports.expand(2, -1), self.exists.triu(1).nonzero().T], 1)
        count = self.ends.shape[1]
        places = torch.full((self.size, self.size), count, device=device)
        places[*self.ends] = places[*self.ends.flip(0)] = torch.arange(count, device=device)
        self._places, self._entries = places.flatten(), self.ends[0] * self.size + self.ends[1]

    def matrix(self, branches: Tensor) -> Tensor:
        """[..., branches] to [..., size, size], with zero where there is none."""
        return _gathered(pad(branches, (0, 1)), self._places).unflatten(-1, (self.size, self.size))

    def listed(self, matrix: Tensor) -> Tensor:
        """The inverse of `matrix`."""
        return _gathered(matrix.flatten(-2), self._entries)

    def across(self, matrix: Tensor) -> Tensor:
        """v^T matrix v, for the vector v that is 1 at one end of each branch and -1 at any other."""
        own = matrix.diagonal(0, -2, -1)
        if self.size == 1:
            return own
        half = own[..., None] - matrix
        across = self.listed(half + half.mT)
        across[..., : self.size] = own
        return across


def _gathered(values: Tensor, index: Tensor) -> Tensor:
    return values.gather(-1, index.expand(*values.shape[:-1], -1))


@dataclass(frozen=True, eq=False)
class Circuits(Manifold):
    """A surface is each branch's setting, [items, starts, groups, branches].

    Attributes:
        outgoing: Times T, by blocks: [items, 1, subcarriers, blocks, rows, size]. Coupled elements are one block.
        incoming: T times it, [items, 1, subcarriers, blocks, size, antennas].
        shorted: The reflected channel with every port shorted.
        own_admittance: The elements', 2 T - I, if they are coupled.
        is_reciprocal: Whether that is symmetric.
        ratios: Of each frequency to the carrier.
    """

    outgoing: Tensor
    incoming: Tensor
    shorted: Tensor
    own_admittance: Tensor | None
    is_reciprocal: bool
    ratios: np.ndarray
    wiring: Wiring
    branches: Branches

    @classmethod
    def of(cls, links: Links, topology: Topology) -> Self:
        assert links.frequencies_hz is not None
        outgoing, incoming, size, admittance = links.outgoing, links.incoming, topology.group_size, None
        if links.coupling is not None:
            voltages, size = port_voltages(links.coupling), links.elements
            outgoing, incoming = outgoing @ voltages, voltages @ incoming
            admittance = (2 * voltages - identity(size, voltages)).expand(links.coupling.shape)[:, None, :, None]
        wiring, part = Wiring(topology, incoming.device), topology.component
        # Loss bounds every admittance, so that single precision will do for the search.
        dtype = torch.complex64 if admittance is None and part and part.resistance_ohm >= 0.25 else torch.complex128
        return cls(
            outgoing.unflatten(-1, (-1, size)).transpose(-3, -2)[:, None].to(dtype),
            incoming.unflatten(-2, (-1, size))[:, None].to(dtype),
            -(outgoing @ links.incoming)[:, None],
            admittance,
            links.is_reciprocal,
            links.frequencies_hz / links.carrier_hz if topology.component else np.ones(1),
            wiring,
            VaractorBranches(part, links.carrier_hz) if part else _ideal(links, wiring, topology),
        )

    @property
    def memory(self) -> int:
        # Each mode in which close elements resonate together is a stiff direction.
        return 6 if self.own_admittance is None else 30

    @property
    def coordinates(self) -> int:
        elements = self.incoming.shape[3] * self.incoming.shape[4]
        return elements // self.wiring.size * self.wiring.ends.shape[1]

    def admittances(self, surface: Tensor) -> Admittances:
        settings = surface.to(self.incoming.real.dtype)
        return self.branches.admittances(settings, settings.new_tensor(self.ratios)[:, None, None])

    def _nodal(self, admittances: Tensor) -> Tensor:
        """The inverse of R, by blocks."""
        if self.own_admittance is not None and self.wiring.size == 1:
            nodal = self.own_admittance.expand(-1, admittances.shape[1], -1, -1, -1, -1).clone()
            nodal.diagonal(0, -2, -1).add_(admittances.mT)
            return nodal
        nodal = self.wiring.matrix(-admittances)
        nodal.diagonal(0, -2, -1).copy_(float(self.own_admittance is None) - nodal.sum(-1))
        return nodal if self.own_admittance is None else self.own_admittance + block_diagonal(nodal)[..., None, :, :]

    def _voltages(self, admittances: Tensor) -> tuple[Tensor, Tensor]:
        """(outgoing R)^T and R incoming, by blocks."""
        nodal, (rows, antennas) = self._nodal(admittances), (self.outgoing.shape[-2], self.incoming.shape[-1])
        if nodal.shape[-1] == 1:
            response = reciprocal(nodal)
            return times(self.outgoing.mT, response), times(self.incoming, response)
        if not self.is_reciprocal:
            response = torch.linalg.inv_ex(nodal).inverse
            return (self.outgoing @ response).mT, response @ self.incoming
        # The transpose is the same matrix, in the layout that LAPACK takes.
        sources = torch.cat([self.outgoing.mT, self.incoming], -1)
        sources = sources.expand(*sources.shape[:1], nodal.shape[1], *sources.shape[2:])
        return torch.linalg.solve_ex(nodal.mT, sources).result.split([rows, antennas], -1)

    def _field(self, left: Tensor, right: Tensor, gradient: Tensor) -> Tensor:
        """Across each branch. Adding a small y to one changes the merit function by -4 Re(field y)."""
        left, right = (x.flatten(-3, -2) for x in (left, right))
        back = right @ gradient.mH.to(right.dtype)
        if self.wiring.size == 1:
            return times(left, back).sum(-1, keepdim=True)
        near, far = (x.unflatten(-2, (-1, self.wiring.size)) for x in (left, back))
        return self.wiring.across(near @ far.mT)

    def linearised(self, surface: Tensor) -> tuple[Tensor, Pullback]:
        found = self.admittances(surface)
        left, right = self._voltages(found.value)

        def pullback(gradient: Tensor) -> Gradient:
            on_angle = times(self._field(left, right, -4 * gradient), found.slope)
            on_angle = on_angle if on_angle.shape[2] == 1 else on_angle.sum(2, keepdim=True)
            curvature = torch.addcmul(power(on_angle).sqrt() * found.pace**2, on_angle.real.abs(), found.bend)
            slope = (on_angle.real * found.pace).flatten(2).double()
            return Gradient(slope, inverse_curvature(curvature.flatten(2).double()))

        reflected = left.flatten(-3, -2).mT @ self.incoming.flatten(-3, -2)
        return torch.add(self.shorted, reflected, alpha=2), pullback

    def move_gains(self, surface: Tensor, gradient: Tensor, options: Tensor) -> Tensor:
        """Along a gradient, the gain as each branch alone takes its setting in each option, [items, options, ...].

        One branch changes R by rank one, so this is exact however far it moves.
        """
        now = self.admittances(surface).value
        response = torch.linalg.inv_ex(self._nodal(now)).inverse
        loop = self.wiring.across(
            response if self.own_admittance is None else diagonal_blocks(response[..., 0, :, :], self.wiring.size)
        )
        change, field = self.admittances(options).value - now, self._field(*self._voltages(now), -4 * gradient)
        return times(times(field, change), reciprocal(1 + times(loop, change))).real.sum(2).double()

    def block_gains(self, surface: Tensor, gradient: Tensor) -> Tensor:
        """Along a gradient, what each block is worth but for a constant, [items, starts, blocks]."""
        left = self._voltages(self.admittances(surface).value)[0]
        return times(left, self.incoming @ gradient.mH.to(left.dtype)[:, :, :, None]).real.sum((2, 4, 5)).double()

    def retraction(self, surface: Tensor, step: Tensor) -> Tensor:
        return surface + step.view_as(surface)

    def scattering(self, surface: Tensor) -> Scattering:
        return self.branches.scattering(surface[:, None], self.wiring.matrix)

    def nearest(self, scattering: Scattering) -> Tensor:
        own = self.branches.susceptances(scattering)
        own = (
            own if scattering.group_size == self.wiring.size else diagonal_blocks(block_diagonal(own), self.wiring.size)
        )
        return self.branches.settings(self.wiring.listed(own)[:, None])


def _ideal(links: Links, wiring: Wiring, topology: Topology) -> IdealBranches:
    """Centred on each element's own admittance, unless the levels of a codebook fix the settings."""
    own = links.direct.new_ones(len(links.direct), links.elements)
    if links.coupling is not None and not topology.bits:
        own = (2 * reciprocal(1 + 1e-9 + links.coupling.diagonal(0, -2, -1)) - 1).mean(1)
    own = own.view(len(own), 1, -1, wiring.size)
    width = own.real.clamp_min(1e-6)
    between = (width[..., wiring.ends[0]] * width[..., wiring.ends[1]]).sqrt()
    return IdealBranches(pad(-own.imag, (0, between.shape[-1] - wiring.size)), between)
