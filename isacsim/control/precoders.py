"""Precoders in closed form. All take the scaled end-to-end channel and have unit norm."""

import torch
from torch import Tensor

from isacsim.tensors import fixed_noise, identity, normalised, power


def leading_subspace(gram: Tensor, squarings: int) -> Tensor:
    """A Hermitian matrix to the power 2^squarings, at unit norm: nearly the projector on its top eigenvector."""
    gram = normalised(gram)
    for _ in range(squarings):
        gram = gram @ gram
    return normalised(gram)


def strongest_beam(rows: Tensor) -> Tensor:
    """The beam, [..., antennas, 1], that puts the most power on these rows, [..., rows, antennas]."""
    probe = fixed_noise((rows.shape[-1], 1), rows.device)
    return normalised(leading_subspace(rows.mH @ rows, 5) @ probe)


def unit_beam(beam: Tensor) -> Tensor:
    """A beam at unit norm; a fixed one where it is zero, so that the DFBS always sends its full power."""
    return normalised(normalised(beam) + 1e-12 * fixed_noise(tuple(beam.shape[-2:]), beam.device))


def regularised_zero_forcing(paths: Tensor, users: int) -> Tensor:
    """C^H (C C^H + K noise / power I)^-1, [..., antennas, users].

    With no user in reach, it is the targets' strongest beam instead, on every stream.
    """
    to_users = paths[..., :users, :]
    gram = to_users @ to_users.mH
    total = power(to_users).sum((-2, -1), keepdim=True)
    # The second term keeps the system regular when users are in line and the SNR passes 120 dB.
    loading = (users + 1e-12 * total) * identity(users, gram)
    inverse = torch.linalg.solve_ex(gram + loading, to_users).result.mH
    return unit_beam(torch.where(total > 0, inverse, strongest_beam(paths[..., users:, :].detach())))
