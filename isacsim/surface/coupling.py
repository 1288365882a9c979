"""Mutual coupling: the waves at coupled ports, and the links of coupled elements."""

from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.base.tensors import identity, unexpanded
from isacsim.surface.scattering import Scattering

# G, [H; A] and [F; D].
LinkTriple = tuple[Tensor, Tensor, Tensor]

# Keeps a port that reflects everything from making a matrix singular.
_LEAK = 1e-12


def leaving_waves(scattering: Scattering, incoming: Tensor, coupling: Tensor | None) -> Tensor:
    """(I - Phi S)^-1 Phi G: what the tunable network sends into the elements, [..., elements, antennas]."""
    reflected = scattering.apply(incoming)
    if coupling is None:
        return reflected
    loop = scattering.apply(coupling)
    return torch.linalg.solve_ex(identity(loop.shape[-1], loop) * (1 + _LEAK) - loop, reflected).result


def port_voltages(coupling: Tensor) -> Tensor:
    """T = (I + S)^-1. The elements' own admittance matrix is 2 T - I, in units of 1 / Z0."""
    coupling = unexpanded(coupling, 2).to(torch.complex128)
    return torch.linalg.inv_ex(coupling + identity(coupling.shape[-1], coupling) * (1 + _LEAK)).inverse


def _conductance_roots(coupling: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The elements' admittance; the square root of its Hermitian part; and the inverse of that."""
    admittance = 2 * port_voltages(coupling) - identity(coupling.shape[-1], coupling)
    values, vectors = torch.linalg.eigh((admittance + admittance.mH) / 2)
    root = values.clamp_min(_LEAK).sqrt()[..., None, :]
    return admittance, (vectors * root) @ vectors.mH, (vectors * root.reciprocal()) @ vectors.mH


@dataclass(frozen=True, eq=False)
class CoupledArray:
    """Coupled elements, as matrices [..., elements, elements] that act on the links G0, H0 and F0 of isolated ones.

    Their links are G = receive G0, H = H0 transmit and F = F0 + H0 structure G0.

    Attributes:
        coupling: S.
        correlation: Waves x that the elements send out carry the power x^H correlation x. None is the identity.
        ohmic: The elements turn the power ohmic ||x||^2 into heat, [..., 1, 1].
    """

    coupling: Tensor
    receive: Tensor
    transmit: Tensor
    structure: Tensor
    correlation: Tensor | None = None
    ohmic: Tensor | float = 0.0

    @staticmethod
    def lossless(coupling: Tensor) -> "CoupledArray":
        """Ideal elements behind the lossless network that shows this S to the ports. It creates no power for any S.

        A passive Phi at the ports is another passive Phi' at the ideal elements, and `network_for` is the way back.
        """
        coupling = unexpanded(coupling, 2).to(torch.complex128)
        eye, root = identity(coupling.shape[-1], coupling), _conductance_roots(coupling)[1]
        across = coupling + eye * (1 + _LEAK)
        return CoupledArray(coupling, across @ root, root @ across, root @ across @ root - eye)

    def coupled(self, incoming: Tensor, outgoing: Tensor, direct: Tensor) -> LinkTriple:
        """Its links, from those of isolated elements."""
        return self.receive @ incoming, outgoing @ self.transmit, direct + outgoing @ (self.structure @ incoming)

    def isolated(self, incoming: Tensor, outgoing: Tensor, direct: Tensor) -> LinkTriple:
        """The inverse of `coupled`."""
        incoming = torch.linalg.inv_ex(self.receive).inverse @ incoming.to(torch.complex128)
        outgoing = outgoing.to(torch.complex128) @ torch.linalg.inv_ex(self.transmit).inverse
        return incoming, outgoing, direct - outgoing @ (self.structure @ incoming)

    def radiated(self, isolated_incoming: Tensor, leaving: Tensor) -> Tensor:
        """The waves x with E = F0 + H0 x, from G0 and the `leaving_waves`."""
        return self.structure @ isolated_incoming + self.transmit @ leaving


def network_for(ideal: Tensor, coupling: Tensor) -> Tensor:
    """The Phi at the ports that acts as this Phi' does at the ideal elements of `CoupledArray.lossless`."""
    admittance, root, inverse_root = _conductance_roots(coupling)
    eye = identity(ideal.shape[-1], ideal)
    voltage = inverse_root @ (eye + ideal)
    current = root @ (eye - ideal) - (admittance - admittance.mH) / 2 @ voltage
    return torch.linalg.solve_ex(voltage + current, voltage - current, left=False).result


def network_for_each(ideal: Scattering, coupling: Tensor) -> Scattering:
    """As `network_for`, for the diagonal of S alone: each element's own mismatch. It keeps the topology."""
    own = coupling.diagonal(0, -2, -1).unflatten(-1, (-1, ideal.group_size))
    return Scattering(network_for(ideal.blocks().to(torch.complex128), torch.diag_embed(own)))
