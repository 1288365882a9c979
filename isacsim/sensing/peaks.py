"""The echoes behind the detections in some maps, strongest first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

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


def _left_over(peak: Peak, level: float, speeds: ArrayLike, ranges: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """The most power that an echo of this level may leave in some cells of a map, once it is taken out."""
    in_speed, in_range = (
        abs((np.subtract(cells, own) + count / 2) % count - count / 2) < NEAR
        for cells, own, count in zip((speeds, ranges), (peak.speed, peak.range), shape[-2:], strict=True)
    )
    return level * np.select([in_speed & in_range, in_speed | in_range], [1, _LEFT_NEAR], _LEFT_FAR)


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
    hints: Sequence[Peak] = (),
) -> tuple[list[Peak], np.ndarray]:
    """The echoes in any dwell and receiving beam, [beams, antennas]; and the maps' highest power in each cell.

    Each is taken out before the next is measured, so that a strong one does not pull a weak one.

    Args:
        profile: The amplitude that an echo should have on each subcarrier, at a mean power of 1.
        hints: Echoes that are known from elsewhere. Their amplitudes are measured even if they pass no threshold.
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
            several = resolved(shapes, beams[_strong(around.max((1, 2)), level / 8)], cell, snr, false_alarm)
            left_over = (
                _left_over(peak, peak.snr, *each, echoes.shape) / own for peak in peaks for each, own in several.items()
            )
            snrs = several if max(left_over, default=0) < 1 else snrs
        found, factors = _peaks_at(snrs, shapes, left)
        peaks += found if snr > level / 4 else []
        for peak in found:
            levels[levels <= _left_over(peak, level, speeds, ranges, echoes.shape)] = 0
        if levels.any() or hints:
            each_shape = shapes.of(list(snrs))
            left -= (factors @ each_shape).reshape(left.shape)
            beams -= ((combiners @ factors) @ each_shape).reshape(beams.shape)
    for hint in hints:
        if all(max(abs(peak.speed - hint.speed), abs(peak.range - hint.range)) > 1 for peak in peaks):
            peaks += _peaks_at({Cell(hint.speed, hint.range): hint.snr}, shapes, left)[0]
    return peaks, highest
