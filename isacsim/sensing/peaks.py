"""The echoes behind the detections in some maps, strongest first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from isacsim.sensing.echo_fits import NEAR, Cell, Shapes, refined, resolved
from isacsim.sensing.maps import cfar, range_doppler

_MOST_PEAKS = 24
# What is left of an echo once it is taken out, in power: within `NEAR` bins of its range or speed, and elsewhere.
_LEFT_NEAR, _LEFT_FAR = 10**-2.5, 1e-5


@dataclass(frozen=True, eq=False)
class Peak:
    """One echo. Its range and speed are in bins.

    Attributes:
        snr: Of the beams in which they were measured, after all integration.
        amplitudes: In each dwell and at each antenna, with noise of unit power.
        gain: Of that integration, in amplitude.
        is_crowded: Whether it had to be told from another beside it.
    """

    range: float
    speed: float
    snr: float
    amplitudes: np.ndarray
    gain: float
    is_crowded: bool = False

    @property
    def variance(self) -> float:
        """The Cramer-Rao bound on either, in bins squared."""
        return 3 / (2 * np.pi**2 * self.snr)


def _apart(a: np.ndarray | float, b: float, count: int) -> np.ndarray:
    return np.abs((a - b + count / 2) % count - count / 2)


def _peaks_at(snrs: Mapping[Cell, float], shapes: Shapes, left: np.ndarray) -> tuple[list[Peak], np.ndarray]:
    """By least squares on [dwells, antennas, symbols, subcarriers]; and the factors on their shapes."""
    each = shapes.of(list(snrs))
    inverse = np.linalg.inv(each.astype(complex) @ each.conj().T)
    factors, gains = left.reshape(*left.shape[:2], -1) @ each.conj().T @ inverse, inverse.diagonal().real ** -0.5
    peaks = [
        Peak(
            (cell.range + 1) % left.shape[-1] - 1, cell.speed, snr, factors[..., n] * gains[n], gains[n], len(snrs) > 1
        )
        for n, (cell, snr) in enumerate(snrs.items())
    ]
    return peaks, factors.astype(left.dtype)


def _strong(levels: np.ndarray, level: float) -> np.ndarray:
    """The beams that add to an echo more than noise."""
    return levels > max(level / 8, min(8, level / 2))


def find_peaks(
    echoes: np.ndarray,
    combiners: np.ndarray,
    false_alarm: float,
    profile: np.ndarray | None = None,
    hints: Sequence[Cell] = (),
) -> tuple[list[Peak], np.ndarray]:
    """The echoes in any dwell and receiving beam, [beams, antennas]; and the maps' highest power in each cell.

    Each is taken out before the next is measured, so that a strong one does not pull a weak one.

    Args:
        profile: The amplitude that an echo should have on each subcarrier, at a mean power of 1.
        hints: Where an echo is known to be. It is measured there even if it passes no threshold.
    """
    symbols, subcarriers = echoes.shape[-2:]
    shapes = Shapes(symbols, np.ones(subcarriers) if profile is None else profile)
    left, combiners = echoes - echoes.mean(-2, keepdims=True), combiners.astype(echoes.dtype)
    beams = (combiners @ left.reshape(*left.shape[:2], -1)).reshape(-1, symbols, subcarriers)
    maps = range_doppler(beams)
    highest, passed = maps.max(0), np.where(cfar(maps, false_alarm), maps, 0).max(0)
    speeds, ranges = np.nonzero(passed)
    levels, peaks = passed[speeds, ranges], list[Peak]()
    while levels.any() and len(peaks) < _MOST_PEAKS:
        best = levels.argmax()
        level, row, column, levels[best] = levels[best], speeds[best], ranges[best], 0
        start = Cell((row + symbols // 2) % symbols - symbols // 2, column)
        cell, snr = refined(shapes, beams[_strong(maps[:, row, column], level)], start)
        snrs = {cell: snr}
        if snr > level / 4:
            around = maps[:, (row + np.arange(-2, 3)[:, None]) % symbols, (column + np.arange(-2, 3)) % subcarriers]
            snrs = resolved(shapes, beams[_strong(around.max((1, 2)), level / 8)], cell, snr, false_alarm)
        found, factors = _peaks_at(snrs, shapes, left)
        peaks += found if snr > level / 4 else []
        for each in snrs:
            apart = _apart(speeds, each.speed, symbols), _apart(ranges, each.range, subcarriers)
            is_left_over = levels < level * np.where(np.minimum(*apart) < NEAR, _LEFT_NEAR, _LEFT_FAR)
            levels[is_left_over | (np.maximum(*apart) < NEAR)] = 0
        if levels.any() or hints:
            each_shape = shapes.of(list(snrs))
            left -= (factors @ each_shape).reshape(left.shape)
            beams -= ((combiners @ factors) @ each_shape).reshape(beams.shape)
    for hint in hints:
        if all(max(abs(peak.speed - hint.speed), abs(peak.range - hint.range)) > 1 for peak in peaks):
            # Its range and speed are not measured here.
            peaks += _peaks_at({hint: 1.0}, shapes, left)[0]
    return peaks, highest
