"""The linear estimate of least mean square error (LMMSE) of the users' links, from pilots.

A user's antenna has the row z = [f, h] of its direct link and its link from the surface. While the surface sends out
the waves W_j, the DFBS hears f + h W_j. So all patterns together give y = z B + noise, where B holds each [I; W_j] side
by side. Everything here is in units of that noise, and nothing here sees a true link.
"""

import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import identity, power, squared_norm

# It keeps a system regular where the noise vanishes and the pilots cannot tell some links apart.
_RIDGE = 1e-13
_FITTING_ROUNDS = 6


def observation_matrix(waves: Tensor) -> Tensor:
    """B, [..., antennas + elements, patterns x antennas], from the waves [..., patterns, elements, antennas]."""
    direct = identity(waves.shape[-1], waves).expand(*waves.shape[:-2], -1, -1)
    return torch.cat([direct, waves], -2).movedim(-3, -2).flatten(-2)


def _factored(gram: Tensor) -> Tensor:
    """The Cholesky factor of I + gram."""
    return torch.linalg.cholesky_ex(gram + torch.diag_embed(1 + _RIDGE * gram.diagonal(0, -2, -1).real)).L


def lmmse(received: Tensor, observation: Tensor, root: Tensor) -> Tensor:
    """Each row's estimate, [subcarriers, rows, links].

    Args:
        received: y, [subcarriers, rows, samples].
        observation: B, [subcarriers, links, samples].
        root: T, [subcarriers, rows, sources, links]. The prior is that z is T times a row of white unit Gaussians.
    """
    gram, matched = observation @ observation.mH, received @ observation.mH
    factor = _factored(root @ gram[:, None] @ root.mH)
    sources = torch.cholesky_solve(root @ matched.conj()[..., None], factor).mH
    return (sources @ root)[..., 0, :]


def fitted_lmmse(received: Tensor, observation: Tensor, antennas: int) -> Tensor:
    """As `lmmse`, where nothing is known of the links but the pilots.

    The prior is white, with one gain for a row's direct link and one for its link from the surface. Those gains are the
    most likely ones, which MacKay's iteration finds from above.
    """
    gram, matched = (observation @ observation.mH)[:, None], received @ observation.mH
    is_direct = torch.arange(observation.shape[1], device=gram.device) < antennas
    parts = torch.stack([is_direct, ~is_direct]).double()
    # At first each link alone could account for all that was heard.
    gains = squared_norm(received)[..., None] / ((squared_norm(observation) @ parts.mT)[:, None] + TINY)
    for _ in range(_FITTING_ROUNDS):
        root = (gains @ parts).sqrt()
        errors = torch.cholesky_inverse(_factored(root[..., None] * gram * root[..., None, :]))
        estimate = ((matched * root)[..., None, :] @ errors)[..., 0, :] * root
        measured = (1 - errors.diagonal(0, -2, -1).real).clamp_min(_RIDGE)
        gains = (power(estimate) @ parts.mT) / (measured @ parts.mT + TINY)
    return estimate
