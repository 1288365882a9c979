"""Physical constants and decibels."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

SPEED_OF_LIGHT = 299_792_458.0
# k T at the 290 K to which a noise figure refers.
_THERMAL_W_PER_HZ = 1.380649e-23 * 290


def from_db(level_db: float) -> float:
    """Power ratio of a level in dB."""
    return 10.0 ** (level_db / 10)


def dbm_to_w(level_dbm: float) -> float:
    """Watts of a level in dBm."""
    return from_db(level_dbm - 30)


def thermal_noise_dbm(bandwidth_hz: float) -> float:
    """k T B: the noise of a receiver whose noise figure is 0 dB."""
    return 10 * math.log10(_THERMAL_W_PER_HZ * bandwidth_hz) + 30


def to_db(ratio: ArrayLike) -> NDArray[np.float64]:
    """Level in dB of a power ratio; zero gives minus infinity."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.asarray(ratio, dtype=float))
