"""Sets of scattering matrices as manifolds. A `state` is a point on one, [items, starts, ...]."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import torch
from torch import Tensor

from isacsim.base.tensors import TINY, fixed_noise, identity, phase, phasor, power, squared_norm, times
from isacsim.control.kernels.arrays import array, buffers
from isacsim.control.optimisation.compiled import CompiledManifold
from isacsim.metrics.links import Links
from isacsim.surface.embedding import by_group, closed_span, compressed
from isacsim.surface.reflectors import householder, leading_columns
from isacsim.surface.scattering import Scattering
from isacsim.surface.unitary import exact_takagi_factor, takagi_factor


class Manifold(Protocol):
    """The settings of a surface, and the reflected channel that each gives."""

    def reflected(self, state: Tensor) -> Tensor:
        """outgoing Phi incoming, [items, starts, rows, antennas]."""

    def riemannian_gradient(self, state: Tensor, gradient: Tensor) -> tuple[Tensor, Tensor]:
        """From the gradient with respect to E: that and the inverse curvature, each [items, starts, coordinates]."""

    def retraction(self, state: Tensor, step: Tensor) -> Tensor:
        """The state one step away."""

    def scattering(self, state: Tensor) -> Scattering:
        """The operator of one state for each item, given without the axis of starts."""

    def __getitem__(self, items: Tensor) -> Self: ...


class GroupedManifold(Manifold, Protocol):
    """A manifold of block-diagonal surfaces, on which the best state for a linear objective has a closed form."""

    def reduced(self, links: Links) -> tuple[Links, int]:
        """The links in the manifold's own basis, and the size of a group there."""

    def aligned(self, gradient: Tensor) -> Tensor:
        """The state whose reflected channel points furthest along `gradient`."""

    @property
    def state_shape(self) -> tuple[int, ...]:
        """After the axes of items and starts."""


def inverse_curvature(strength: Tensor) -> Tensor:
    """The step that turns each part fully towards its gradient, held back where a part is much weaker than the rest."""
    return (torch.add(strength, strength.mean(-1, keepdim=True), alpha=0.1) + TINY).reciprocal()


def cayley_step(factor: Tensor, step: Tensor) -> Tensor:
    """U exp(jB / 2) to second order, for each group's real symmetric B in a step."""
    rank = factor.shape[-1]
    turn = step.unflatten(-1, (-1, rank, rank))
    # The Cayley transform of B / 4 is 2 (I - jB / 4)^-1 - I, unitary for any B.
    half = torch.complex(identity(rank, turn).expand(turn.shape) / 2, turn / -8)
    return factor @ torch.linalg.inv_ex(half).inverse - factor


@dataclass(frozen=True, eq=False)
class DiagonalManifold:
    """Diagonal surfaces. A state is the diagonal, [items, starts, elements]."""

    outgoing: Tensor
    incoming: Tensor

    @cached_property
    def _cascade(self) -> Tensor:
        """Each element's own reflected channel, [items, elements, rows x antennas]."""
        return times(self.incoming[:, :, None], self.outgoing.mT[..., None]).flatten(2)

    @property
    def state_shape(self) -> tuple[int, ...]:
        return self.outgoing.shape[-1:]

    @cached_property
    def compiled(self) -> CompiledManifold:
        from isacsim.control.kernels import manifolds as kernels

        (rows, elements), antennas = self.outgoing.shape[1:], self.incoming.shape[-1]
        outgoing, incoming, returning = map(array, (self.outgoing, self.incoming, self.incoming.mT))
        return CompiledManifold(
            kernels.Diagonal(outgoing, incoming, returning, buffers(2, rows * elements, rows * antennas)), elements
        )

    def _shares_cascade(self, starts: int) -> bool:
        """Whether there are enough starts for one product with `_cascade` to be the cheaper way."""
        return 2 * starts >= max(self.incoming.shape[-1], 6)

    def euclidean_gradient(self, gradient: Tensor) -> Tensor:
        """The conjugate of the gradient with respect to the diagonal."""
        if self._shares_cascade(gradient.shape[1]):
            return torch.bmm(gradient.flatten(2).conj(), self._cascade.mT)
        back = (gradient.conj().flatten(1, 2) @ self.incoming.mT).unflatten(1, gradient.shape[1:3])
        return times(back, self.outgoing[:, None]).sum(2)

    def reduced(self, links: Links) -> tuple[Links, int]:
        return links, 1

    def aligned(self, gradient: Tensor) -> Tensor:
        return phase(self.euclidean_gradient(gradient)).conj_physical()

    def reflected(self, state: Tensor) -> Tensor:
        if self._shares_cascade(state.shape[1]):
            return torch.bmm(state, self._cascade).unflatten(2, (self.outgoing.shape[1], -1))
        turned = times(self.outgoing[:, None], state[:, :, None])
        return (turned.flatten(1, 2) @ self.incoming).unflatten(1, turned.shape[1:3])

    def riemannian_gradient(self, state: Tensor, gradient: Tensor) -> tuple[Tensor, Tensor]:
        euclidean = times(self.euclidean_gradient(2 * gradient), state)
        return -euclidean.imag, inverse_curvature(power(euclidean).sqrt())

    def retraction(self, state: Tensor, step: Tensor) -> Tensor:
        return times(state, phasor(step))

    def scattering(self, state: Tensor) -> Scattering:
        return Scattering(phase(state)[..., None, None])

    def __getitem__(self, items: Tensor) -> "DiagonalManifold":
        return DiagonalManifold(self.outgoing[items], self.incoming[items])


