"""The variables of the paper's problem P2, and the form in which an architecture poses it."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.base.errors import InputError
from isacsim.base.tensors import spectral_norm
from isacsim.control.penalty.updates import EntryMap
from isacsim.metrics.links import Links
from isacsim.surface.architectures import Architecture
from isacsim.surface.scattering import Scattering
from isacsim.surface.topology import Topology
from isacsim.surface.unitary import nearest_symmetric_unitary, rough_symmetric_unitary

MATRICES = ("phi", "phi_0", "phi_1", "unitary")


@dataclass(frozen=True, eq=False)
class Iterate:
    """The variables of problem P2 after one outer iteration, each [items, 1, ...].

    `phi_1` and `unitary` equal `phi` where the architecture has no use for them. `beam` is None unless the precoder
    policy leaves it free.
    """

    phi: Tensor
    phi_0: Tensor
    phi_1: Tensor
    unitary: Tensor
    beam: Tensor | None
    iterations: Tensor
    converged: Tensor


@dataclass(frozen=True)
class Form:
    """Problem P2 as an architecture poses it.

    Attributes:
        diagonal: Remark 2, where phi is the diagonal alone and there is no U.
        modulus: Of each entry.
        levels: Of phi_1; None is Remark 1, where there is no phi_1.
        returns_phi_1: Rather than U.
        rescaled: Whether the result is scaled to a spectral norm of 1.
    """

    diagonal: bool
    modulus: float
    levels: int | None
    returns_phi_1: bool
    rescaled: bool = False

    @staticmethod
    def of(architecture: Architecture, elements: int) -> "Form":
        flat, topology = 1 / math.sqrt(max(elements, 1)), architecture.topology(elements)
        if alphabet := architecture.alphabet():
            return Form(False, flat if alphabet.passive else 1.0, alphabet.levels, True, alphabet.passive)
        if topology and topology.group_size == 1:
            return Form(True, 1.0, topology.bits and 2**topology.bits, True)
        if topology == Topology(elements):
            return Form(False, flat, None, False)
        raise InputError(f"PenaltyAlternating cannot design {architecture}: use controller=Alternating().")

    def entries(self, links: Links) -> EntryMap:
        """Where U is returned, the iterations run in single precision, and `scattering` then makes it exact."""
        entries = EntryMap(links.direct[:, None], links.outgoing[:, None], links.incoming[:, None], self.diagonal)
        return entries if self.returns_phi_1 else entries.in_single_precision()

    def unitary(self, phi: Tensor) -> Tensor:
        """The update of U."""
        if self.diagonal:
            return phi
        return nearest_symmetric_unitary(phi) if self.returns_phi_1 else rough_symmetric_unitary(phi)

    def scattering(self, output: Tensor) -> Scattering:
        return Scattering(
            output if self.returns_phi_1 else nearest_symmetric_unitary(output.to(torch.complex128), True)
        )

    def output(self, state: Iterate) -> Tensor:
        """The blocks of the scattering matrix that an iterate stands for."""
        if self.diagonal:
            return state.phi_1[:, 0, 0, :, None, None]
        if self.rescaled:
            return state.phi_1 / spectral_norm(state.phi_1)[..., None, None]
        return state.phi_1 if self.returns_phi_1 else state.unitary
