"""Whether the radar can tell that a target is there."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import chndtr, i0e
from torch import Tensor

from isacsim.base import checks
from isacsim.base.errors import InputError
from isacsim.base.tensors import as_array


@dataclass(frozen=True)
class Detector:
    """The radar's detector: a matched filter over the antennas and M = `samples` symbols, then a threshold.

    With the false-alarm probability p and Marcum's Q, a steady echo is detected with the probability
    Q_1(sqrt(2 M SNR), sqrt(-2 ln p)). For Swerling 1, the probability is p^(1 / (1 + M SNR)). The SNR is linear.

    Args:
        false_alarm: The probability that noise alone passes the threshold.
        samples: Symbols integrated coherently, for detection and for the Cramer-Rao bound.
        swerling: 0 for a steady echo, or 1 for a Rayleigh amplitude that holds over those symbols.

    Examples:
        >>> from isacsim import Detector
        >>> round(float(Detector(false_alarm=1e-6, samples=5, swerling=1).probability(1.0)), 3)
        0.1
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
