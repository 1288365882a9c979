"""Ideal sparse networks on uncoupled elements, through their susceptance matrix X = Z0 B."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from isacsim.base.numerics import LARGEST_SUSCEPTANCE
from isacsim.base.tensors import power, times
from isacsim.control.manifolds.manifold import Gradient, Manifold, Pullback, inverse_curvature
from isacsim.control.tuning import LEAST_RESPONSE
from isacsim.metrics.links import Links
from isacsim.surface.embedding import as_blocks
from isacsim.surface.network import port_response
from isacsim.surface.scattering import Scattering
from isacsim.surface.topology import Topology


@dataclass(frozen=True, eq=False)
class Susceptances(Manifold):
    """A surface is X with its response R = (I + jX)^-1 below it, [items, starts, 2 elements, elements].

    A step holds the entries of X at `pairs`, [2, coordinates]. Each is scaled by how strongly it acts on Phi, and one
    on the diagonal turns a phase, so that it can pass through the short circuit.
    """

    incoming: Tensor
    outgoing: Tensor
    width: int
    pairs: Tensor

    @staticmethod
    def of(links: Links, width: int) -> "Susceptances":
        pairs = torch.triu_indices(links.elements, links.elements, device=links.incoming.device)
        return Susceptances(links.incoming, links.outgoing, width, pairs[:, pairs[1] - pairs[0] <= width])

    @staticmethod
    def with_response(susceptance: Tensor) -> Tensor:
        susceptance = susceptance.clamp(-LARGEST_SUSCEPTANCE, LARGEST_SUSCEPTANCE)
        return torch.cat([susceptance, port_response(susceptance)], -2)

    @property
    def coordinates(self) -> int:
        return self.pairs.shape[1]

    def _leverage(self, response: Tensor) -> Tensor:
        """||R_i|| ||R_j|| for each pair. R + R^H = 2 R R^H, so the diagonal holds the squared norms."""
        norms = response.diagonal(0, -2, -1).real.clamp_min(LEAST_RESPONSE).sqrt()
        return norms[..., self.pairs[0]] * norms[..., self.pairs[1]]

    def linearised(self, surface: Tensor) -> tuple[Tensor, Pullback]:
        _, response = surface.chunk(2, -2)
        incoming, outgoing = self.incoming[:, None], self.outgoing[:, None]
        left = outgoing.flatten(2, 3) @ response

        def pullback(gradient: Tensor) -> Gradient:
            i, j = self.pairs
            right = (gradient.conj() @ incoming.mT).flatten(2, 3) @ response
            across = (times(left[..., i], right[..., j]) + times(left[..., j], right[..., i])).sum(-2)
            euclidean = torch.where(i == j, across, 2 * across) / self._leverage(response)
            strength = power(euclidean).sqrt().mean(-1, keepdim=True)
            return Gradient(euclidean.imag, inverse_curvature(strength).expand(euclidean.shape))

        return (2 * left.unflatten(2, outgoing.shape[2:4]) - outgoing) @ incoming, pullback

    def retraction(self, surface: Tensor, step: Tensor) -> Tensor:
        susceptance, response = surface.chunk(2, -2)
        i, j = self.pairs
        turn, leverage = (step / 2).tan(), self._leverage(response)
        change = torch.where(i == j, turn / (leverage + turn * response[..., i, j].imag), step / 2 / leverage)
        susceptance = susceptance.real.clone()
        susceptance[..., i, j] += change
        susceptance[..., j, i] = susceptance[..., i, j]
        return self.with_response(susceptance)

    def scattering(self, surface: Tensor) -> Scattering:
        return Scattering.of_network(surface[:, None].chunk(2, -2)[0].real.clone())

    def nearest(self, scattering: Scattering) -> Tensor:
        """A scattering matrix that was made from a network must be of this width."""
        if scattering.susceptance is None:
            scattering = as_blocks(scattering, Topology(scattering.elements, self.width))
        return self.with_response(scattering.network())

    def __getitem__(self, items: Tensor | slice) -> "Susceptances":
        return replace(self, incoming=self.incoming[items], outgoing=self.outgoing[items])
