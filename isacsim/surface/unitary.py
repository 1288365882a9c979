"""Projections onto symmetric unitary matrices, the scattering matrices of lossless reciprocal networks."""

import math

import torch
from torch import Tensor

from isacsim.base.tensors import fixed_noise, identity, jittered, phasor, squared_norm, times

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


def exact_takagi_factor(unitary: Tensor) -> Tensor:
    """U with U U^T equal to this symmetric unitary matrix to rounding: one Newton step undoes the jitter."""
    factor = takagi_factor(unitary)
    return (factor + unitary @ factor.conj()) / 2


def unitary_completion(matrix: Tensor) -> Tensor:
    """A symmetric unitary matrix that acts as this symmetric contraction does on every wave whose norm that keeps."""
    size, matrix = matrix.shape[-1], (matrix + matrix.mT) / 2
    lost, noise = identity(size, matrix) - matrix.mH @ matrix, fixed_noise((size, size), matrix.device)
    # The noise acts on the other waves alone, and keeps the matrix regular there.
    left, _, right = torch.linalg.svd(matrix + lost.mT @ (noise + noise.mT) @ lost * (1e-3 / math.sqrt(size)))
    return _polished((left @ right).reshape(-1, size, size))[0].view(matrix.shape)


def _rough_polar(matrix: Tensor) -> Tensor:
    """The polar factor by scaled Newton-Schulz steps in single precision, if the condition number is below about 20."""
    x, low = matrix.to(torch.complex64), 0.05
    for step in range(7):
        gram = torch.bmm(x.mH, x)
        if not step:
            largest = squared_norm(gram, 2).sqrt()[:, None, None]
            x, gram = x * largest.rsqrt(), gram * largest.reciprocal()
        # This factor takes both ends of the singular values' range, [low, 1], to the same value.
        factor = math.sqrt(3 / (1 + low + low**2))
        x = torch.baddbmm(x, x, gram, beta=1.5 * factor, alpha=-0.5 * factor**3)
        low = 1.5 * factor * low - 0.5 * (factor * low) ** 3
    return x.to(matrix.dtype)


def _polished(polar: Tensor) -> tuple[Tensor, Tensor]:
    """Symmetrising costs unitarity to second order; one Newton-Schulz step restores it and keeps the symmetry.

    It also says whether the matrix was close enough for that.
    """
    polar = (polar + polar.mT) * 0.5
    gram = torch.bmm(polar.mH, polar)
    close = squared_norm(gram - identity(gram.shape[-1], gram), 2) < 1e-12 * gram.shape[-1]
    return torch.baddbmm(polar, polar, gram, beta=1.5, alpha=-0.5), close


def nearest_symmetric_unitary(matrix: Tensor) -> Tensor:
    """The symmetric unitary matrix nearest to `matrix`, [..., n, n]: by products, or by an SVD where those fail."""
    symmetric = _symmetric_part(matrix).reshape(-1, *matrix.shape[-2:])
    nearest, close = _polished(_rough_polar(symmetric))
    if not close.all():
        left, _, right = torch.linalg.svd(symmetric[~close])
        nearest[~close] = _polished(left @ right)[0]
    return nearest.view(matrix.shape)


def unitarity_defect(matrix: Tensor) -> Tensor:
    """Largest entry of |M^H M - I|, [..., n, n] to [...]."""
    return (matrix.mH @ matrix - identity(matrix.shape[-1], matrix)).abs().amax((-2, -1))


def symmetry_defect(matrix: Tensor) -> Tensor:
    """Largest entry of |M - M^T|, [..., n, n] to [...]."""
    return (matrix - matrix.mT).abs().amax((-2, -1))
