"""Precoders in closed form. All take the scaled effective channel and have unit norm."""

import torch
from torch import Tensor

from isacsim.base.tensors import TINY, fixed_noise, identity, inner, normalised, squared_norm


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


class ZeroForcing:
    """Regularised zero forcing, C^H (C C^H + K noise / power I)^-1, and its derivative.

    A caller that knows some user to be in reach in each item says so by `has_reach`, which spares a wait for a GPU.

    Attributes:
        precoder: [..., antennas, users]. With no user in reach it is the targets' strongest beam, on every stream.
    """

    def __init__(self, effective: Tensor, users: int, smoothing: Tensor | None = None, has_reach: bool = False) -> None:
        self._to_users = to_users = effective[..., :users, :]
        strength = squared_norm(to_users, 2)[..., None, None]
        # The second term keeps it regular when users are in line and the SNR passes 120 dB.
        loading = users + 1e-12 * strength
        gram = to_users @ to_users.mH + (loading if smoothing is None else loading + smoothing) * identity(
            users, to_users
        )
        self._factors = torch.linalg.lu_factor_ex(gram)[:2]
        self._raw = raw = torch.linalg.lu_solve(*self._factors, to_users).mH
        if not has_reach and not (served := strength > 0).all():
            raw = torch.where(served, raw, strongest_beam(effective[..., users:, :]))
        self.precoder = unit_beam(raw)

    def channel_gradient(self, on_precoder: Tensor) -> Tensor:
        """The chain rule: from a gradient with respect to the precoder to one with respect to the users' channel."""
        raw, length = self._raw, squared_norm(self._raw, 2)[..., None, None]
        tangent = on_precoder - inner(raw, on_precoder) / (length + TINY) * raw
        back = torch.linalg.lu_solve(*self._factors, (tangent * torch.where(length > 0, length.rsqrt(), 0)).mH)
        mixed = back @ raw
        return back - (mixed + mixed.mH) @ self._to_users