@dataclass(frozen=True, eq=False)
class BlockManifold:
    """Symmetric unitary blocks U U^T, each reduced to the span of the channels that meet it.

    A state is [outgoing; incoming^T; I] U for each group, [items, starts, groups, rows + antennas + rank, rank].
    A step is a real symmetric B, which turns U U^T into U exp(jB) U^T to second order.

    Attributes:
        ends: [outgoing; incoming^T; I] in the reduced basis, [items, 1, groups, rows + antennas + rank, rank].
        rows: Users plus targets.
        reflectors: The reduced bases, or None where a group is no larger than the span.
    """

    ends: Tensor
    rows: int
    reflectors: tuple[Tensor, Tensor] | None

    @staticmethod
    def of(links: Links, group_size: int, exact: bool = False, span: Tensor | None = None) -> "BlockManifold":
        """Each basis spans the links, or else the waves in `span`, [items, elements, columns].

        With links that are parallel or zero, part of a basis would be chosen by rounding, so a little noise is added.
        It stays in the reduced links, and raises their rank, unless they must be `exact`.
        """
        rows = links.direct.shape[-2]
        ends = torch.cat([links.outgoing, links.incoming.mT], -2).unflatten(-1, (-1, group_size)).transpose(1, 2)
        rank, reflectors = min(group_size, ends.shape[-2] if span is None else span.shape[-1]), None
        if group_size > rank and span is not None:
            reflectors = householder(by_group(span, group_size))
        elif group_size > rank:
            lengths, noisy = squared_norm(ends).sqrt()[..., None], ends.clone() if exact else ends
            torch.view_as_real(noisy).mul_((lengths + TINY).reciprocal()[..., None])
            noise = fixed_noise((rank, group_size), ends.device)
            reflectors = householder(noisy.add_(noise, alpha=1e-7 / math.sqrt(group_size)).mT)
            ends = ends if exact else reflectors[0][..., :rank, :].triu().mT * lengths
        if reflectors and ends.shape[-1] > rank:
            ends = ends @ leading_columns(reflectors).conj()
        ends = torch.cat([ends, identity(rank, ends).expand(*ends.shape[:2], -1, -1)], -2)
        return BlockManifold(ends[:, None], rows, reflectors)

    @property
    def state_shape(self) -> tuple[int, ...]:
        return self.ends.shape[2:]

    @cached_property
    def compiled(self) -> CompiledManifold:
        from isacsim.control.kernels import manifolds as kernels

        groups, height, rank = self.state_shape
        return CompiledManifold(
            kernels.Blocks(array(self.ends[:, 0]), self.rows, buffers(4, height**2, groups)), groups * rank**2
        )

    def _sides(self, state: Tensor) -> tuple[Tensor, Tensor]:
        return state[..., : self.rows, :], state[..., self.rows : -state.shape[-1], :]

    def _euclidean_gradient(self, state: Tensor, gradient: Tensor) -> Tensor:
        """The conjugate of the gradient with respect to each block, in the state's basis."""
        outgoing, incoming = self._sides(state)
        return outgoing.mT @ (gradient.conj()[:, :, None] @ incoming)

    def reduced(self, links: Links) -> tuple[Links, int]:
        outgoing, incoming = (side[:, 0].transpose(1, 2).flatten(2) for side in self._sides(self.ends))
        return Links(incoming.mT, outgoing, links.direct, links.users), self.ends.shape[-1]

    def aligned(self, gradient: Tensor) -> Tensor:
        return self.ends @ takagi_factor(self._euclidean_gradient(self.ends, gradient).conj())

    def reflected(self, state: Tensor) -> Tensor:
        outgoing, incoming = self._sides(state)
        return (outgoing @ incoming.mT).sum(2)

    def riemannian_gradient(self, state: Tensor, gradient: Tensor) -> tuple[Tensor, Tensor]:
        euclidean = self._euclidean_gradient(state, gradient)
        scale = inverse_curvature(squared_norm(euclidean, 2).sqrt())[..., None, None].expand(euclidean.shape)
        return -(euclidean.imag + euclidean.imag.mT).flatten(2), scale.flatten(2)

    def retraction(self, state: Tensor, step: Tensor) -> Tensor:
        return cayley_step(state, step)

    def scattering(self, state: Tensor) -> Scattering:
        factor = state[..., -state.shape[-1] :, :]
        return Scattering(factor @ factor.mT, self.reflectors)

    def __getitem__(self, items: Tensor) -> "BlockManifold":
        # Only `scattering` reads the reflectors, and it is asked of the whole batch.
        return BlockManifold(self.ends[items], self.rows, None)


def grouped_manifold(links: Links, group_size: int, exact: bool = False) -> GroupedManifold:
    """The manifold of block-diagonal surfaces with this group size. `exact` is as in `BlockManifold.of`."""
    if group_size <= 1:
        return DiagonalManifold(links.outgoing, links.incoming)
    return BlockManifold.of(links, group_size, exact)


def manifold_through(links: Links, group_size: int, scattering: Scattering) -> tuple[GroupedManifold, Tensor]:
    """Such a manifold with a basis wide enough to hold a given surface; and that surface on it, as a single start."""
    if group_size <= 1:
        return DiagonalManifold(links.outgoing, links.incoming), scattering.cores[:, None, :, 0, 0]
    manifold = BlockManifold.of(
        links, group_size, span=torch.cat(closed_span(scattering, links.incoming, links.outgoing), -1)
    )
    basis = manifold.ends[:, 0, :, -manifold.ends.shape[-1] :]
    if manifold.reflectors is not None:
        basis = leading_columns(manifold.reflectors)
    return manifold, manifold.ends @ exact_takagi_factor(compressed(scattering, basis))[:, None]
