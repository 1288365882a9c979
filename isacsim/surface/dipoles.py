"""Impedances of parallel thin dipoles by the induced-EMF method. Lengths are in wavelengths."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import sici

_ETA_OHM = 120 * np.pi


def _induced_emf(length: NDArray, sideways: NDArray, lengthwise: NDArray) -> NDArray[np.complex128]:
    """The integral of one wire's sinusoidal current in the other's field, by exponential integrals."""
    k, half = 2 * np.pi, length / 2

    def antiderivatives(z: NDArray) -> NDArray:
        """Of exp(-jk (r + z)) / r, and of minus exp(-jk (r - z)) / r."""
        far = np.hypot(sideways, z) + abs(z)
        near = sideways**2 / far
        sine, cosine = sici(k * np.where(z < 0, [near, far], [far, near]))
        return cosine - 1j * sine

    total = 0j
    # The field is that of three point sources: the wire's ends, and its centre.
    for source, weight in ((-half, 1), (half, 1), (0, -2 * np.cos(k * half))):
        centre = lengthwise + source
        for side in (-1, 1):
            tip = centre + side * half
            ahead, behind = antiderivatives(tip) - antiderivatives(centre)
            total = total + weight * (np.exp(1j * k * tip) * ahead + np.exp(-1j * k * tip) * behind) / 2j
    return np.asarray(1j * _ETA_OHM / (4 * np.pi * np.sin(k * half) ** 2) * total)


def mutual_impedance(
    length: ArrayLike, sideways: ArrayLike, lengthwise: ArrayLike, radius: ArrayLike
) -> NDArray[np.complex128]:
    """In ohms, between the feeds of two dipoles at this offset. With none, it is a dipole's own impedance.

    Wires on one line are taken to lie a `radius` apart, to first order in its logarithm.
    """
    length, sideways, lengthwise, radius = np.broadcast_arrays(length, sideways, lengthwise, radius)
    thin, thinner = (
        _induced_emf(length, np.where(sideways > 0, sideways, radius * scale), lengthwise) for scale in (1e-4, 1e-8)
    )
    return thinner.real + 1j * (2 * thin - thinner).imag
