"""What each user can decode. Interference counts as noise."""

import math

import torch
from torch import Tensor

from isacsim.base.tensors import power, squared_norm, times


def own_streams(powers: Tensor, user_antennas: int = 1) -> Tensor:
    """Which streams each user decodes, as ones and zeros, from the power of each at each, [..., users, streams].

    The users take equally many in turn, and no more than they have antennas. With fewer streams than users, each goes
    to the user who hears it best, and a user keeps the strongest of those.
    """
    users, streams = powers.shape[-2:]
    if streams >= users:
        each = min(user_antennas, streams // max(users, 1))
        own = torch.eye(users, streams, dtype=powers.dtype, device=powers.device)
        return own.repeat_interleave(each, -1)[:, :streams] if each > 1 else own
    share = powers.detach() / (1 + powers.detach().sum(-1, keepdim=True))
    won = torch.zeros_like(share).scatter_(-2, share.argmax(-2, keepdim=True), 1)
    return won * torch.zeros_like(share).scatter_(-1, (share * won).argmax(-1, keepdim=True), 1)


def signal_and_rest(powers: Tensor, own: Tensor) -> tuple[Tensor, Tensor]:
    """Each user's signal, and interference plus noise, in units of the noise."""
    return (powers * own).sum(-1), (powers * (1 - own)).sum(-1) + 1


def user_sinr(received: Tensor) -> Tensor:
    """Linear SINR, [..., users], from the users' part of the scaled E P, [..., users, user antennas, streams].

    With U antennas it is 2^(rate / U) - 1: the SINR that each of U separate streams would need for the user's rate.
    """
    if (antennas := received.shape[-2]) > 1:
        return (log_determinant_rate(received) / antennas).expm1()
    powers = power(received[..., 0, :])
    return torch.div(*signal_and_rest(powers, own_streams(powers)))


def log_determinant_rate(received: Tensor) -> Tensor:
    """Each user's log det(I + S^H Q^-1 S) in nats, for its own streams S, the others R, and Q = I + R R^H."""
    own = own_streams(power(received).sum(-2), received.shape[-2])[..., None, :]
    _, whitened = _orthogonalised(received * (1 - own), received * own)
    return _orthogonalised(whitened, whitened[..., :0])[0].log1p().sum(-1)


def _orthogonalised(rows: Tensor, carried: Tensor) -> tuple[Tensor, Tensor]:
    """Gram-Schmidt on [rows, I], which factors I + rows rows^H as L L^H. It gives diag(L)^2 - 1, and L^-1 carried.

    The sum with I is never formed, so a very weak row is not lost beside it, and nor is I beside a very strong one.
    """
    gains, solved = [], []
    for _ in range(rows.shape[-2]):
        first, rest = rows[..., :1, :], rows[..., 1:, :]
        gains.append(squared_norm(first))
        shrink = (1 + gains[-1][..., None]).rsqrt()
        overlap = times(rest, first.conj()).sum(-1, keepdim=True) * shrink.square()
        solved.append(carried[..., :1, :] * shrink)
        rows = torch.cat([rest - times(first, overlap), -overlap], -1)
        carried = carried[..., 1:, :] - times(carried[..., :1, :], overlap)
    return torch.cat(gains, -1), torch.cat(solved, -2)


def shannon_rate(sinr: Tensor) -> Tensor:
    """log2(1 + SINR), in bit/s/Hz."""
    return sinr.log1p() / math.log(2)
