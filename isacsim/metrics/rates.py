"""What each user can decode. Interference counts as noise."""

import math

import torch
from torch import Tensor

from isacsim.base.tensors import power


def own_streams(powers: Tensor) -> Tensor:
    """Which stream each user decodes, as ones and zeros, from the power of each at each, [..., users, streams].

    Stream k is user k's. With fewer streams than users, each goes to the user who hears it best, and a user keeps the
    strongest of those.
    """
    users, streams = powers.shape[-2:]
    if streams >= users:
        return torch.eye(users, streams, dtype=powers.dtype, device=powers.device)
    share = powers.detach() / (1 + powers.detach().sum(-1, keepdim=True))
    won = torch.zeros_like(share).scatter_(-2, share.argmax(-2, keepdim=True), 1)
    return won * torch.zeros_like(share).scatter_(-1, (share * won).argmax(-1, keepdim=True), 1)


def signal_and_rest(powers: Tensor, own: Tensor) -> tuple[Tensor, Tensor]:
    """Each user's signal, and interference plus noise, in units of the noise."""
    return (powers * own).sum(-1), (powers * (1 - own)).sum(-1) + 1


def user_sinr(received: Tensor, users: int) -> Tensor:
    """Linear SINR, [..., users], from the scaled E P."""
    powers = power(received[..., :users, :])
    return torch.div(*signal_and_rest(powers, own_streams(powers)))


def shannon_rate(sinr: Tensor) -> Tensor:
    """log2(1 + SINR), in bit/s/Hz."""
    return sinr.log1p() / math.log(2)
