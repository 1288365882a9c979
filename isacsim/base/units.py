"""Physical constants and decibels."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

SPEED_OF_LIGHT = 299_792_458.0


def from_db(level_db: float) -> float:
    """Power ratio of a level in dB."""
    return 10.0 ** (level_db / 10)


def dbm_to_w(level_dbm: float) -> float:
    """Watts of a level in dBm."""
    return from_db(level_dbm - 30)


def to_db(ratio: ArrayLike) -> NDArray[np.float64]:
    """Level in dB of a power ratio; zero gives minus infinity."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.asarray(ratio, dtype=float))
