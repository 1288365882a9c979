"""Projections onto symmetric unitary matrices, the scattering matrices of lossless reciprocal networks."""

import math

import torch
from torch import Tensor

from isacsim.base.numerics import ROUGH_GAP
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


def _newton_schulz(x: Tensor, low: float, gap: float) -> Tensor:
    """Scaled steps, which take the singular values that are at least `low` times the largest to within `gap` of 1."""
    gram = torch.bmm(x.mH, x)
    largest = squared_norm(gram, 2).sqrt()[:, None, None]
    x, gram = x * largest.rsqrt(), gram * largest.reciprocal()
    while True:
        # This factor takes both ends of the singular values' range, [low, 1], to the same value.
        factor = math.sqrt(3 / (1 + low + low**2))
        x = torch.baddbmm(x, x, gram, beta=1.5 * factor, alpha=-0.5 * factor**3)
        if (low := 1.5 * factor * low - 0.5 * (factor * low) ** 3) > 1 - gap:
            return x
        gram = torch.bmm(x.mH, x)


def _not_unitary(x: Tensor) -> Tensor:
    """The places of those whose singular values are not within the rough gap of 1, in the mean square."""
    defect = torch.baddbmm(identity(x.shape[-1], x), x.mH, x, beta=-1)
    return (~(squared_norm(defect, 2) < x.shape[-1] * (2 * ROUGH_GAP) ** 2)).nonzero()[:, 0]


def rough_symmetric_unitary(matrix: Tensor) -> Tensor:
    """`nearest_symmetric_unitary` to about 1e-4, for a matrix in single precision whose entries share one modulus."""
    size = matrix.shape[-1]
    given = matrix.reshape(-1, size, size)
    # The largest singular values of such a matrix grow as the root of its size.
    low = min(0.7 / math.sqrt(size), 0.2)
    x = _newton_schulz(given + given.mT, low, ROUGH_GAP)
    left = _not_unitary(x)
    for _ in range(2):
        if len(left):
            x[left] = again = _newton_schulz(x[left], low / 2, ROUGH_GAP)
            left = left[_not_unitary(again)]
    if len(left):
        x[left] = nearest_symmetric_unitary(given[left].to(torch.complex128)).to(x.dtype)
    return x.view(matrix.shape)


def _polished(polar: Tensor) -> tuple[Tensor, Tensor]:
    """Symmetrising costs unitarity to second order; one Newton-Schulz step restores it and keeps the symmetry.

    It also says whether the matrix was close enough for that.
    """
    polar = (polar + polar.mT) * 0.5
    gram = torch.bmm(polar.mH, polar)
    close = squared_norm(gram - identity(gram.shape[-1], gram), 2) < 1e-12 * gram.shape[-1]
    return torch.baddbmm(polar, polar, gram, beta=1.5, alpha=-0.5), close


def nearest_symmetric_unitary(matrix: Tensor, is_rough: bool = False) -> Tensor:
    """The symmetric unitary matrix nearest to `matrix`, [..., n, n]: by products, or by an SVD where those fail.

    One that `is_rough` is symmetric and unitary to the rough gap already, and needs few products.
    """
    given = matrix.reshape(-1, *matrix.shape[-2:])
    if is_rough:
        single = _polished(given.to(torch.complex64))[0]
    else:
        single = _newton_schulz(_symmetric_part(given).to(torch.complex64), 0.05, 1e-7)
    nearest, close = _polished(single.to(matrix.dtype))
    if not close.all():
        left, _, right = torch.linalg.svd(_symmetric_part(given[~close]))
        nearest[~close] = _polished(left @ right)[0]
    return nearest.view(matrix.shape)


def unitarity_defect(matrix: Tensor) -> Tensor:
    """Largest entry of |M^H M - I|, [..., n, n] to [...]."""
    return (matrix.mH @ matrix - identity(matrix.shape[-1], matrix)).abs().amax((-2, -1))


def symmetry_defect(matrix: Tensor) -> Tensor:
    """Largest entry of |M - M^T|, [..., n, n] to [...]."""
    return (matrix - matrix.mT).abs().amax((-2, -1))
