"""Precoders in closed form. All take the scaled end-to-end channel and have unit norm."""

import torch
from torch import Tensor

from isacsim.tensors import TINY, fixed_noise, identity, inner, normalised, squared_norm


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


def _loaded_gram(to_users: Tensor) -> Tensor:
    """C C^H + K I. The second term keeps it regular when users are in line and the SNR passes 120 dB."""
    users = to_users.shape[-2]
    return to_users @ to_users.mH + (users + 1e-12 * squared_norm(to_users, 2)[..., None, None]) * identity(
        users, to_users
    )


def regularised_zero_forcing(paths: Tensor, users: int) -> Tensor:
    """C^H (C C^H + K noise / power I)^-1, [..., antennas, users].

    With no user in reach, it is the targets' strongest beam instead, on every stream.
    """
    to_users = paths[..., :users, :]
    inverse = torch.linalg.solve_ex(_loaded_gram(to_users), to_users).result.mH
    served = squared_norm(to_users, 2)[..., None, None] > 0
    return unit_beam(inverse if served.all() else torch.where(served, inverse, strongest_beam(paths[..., users:, :])))


def pull_through_zero_forcing(to_users: Tensor, pull: Tensor) -> Tensor:
    """The chain rule: from a pull on the precoder of `regularised_zero_forcing` to a pull on the users' channel."""
    inverse = torch.linalg.inv_ex(_loaded_gram(to_users)).inverse
    raw = to_users.mH @ inverse
    length = squared_norm(raw, 2)[..., None, None]
    tangent = (pull - inner(raw, pull) / (length + TINY) * raw) * torch.where(length > 0, length.rsqrt(), 0)
    back = inverse @ tangent.mH
    mixed = back @ raw
    return back - (mixed + mixed.mH) @ to_users
