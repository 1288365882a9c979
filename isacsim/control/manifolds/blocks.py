"""Ideal connected groups: symmetric unitary blocks, each reduced to the span of the waves that meet it."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import fixed_noise, identity, squared_norm, take
from isacsim.control.manifolds.manifold import AlignableManifold, Gradient, Pullback, inverse_curvature
from isacsim.metrics.links import Links
from isacsim.surface.embedding import compressed
from isacsim.surface.reflectors import Reflectors, householder, leading_columns
from isacsim.surface.scattering import Scattering, block_diagonal
from isacsim.surface.unitary import exact_takagi_factor, takagi_factor

# Of each link. With links that are parallel or zero, part of a basis would otherwise be chosen by rounding.
_NOISE = 1e-7


def _stacked_links(incoming: Tensor, outgoing: Tensor, size: int) -> Tensor:
    """[outgoing; incoming^T] of every subcarrier, [items, groups, subcarriers x (rows + antennas), size]."""
    return torch.cat([outgoing, incoming.mT], -2).flatten(1, 2).unflatten(-1, (-1, size)).transpose(1, 2)


@dataclass(frozen=True, eq=False)
class Blocks(AlignableManifold):
    """Each block is U U^T, by Takagi's factorisation. A surface is the unitary U, [items, starts, groups, rank, rank].

    A step is a real symmetric B, which turns U U^T into U exp(jB) U^T to second order.

    Attributes:
        stacked: The `_stacked_links` in the reduced basis.
        coupling: S, [items, subcarriers, elements, elements]. With it the basis is whole.
        reflectors: Of the reduced basis, unless it is whole.
    """

    stacked: Tensor
    subcarriers: int
    rows: int
    coupling: Tensor | None
    reflectors: Reflectors | None

    @staticmethod
    def of(links: Links, size: int, span: Tensor | None = None, is_exact: bool = True) -> "Blocks":
        """The basis spans the waves in `span`, [items, groups, size, rank], or else the links.

        Unless it `is_exact`, the noise that fixes the basis stays in the reduced links, which saves their projection.
        """
        stacked, reflectors = _stacked_links(links.incoming, links.outgoing, size), None
        rank = stacked.shape[-2] if span is None else span.shape[-1]
        if rank < size and links.coupling is None:
            lengths = squared_norm(stacked).sqrt()[..., None]
            if span is None:
                noise = fixed_noise((rank, size), stacked.device)
                span = (stacked * (lengths + TINY).reciprocal()).add_(noise, alpha=_NOISE / math.sqrt(size)).mT
            reflectors = householder(span)
            if is_exact:
                stacked = stacked @ leading_columns(reflectors).conj()
            else:
                stacked = reflectors[0][..., :rank, :].triu().mT * lengths
        return Blocks(stacked, links.subcarriers, links.layout.rows, links.coupling, reflectors)

    @property
    def groups(self) -> int:
        return self.stacked.shape[1]

    @property
    def rank(self) -> int:
        return self.stacked.shape[-1]

    @property
    def coordinates(self) -> int:
        return self.groups * self.rank**2

    def _split(self, stacked: Tensor) -> tuple[Tensor, Tensor]:
        """The incoming and the outgoing link, from their stack with any axis of starts."""
        both = stacked.transpose(-3, -2).flatten(-2).unflatten(-2, (self.subcarriers, -1))
        return both[..., self.rows :, :].mT, both[..., : self.rows, :]

    def links(self) -> tuple[Tensor, Tensor]:
        return self._split(self.stacked)

    def _euclidean_gradient(self, incoming: Tensor, outgoing: Tensor, gradient: Tensor) -> Tensor:
        """The conjugate of the gradient with respect to each block, in the basis of these links."""
        back = gradient.conj() @ incoming.mT
        near, far = (x.flatten(2, 3).unflatten(-1, (self.groups, self.rank)).transpose(2, 3) for x in (outgoing, back))
        return near.mT @ far

    def linearised(self, surface: Tensor) -> tuple[Tensor, Pullback]:
        # In the basis U the surface is the identity.
        incoming, outgoing = self._split(self.stacked[:, None] @ surface)
        looped_in, looped_out = incoming, outgoing
        if self.coupling is not None:
            factor = block_diagonal(surface)[:, :, None]
            loop = identity(factor.shape[-1], factor) * (1 + 1e-12) - factor.mT @ self.coupling[:, None] @ factor
            factors = torch.linalg.lu_factor_ex(loop)[:2]
            looped_in = torch.linalg.lu_solve(*factors, incoming)
            looped_out = torch.linalg.lu_solve(*factors, outgoing, left=False)

        def pullback(gradient: Tensor) -> Gradient:
            euclidean = self._euclidean_gradient(looped_in, looped_out, gradient)
            slope = -(euclidean.imag + euclidean.imag.mT)
            of_groups = inverse_curvature(squared_norm(euclidean, 2).sqrt())
            return Gradient(slope.flatten(2), of_groups[..., None, None].expand(slope.shape).flatten(2))

        return outgoing @ looped_in, pullback

    def aligned(self, gradient: Tensor) -> Tensor:
        return takagi_factor(self._euclidean_gradient(*self._split(self.stacked[:, None]), gradient).conj())

    def retraction(self, surface: Tensor, step: Tensor) -> Tensor:
        """By the Cayley transform of B / 4, which is 2 (I - jB / 4)^-1 - I and is unitary for any B."""
        turn = step.unflatten(-1, (-1, self.rank, self.rank))
        half = torch.complex(identity(self.rank, turn).expand(turn.shape) / 2, turn / -8)
        return surface @ torch.linalg.inv_ex(half).inverse - surface

    def scattering(self, surface: Tensor) -> Scattering:
        return Scattering(surface @ surface.mT, self.reflectors)

    def nearest(self, scattering: Scattering) -> Tensor:
        whole = identity(self.rank, self.stacked).expand(*self.stacked.shape[:2], -1, -1)
        basis = whole if self.reflectors is None else leading_columns(self.reflectors)
        return exact_takagi_factor(compressed(scattering, basis))[:, None]

    def __getitem__(self, items: Tensor | slice) -> "Blocks":
        # The reflectors are as large as the links, and only the whole batch is asked for its scattering matrices.
        return Blocks(self.stacked[items], self.subcarriers, self.rows, take(self.coupling, items), None)
