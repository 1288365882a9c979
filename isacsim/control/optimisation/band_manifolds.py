"""Ideal diagonal and block-diagonal surfaces, over some subcarriers."""

from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.base.tensors import TINY, identity, phase, phasor, power, squared_norm, times
from isacsim.control.optimisation.band_problem import BandManifold, Pullback
from isacsim.control.optimisation.manifolds import cayley_step, inverse_curvature
from isacsim.metrics.links import Links
from isacsim.surface.embedding import compressed
from isacsim.surface.reflectors import householder, leading_columns
from isacsim.surface.scattering import Scattering, block_diagonal
from isacsim.surface.unitary import exact_takagi_factor

# The share of the links' power that a reduced basis may leave out: 0.002 dB.
_LEFT_OUT = 5e-4
_RANK_STEP = 8


@dataclass(frozen=True, eq=False)
class BandPhases(BandManifold):
    """Uncoupled diagonal surfaces. A state is the diagonal, [items, starts, elements]."""

    outgoing: Tensor
    incoming: Tensor

    def linearised(self, state: Tensor) -> tuple[Tensor, Pullback]:
        turned = times(self.outgoing[:, :, None], state[:, None, :, None])

        def pullback(gradient: Tensor) -> tuple[Tensor, Tensor]:
            back = gradient.conj().transpose(1, 2).flatten(2, 3) @ self.incoming.mT
            euclidean = 2 * times(back.view_as(turned), turned).sum((1, 3))
            return -euclidean.imag, inverse_curvature(power(euclidean).sqrt())

        return (turned.flatten(2, 3) @ self.incoming).unflatten(2, turned.shape[2:4]).transpose(1, 2), pullback

    def retraction(self, state: Tensor, step: Tensor) -> Tensor:
        return times(state, phasor(step))

    def scattering(self, state: Tensor) -> Scattering:
        return Scattering(phase(state)[..., None, None])

    def state(self, scattering: Scattering) -> Tensor:
        return scattering.cores[:, None, :, 0, 0]


def _ends(links: Links, size: int) -> Tensor:
    """[outgoing; incoming^T] of every subcarrier, [items, groups, subcarriers x (rows + antennas), size]."""
    return torch.cat([links.outgoing, links.incoming.mT], -2).flatten(1, 2).unflatten(-1, (-1, size)).transpose(1, 2)


def strong_waves(links: Links, size: int) -> tuple[Tensor, Tensor]:
    """For each group, the waves that the links use most, [items, groups, size, waves]; and how many each item needs.

    Squint and delay spread add to the span of one subcarrier's links, but far less than each subcarrier's own would.
    """
    outgoing = links.outgoing * (squared_norm(links.outgoing).sum(1, keepdim=True) + TINY).rsqrt()[..., None]
    incoming = links.incoming * (squared_norm(links.incoming, 3) + TINY).rsqrt()[:, None, None, None]
    ends = _ends(Links(incoming, outgoing, links.direct, links.users), size).mT
    if ends.shape[-1] < size:
        ends, upper = torch.linalg.qr(ends)
        values, vectors = torch.linalg.eigh(upper @ upper.mH)
        vectors = ends @ vectors
    else:
        values, vectors = torch.linalg.eigh(ends @ ends.mH)
    needed = (values.sum(1).cumsum(-1) > _LEFT_OUT).sum(-1)
    return vectors.flip(-1), ((needed // _RANK_STEP + 1) * _RANK_STEP).clamp_max(vectors.shape[-1])


@dataclass(frozen=True, eq=False)
class BandBlocks(BandManifold):
    """Symmetric unitary blocks U U^T. A state is U, [items, starts, groups, rank, rank], moved by `cayley_step`.

    Attributes:
        ends: The links in the blocks' basis, as `_ends` gives them.
        shape: Subcarriers, and rows.
        coupling: S, [items, subcarriers, elements, elements].
        reflectors: Of a reduced basis.
    """

    ends: Tensor
    shape: tuple[int, int]
    coupling: Tensor | None
    reflectors: tuple[Tensor, Tensor] | None

    @staticmethod
    def of(links: Links, size: int, span: Tensor | None) -> "BandBlocks":
        """Uncoupled links may be reduced to the `span` of some waves, [items, groups, size, rank]."""
        ends, reflectors = _ends(links, size), None
        if span is not None and span.shape[-1] < size:
            reflectors = householder(span)
            ends = ends @ leading_columns(reflectors).conj()
        return BandBlocks(ends, (links.direct.shape[1], links.direct.shape[2]), links.coupling, reflectors)

    def linearised(self, state: Tensor) -> tuple[Tensor, Pullback]:
        (count, rows), (groups, rank) = self.shape, state.shape[2:4]
        # In the basis U the surface is the identity.
        sides = (self.ends[:, None] @ state).transpose(2, 3).flatten(3).unflatten(2, (count, -1))
        left, right = sides[..., :rows, :], sides[..., rows:, :].mT
        outgoing = left
        if self.coupling is not None:
            factor = block_diagonal(state)[:, :, None]
            loop = identity(groups * rank, state) * (1 + 1e-12) - factor.mT @ self.coupling[:, None] @ factor
            factors = torch.linalg.lu_factor_ex(loop)[:2]
            left, right = torch.linalg.lu_solve(*factors, left, left=False), torch.linalg.lu_solve(*factors, right)

        def pullback(gradient: Tensor) -> tuple[Tensor, Tensor]:
            near, far = (
                x.flatten(2, 3).unflatten(-1, (groups, rank)).transpose(2, 3)
                for x in (left, gradient.conj() @ right.mT)
            )
            euclidean = near.mT @ far
            scale = inverse_curvature(squared_norm(euclidean, 2).sqrt())[..., None, None].expand(euclidean.shape)
            return -(euclidean.imag + euclidean.imag.mT).flatten(2), scale.flatten(2)

        return outgoing @ right, pullback

    def retraction(self, state: Tensor, step: Tensor) -> Tensor:
        return cayley_step(state, step)

    def scattering(self, state: Tensor) -> Scattering:
        return Scattering(Scattering(state @ state.mT, self.reflectors).blocks())

    def state(self, scattering: Scattering) -> Tensor:
        basis = identity(self.ends.shape[-1], self.ends).expand(*self.ends.shape[:2], -1, -1)
        basis = basis if self.reflectors is None else leading_columns(self.reflectors)
        return exact_takagi_factor(compressed(scattering, basis))[:, None]
