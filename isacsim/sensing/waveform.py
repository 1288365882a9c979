"""The OFDM symbols of one dwell."""

from dataclasses import dataclass

import numpy as np

from isacsim.base.units import SPEED_OF_LIGHT


@dataclass(frozen=True)
class Waveform:
    """`symbols` of `subcarriers` each, sent `interval_s` apart so that a slow target can be told from clutter."""

    carrier_hz: float
    bandwidth_hz: float
    subcarriers: int
    symbols: int
    interval_s: float

    @property
    def wavelength(self) -> float:
        return SPEED_OF_LIGHT / self.carrier_hz

    @property
    def range_bin_m(self) -> float:
        return SPEED_OF_LIGHT / (2 * self.bandwidth_hz)

    @property
    def speed_bin_m_s(self) -> float:
        return self.wavelength / (2 * self.symbols * self.interval_s)

    @property
    def bins(self) -> np.ndarray:
        """Those of range and of speed."""
        return np.array([self.range_bin_m, self.speed_bin_m_s])

    @property
    def max_range_m(self) -> float:
        """Past this, an echo is taken for a nearer one."""
        return (self.subcarriers - 1) * self.range_bin_m

    @property
    def max_speed_m_s(self) -> float:
        return self.symbols / 2 * self.speed_bin_m_s

    @property
    def symbol_s(self) -> float:
        return self.subcarriers / self.bandwidth_hz

    def dwell_s(self, repeats: int = 1) -> float:
        """The time that a dwell takes from the users: its symbols, and one before each in which the surface settles."""
        return (1 + repeats) * self.symbols * self.symbol_s


def ramp(bins: np.ndarray | float, count: int) -> np.ndarray:
    """The phases over subcarriers of an echo at this range, or over symbols of one that recedes at this speed."""
    return np.exp(-2j * np.pi / count * np.multiply.outer(bins, np.arange(count) - count // 2))
