"""Projections onto symmetric unitary matrices, the scattering matrices of lossless reciprocal networks."""

import torch
from torch import Tensor

from isacsim.tensors import identity, jittered, phasor, times

_JITTER = 1e-7


def _symmetric_part(matrix: Tensor) -> Tensor:
    """Twice the symmetric part, up to scale, with no zero and no repeated singular value."""
    matrix = jittered(matrix, _JITTER)
    return matrix + matrix.mT


def takagi_factor(matrix: Tensor) -> Tensor:
    """Unitary U such that U U^T is the symmetric unitary matrix nearest to `matrix`, [..., n, n].

    U is unitary whatever the rank, whereas the polar factor of a singular symmetric matrix is not symmetric.
    """
    left, _, right = torch.linalg.svd(_symmetric_part(matrix))
    half_angle = times(right, left.mH).sum(-1).angle() / 2
    return times(left, phasor(half_angle)[..., None, :])


def nearest_symmetric_unitary(matrix: Tensor) -> Tensor:
    """The symmetric unitary matrix nearest to `matrix`, [..., n, n], also when its singular values cluster."""
    left, _, right = torch.linalg.svd(_symmetric_part(matrix))
    polar = left @ right
    polar = (polar + polar.mT) / 2
    # Symmetrising costs unitarity to second order; one Newton-Schulz step restores it and keeps the symmetry.
    return 1.5 * polar - 0.5 * polar @ (polar.mH @ polar)


def unitarity_defect(matrix: Tensor) -> Tensor:
    """Largest entry of |M^H M - I|, [..., n, n] to [...]."""
    return (matrix.mH @ matrix - identity(matrix.shape[-1], matrix)).abs().amax((-2, -1))


def symmetry_defect(matrix: Tensor) -> Tensor:
    """Largest entry of |M - M^T|, [..., n, n] to [...]."""
    return (matrix - matrix.mT).abs().amax((-2, -1))
