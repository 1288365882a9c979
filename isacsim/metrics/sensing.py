"""What the radar can tell: whether a target is there, and at which angles."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from scipy.special import chndtr, i0e
from torch import Tensor

from isacsim.base import checks
from isacsim.base.errors import InputError
from isacsim.base.numerics import TINY
from isacsim.base.tensors import as_array, squared_norm
from isacsim.metrics.radiation import Radiation


@dataclass(frozen=True)
class Detector:
    """A matched filter over the antennas and `samples` symbols, then a threshold on its magnitude.

    Args:
        false_alarm: The probability that noise alone passes the threshold.
        samples: Symbols integrated coherently, for detection and for the Cramer-Rao bound.
        swerling: 0 for a steady echo, or 1 for a Rayleigh amplitude that holds over those symbols.
    """

    false_alarm: float = 1e-6
    samples: int = 16
    swerling: int = 0

    def __post_init__(self) -> None:
        if checks.number("Detector swerling", self.swerling) not in (0, 1):
            raise InputError(f"Detector swerling must be 0 or 1, not {self.swerling}.")
        checks.store(
            self,
            false_alarm=checks.number("Detector false_alarm", self.false_alarm, 1e-14, 0.5),
            samples=checks.count("Detector samples", self.samples, 10**12),
            swerling=int(checks.single(self.swerling)),
        )

    def probability(self, snr: ArrayLike | Tensor) -> NDArray[np.float64]:
        """The probability of detecting an echo of this linear SNR in each sample."""
        integrated = self.samples * as_array(snr).astype(float)
        if (integrated < 0).any():
            raise InputError("Detector.probability takes a linear SNR, which is never negative: convert from dB first.")
        if self.swerling:
            return self.false_alarm ** (1 / (1 + integrated))
        # Marcum's Q(a, b) from Q(b, a), so that nothing cancels. From 30 dB on it is 1 to double precision.
        a, b = np.sqrt(2 * np.minimum(integrated, 1e3)), math.sqrt(-2 * math.log(self.false_alarm))
        found = chndtr(a**2, 2, b**2) + i0e(a * b) * np.exp(-((a - b) ** 2) / 2)
        return np.where(integrated == 0, self.false_alarm, found.clip(self.false_alarm, 1))


def _without(x: Tensor, direction: Tensor, real: bool = False) -> Tensor:
    """x less its complex, or else real, multiple of `direction`, along the last axis."""
    share = torch.linalg.vecdot(direction, x)[..., None]
    return x - (share.real if real else share) * (direction / (squared_norm(direction)[..., None] + TINY))


def angle_crb(radiation: Radiation, precoder: Tensor, phase_slopes: Tensor, samples: int) -> Tensor:
    """The Cramer-Rao bound in rad^2 on each target's two angles, [..., targets, 2]; infinite where there is none.

    The echo is alpha u u^T P s with u = d + gamma G^T Phi^T a(angles). The complex alpha and gamma are unknown too,
    on each subcarrier anew.

    Args:
        precoder: In units of the power budget.
        phase_slopes: Of each entry of a along each angle, [..., targets, 2, elements], with any subcarriers.
    """
    links, precoder = radiation.links, precoder.to(torch.complex128)
    resolution, reflected = torch.finfo(links.incoming.dtype).eps ** 1.5, radiation.waves[..., None, :, :]
    outgoing, direct = (x[..., links.user_rows :, None, :].to(torch.complex128) for x in (links.outgoing, links.direct))
    turned = 1j * phase_slopes * outgoing
    path, precoder = direct + outgoing @ reflected, precoder[..., None, :, :]
    sent = path @ precoder
    path_norm, sent_norm = squared_norm(path).sqrt()[..., None], squared_norm(sent).sqrt()[..., None]

    def echo_change(change: Tensor) -> Tensor:
        """How u (P^T u)^T follows a change of u, apart from what alpha can mimic, in an orthonormal basis."""
        return torch.cat([sent_norm * _without(change, path), path_norm * _without(change @ precoder, sent)], -1)

    def resolved(change: Tensor, size: Tensor) -> Tensor:
        """Zero where it is no more than the rounding error of a change of u whose squared norm is `size`."""
        return change * (squared_norm(change)[..., None] > resolution * size * path_norm.square())

    size = (squared_norm(turned, 2) * squared_norm(reflected, 2))[..., None, None]
    of_gamma = resolved(echo_change(direct), squared_norm(direct)[..., None])
    of_angles = resolved(_without(echo_change(turned @ reflected), of_gamma), size)
    if links.is_wideband:
        # The subcarriers' information adds up, and each has its share of the power.
        of_angles = of_angles.movedim(-4, -2).flatten(-2) / math.sqrt(of_angles.shape[-4])
        size, path_norm = (size * path_norm.square()).mean(-4), torch.ones_like(path_norm[..., 0, :, :, :])
    own = resolved(_without(of_angles, of_angles.flip(-2), real=True), size)
    return (2 * samples * squared_norm(own)).reciprocal()
