"""Bounds on ||F + H Phi G||^2, the squared Frobenius norm, over all surfaces. They are differentiable in the links."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import fixed_noise, identity, normalised, squared_norm

# The variables start this far from any symmetry, at which their gradient would vanish.
_JITTER = 0.01


class GroupedLinks(NamedTuple):
    """The users' links. Each group is reduced to the span of its waves, in which its block is still symmetric.

    Attributes:
        incoming: G, [items, groups, rank, antennas].
        outgoing: H^T, [items, groups, rank, users].
        direct: F, [items, users, antennas].
    """

    incoming: Tensor
    outgoing: Tensor
    direct: Tensor

    @staticmethod
    def of(incoming: Tensor, outgoing: Tensor, direct: Tensor, size: int) -> "GroupedLinks":
        waves = torch.cat([incoming, outgoing.mT], -1).unflatten(1, (-1, size))
        waves = torch.linalg.qr(waves, mode="r").R if size > waves.shape[-1] else waves
        return GroupedLinks(waves[..., : incoming.shape[-1]], waves[..., incoming.shape[-1] :], direct)

    def between(self, left: Tensor, right: Tensor) -> "GroupedLinks":
        """Those of left C right."""
        return GroupedLinks(
            self.incoming @ right[:, None], self.outgoing @ left.mT[:, None], left @ self.direct @ right
        )

    def turned_to(self, other: "GroupedLinks") -> "GroupedLinks":
        """In the basis of each group's strongest waves in the other, which is near that of the best multipliers."""
        waves = torch.cat([normalised(other.incoming), normalised(other.outgoing)], -1)
        basis = torch.linalg.eigh(waves @ waves.mH).eigenvectors.mH
        return GroupedLinks(basis @ self.incoming, basis @ self.outgoing, self.direct)


def hermitian(variables: Tensor, size: int) -> Tensor:
    """Matrices from size^2 real numbers each."""
    square = variables.unflatten(-1, (size, size))
    return torch.complex(square + square.mT, square - square.mT) / 2


def jitter(count: int, like: Tensor) -> Tensor:
    """Variables near zero, for each item of `like`."""
    return _JITTER * fixed_noise((count,), like.device).real.expand(len(like), -1)


class Energy(ABC):
    """A bound that holds at any value of its real variables, [items, variables]."""

    @abstractmethod
    def start(self, links: GroupedLinks) -> Tensor:
        """Variables for a search to start from."""

    @abstractmethod
    def log_bound(self, links: GroupedLinks, variables: Tensor, sharpness: float) -> Tensor:
        """[items]. A finite `sharpness` smooths a largest eigenvalue, which only raises it."""


@dataclass(frozen=True)
class VonNeumann(Energy):
    """His trace inequality on each term, for one group. It has no variables."""

    def start(self, links: GroupedLinks) -> Tensor:
        return jitter(0, links.direct)

    def log_bound(self, links: GroupedLinks, variables: Tensor, sharpness: float) -> Tensor:
        incoming, outgoing = links.incoming[:, 0], links.outgoing[:, 0].mT
        of_feed, of_users = torch.linalg.svdvals(incoming), torch.linalg.svdvals(outgoing)
        modes = min(of_feed.shape[-1], of_users.shape[-1])
        reflected = (of_feed[:, :modes] * of_users[:, :modes]).square().sum(-1)
        crossed = torch.linalg.svdvals(outgoing.mH @ links.direct @ incoming.mH).sum(-1)
        return (squared_norm(links.direct, 2) + 2 * crossed + reflected + TINY).log()


@dataclass(frozen=True)
class Semidefinite(Energy):
    """The dual of a semidefinite relaxation, for symmetric blocks that do not amplify.

    Each group has a positive definite multiplier, with eigenvalues d. In its eigenvectors' basis, the sum of
    |Phi_ij|^2 (d_i + d_j) / 2 is at most the sum of d. The variables are log d, a turn of that basis for connected
    groups, and the logarithm of the direct link's multiplier.
    """

    def start(self, links: GroupedLinks) -> Tensor:
        _, groups, rank, _ = links.incoming.shape
        arriving, leaving = squared_norm(links.incoming), squared_norm(links.outgoing)
        strengths = (arriving * leaving.mean(2, keepdim=True) + leaving * arriving.mean(2, keepdim=True)).flatten(1) / 2
        direct = squared_norm(links.direct, 2)[:, None]
        least = 1e-12 * (strengths.amax(1, keepdim=True) + direct) + TINY
        logs = (torch.cat([direct, strengths], 1) + least).log() / 2
        turns = logs.new_zeros(len(logs), groups * rank**2 * (rank > 1))
        return torch.cat([logs, turns], 1) + jitter(logs.shape[1] + turns.shape[1], logs)

    def log_bound(self, links: GroupedLinks, variables: Tensor, sharpness: float) -> Tensor:
        (incoming, outgoing, direct), (_, groups, rank, _) = links, links.incoming.shape
        logs, turns = variables.tensor_split([1 + groups * rank], 1)
        if rank > 1:
            eye, turn = identity(rank, incoming), 1j * hermitian(turns.unflatten(1, (groups, -1)), rank)
            basis = torch.linalg.solve_ex(eye + turn, eye - turn).result
            incoming, outgoing = basis @ incoming, basis @ outgoing

        # What entry (i, j) adds to the channel, [items, groups, rank, rank, users x antennas].
        entries = _product(outgoing[:, :, :, None, :, None], incoming[:, :, None, :, None, :]).flatten(4)
        multipliers = logs.exp()
        of_groups = multipliers[:, 1:].unflatten(1, (groups, rank))
        costs = (of_groups[..., None] + of_groups[..., None, :]) / 2
        rows = (entries + entries.transpose(2, 3)) * (costs.rsqrt() / 2)[..., None]
        rows = torch.cat([rows.flatten(1, 3), direct.flatten(1)[:, None] * multipliers[:, :1, None].rsqrt()], 1)
        values = (torch.linalg.eigvalsh(rows.mH @ rows).abs() + TINY).log()
        largest = values.amax(-1) if sharpness == math.inf else (sharpness * values).logsumexp(-1) / sharpness
        return multipliers.sum(-1).log() + largest


def _product(a: Tensor, b: Tensor) -> Tensor:
    """Entry by entry. In real arithmetic, both it and its gradient are rounded alike wherever they lie in a batch."""
    return torch.complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)
