"""Designing band-connected surfaces through their susceptance matrix X = Z0 B."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.base.tensors import TINY, identity, jittered, normalised, power, times
from isacsim.control.kernels.arrays import array, buffers
from isacsim.control.kernels.availability import can_take
from isacsim.control.optimisation.ascent import Point
from isacsim.control.optimisation.compiled import CompiledManifold
from isacsim.control.optimisation.manifolds import inverse_curvature
from isacsim.control.optimisation.merit import Merit
from isacsim.metrics.configuration import Configuration
from isacsim.metrics.links import Links
from isacsim.surface.embedding import as_blocks
from isacsim.surface.network import LARGEST_SUSCEPTANCE, port_response
from isacsim.surface.scattering import Scattering
from isacsim.surface.topology import Topology

_TURN = 0.03


@dataclass(frozen=True, eq=False)
class BandedManifold:
    """A state is X with the response S = (I + jX)^-1 below it, [items, starts, 2 elements, elements].

    A step holds the upper band. Each entry is scaled by how strongly it acts on Phi, and one on the diagonal turns a
    phase, so that it can pass through the short circuit.
    """

    outgoing: Tensor
    incoming: Tensor
    pairs: Tensor

    @staticmethod
    def of(links: Links, width: int) -> "BandedManifold":
        pairs = torch.triu_indices(links.elements, links.elements, device=links.incoming.device)
        return BandedManifold(links.outgoing[:, None], links.incoming[:, None], pairs[:, pairs[1] - pairs[0] <= width])

    @staticmethod
    def state(susceptance: Tensor) -> Tensor:
        susceptance = susceptance.clamp(-LARGEST_SUSCEPTANCE, LARGEST_SUSCEPTANCE)
        return torch.cat([susceptance, port_response(susceptance)], -2)

    @property
    def compiled(self) -> CompiledManifold | None:
        (rows, elements), (i, j) = self.outgoing.shape[2:], self.pairs
        if not can_take(self.outgoing, width := int((j - i).max())):
            return None
        from isacsim.control.kernels.bands import Band

        def packed(state: Tensor) -> Tensor:
            band = state.new_zeros(*state.shape[:2], elements, width + 1)
            band[..., i, j - i] = state[..., i, j]
            return band

        def unpacked(band: Tensor) -> Tensor:
            susceptance = band.real.new_zeros(*band.shape[:3], elements)
            susceptance[..., i, j] = susceptance[..., j, i] = band.real[..., i, j - i]
            return self.state(susceptance)

        work = buffers(6, elements * (width + 1), rows * max(elements, self.incoming.shape[-1]))
        kernel = Band(array(self.outgoing[:, 0]), array(self.incoming[:, 0]), width, work)
        return CompiledManifold(kernel, len(i), packed, unpacked)

    def _reach(self, response: Tensor) -> Tensor:
        """||S_i|| ||S_j|| for each pair. S + S^H = 2 S S^H, so the diagonal holds the squared norms."""
        norms = response.diagonal(0, -2, -1).real.clamp_min(1e-14).sqrt()
        return norms[..., self.pairs[0]] * norms[..., self.pairs[1]]

    def reflected(self, state: Tensor) -> Tensor:
        return (2 * self.outgoing @ state.chunk(2, -2)[1] - self.outgoing) @ self.incoming

    def riemannian_gradient(self, state: Tensor, gradient: Tensor) -> tuple[Tensor, Tensor]:
        response, (i, j) = state.chunk(2, -2)[1], self.pairs
        left, right = self.outgoing @ response, gradient.conj() @ (self.incoming.mT @ response)
        euclidean = (times(left[..., i], right[..., j]) + times(left[..., j], right[..., i])).sum(-2) / self._reach(
            response
        )
        euclidean = torch.where(i == j, euclidean, 2 * euclidean)
        return euclidean.imag, inverse_curvature(power(euclidean).sqrt().mean(-1, keepdim=True).expand(euclidean.shape))

    def retraction(self, state: Tensor, step: Tensor) -> Tensor:
        (susceptance, response), (i, j) = state.chunk(2, -2), self.pairs
        turn, reach = (step / 2).tan(), self._reach(response)
        change = torch.where(i == j, turn / (reach + turn * response[..., i, j].imag), step / 2 / reach)
        susceptance = susceptance.real.clone()
        susceptance[..., i, j] += change
        susceptance[..., j, i] = susceptance[..., i, j]
        return self.state(susceptance)

    def scattering(self, state: Tensor) -> Scattering:
        """The network of one state for each item, given without the axis of starts."""
        return Scattering.of_network(state[:, None].chunk(2, -2)[0].real.clone())

    def __getitem__(self, items: Tensor) -> "BandedManifold":
        return BandedManifold(self.outgoing[items], self.incoming[items], self.pairs)


def matching_band(waves: Tensor, images: Tensor, width: int) -> Tensor:
    """A band matrix X whose Phi takes n `waves` to their `images`, both [..., elements, n], if width >= 2 n - 1.

    That asks for X (waves + images) = j (images - waves), which is 2 n real equations for each row. Row by row, the
    entries left of the diagonal are known by symmetry, and the rest are solved for.
    """
    known, wanted = (torch.cat([x.real, x.imag], -1) for x in (waves + images, 1j * (images - waves)))
    elements = known.shape[-2]
    susceptance = known.new_zeros(*known.shape[:-1], elements)
    ridge = 1e-11 * known.square().sum((-2, -1), keepdim=True) / elements + TINY
    for row in range(elements):
        span = slice(row, row + width + 1)
        local, rest = known[..., span, :], wanted[..., row : row + 1, :] - susceptance[..., row : row + 1, :] @ known
        gram = local @ local.mT + ridge * identity(local.shape[-2], local)
        entries = torch.linalg.solve_ex(gram, local @ rest.mT).result[..., 0]
        susceptance[..., row, span] = susceptance[..., span, row] = entries
    return susceptance


def _strongest_waves(side: Tensor, gradient: Tensor, other: Tensor, count: int) -> Tensor:
    """The `count` waves in the span of `side`, [items, elements, n], on which the objective depends most."""
    weighted = side @ gradient.mH @ torch.linalg.qr(other.mH, mode="r").R.mH
    vectors, values, _ = torch.linalg.svd(jittered(weighted, 1e-9), full_matrices=False)
    return normalised(vectors[..., :count] * values[..., None, :count].sqrt())


def band_copies(links: Links, merit: Merit, width: int, full: Configuration) -> list[Tensor]:
    """Four band matrices X that do to the strongest waves what a fully connected design does."""
    effective = links.effective(full.scattering)[:, None]
    gradient, copies = merit.evaluate(effective, *merit.start_near(effective, full.precoder[:, None]))[1][:, 0], []
    for side in ((links.incoming, gradient, links.outgoing), (links.outgoing.mT, gradient.mT, links.incoming.mT)):
        waves = _strongest_waves(*side, count=(width + 1) // 2)
        images = full.scattering.apply(waves)
        # Where a row's equations happen to be singular, a small common phase makes them regular.
        copies += [(waves, x) for x in (images, math.cos(_TURN) * images + 1j * math.sin(_TURN) * images)]
    if len({waves.shape for waves, _ in copies}) > 1:
        return [matching_band(*each, width) for each in copies]
    waves, images = map(torch.stack, zip(*copies, strict=True))
    return list(matching_band(waves, images, width))


def widest_groups(topology: Topology) -> Topology:
    """The largest groups that fit a band."""
    return Topology(max(each for each in range(1, topology.width + 2) if not topology.group_size % each))


def band_starts(links: Links, merit: Merit, width: int, grouped: Configuration, full: Configuration) -> Point:
    """The best design in groups that fit the band, and the `band_copies` of the best fully connected one."""
    inner, outer = (
        merit.start_near(links.effective(config.scattering)[:, None], config.precoder[:, None])
        for config in (grouped, full)
    )
    own = as_blocks(grouped.scattering, Topology(links.elements, width)).network()[:, 0]
    free = (torch.cat([a, b, b, b, b], 1) for a, b in zip(inner, outer, strict=True))
    return BandedManifold.state(torch.stack([own, *band_copies(links, merit, width, full)], 1)), *free
