"""The echoes behind the detections in some maps, strongest first."""

from dataclasses import dataclass

import numpy as np

from isacsim.sensing.maps import cfar, range_doppler
from isacsim.sensing.waveform import ramp

_MOST_PEAKS = 24
# What is left of an echo once it is taken out, in power: within `_NEAR` bins of its range or speed, and elsewhere.
_NEAR, _LEFT_NEAR, _LEFT_FAR = 2.5, 10**-2.5, 1e-5
# In bins. Nearer to standing still than this, an echo's speed cannot be told from its strength.
_SLOWEST = 0.05


@dataclass(frozen=True, eq=False)
class Peak:
    """One echo. Its range and speed are in bins.

    Attributes:
        snr: Of the beams in which they were measured, after all integration.
        amplitudes: In each dwell and at each antenna, with noise of unit power.
        gain: Of that integration, in amplitude.
    """

    range: float
    speed: float
    snr: float
    amplitudes: np.ndarray
    gain: float

    @property
    def variance(self) -> float:
        """The Cramer-Rao bound on either, in bins squared."""
        return 3 / (2 * np.pi**2 * self.snr)


def _moving(speeds: np.ndarray | float, symbols: int) -> np.ndarray:
    """What removing static clutter leaves of an echo's phases over the symbols."""
    phases = ramp(np.where(abs(np.asarray(speeds)) < 1e-4, 1e-4, speeds), symbols)
    return phases - phases.mean(-1, keepdims=True)


def refine(beams: np.ndarray, speed: float, distance: float) -> tuple[float, float, float]:
    """The most likely speed and range near a cell, and the SNR there, from [beams, symbols, subcarriers]."""
    symbols, subcarriers = beams.shape[-2:]

    def along(centre: float, step: float, shapes: np.ndarray, samples: np.ndarray) -> tuple[float, float]:
        power = (abs(samples @ shapes.conj().T) ** 2).sum(0) / (abs(shapes) ** 2).sum(1)
        best = int(power[1:-1].argmax()) + 1
        before, at, after = power[best - 1 : best + 2]
        shift = np.clip((after - before) / max(4 * at - 2 * (before + after), 1e-30), -1, 1)
        return centre + step * (best - len(power) // 2 + shift), at

    for step in (0.25, 0.02):
        grid = step * np.arange(-6, 7)
        slow = _moving(speed, symbols)
        distance = along(
            distance,
            step,
            ramp(distance + grid, subcarriers),
            (slow.conj() / np.linalg.norm(slow)).astype(beams.dtype) @ beams,
        )[0]
        fast = ramp(distance, subcarriers).conj() / np.sqrt(subcarriers)
        speed, snr = along(speed, step, _moving(speed + grid, symbols), beams @ fast.astype(beams.dtype))
    return speed, distance, snr


def _apart(a: np.ndarray, b: float, count: int) -> np.ndarray:
    return abs((a - b + count / 2) % count - count / 2)


def find_peaks(echoes: np.ndarray, combiners: np.ndarray, false_alarm: float) -> tuple[list[Peak], np.ndarray]:
    """The echoes in any dwell and receiving beam, [beams, antennas]; and the maps' highest power in each cell.

    Each is taken out before the next is measured, so that a strong one does not pull a weak one.
    """
    symbols, subcarriers = echoes.shape[-2:]
    left = echoes - echoes.mean(-2, keepdims=True)
    beams = (combiners.astype(left.dtype) @ left.reshape(*left.shape[:2], -1)).reshape(-1, symbols, subcarriers)
    maps = range_doppler(beams)
    highest, passed = maps.max(0), np.where(cfar(maps, false_alarm), maps, 0).max(0)
    speeds, ranges = np.nonzero(passed)
    levels, peaks = passed[speeds, ranges], list[Peak]()
    while levels.any() and len(peaks) < _MOST_PEAKS:
        level, cell = levels.max(), (speeds[levels.argmax()], ranges[levels.argmax()])
        strong = maps[:, cell[0], cell[1]] > max(level / 8, min(8, level / 2))
        speed, distance, snr = refine(beams[strong], (cell[0] + symbols // 2) % symbols - symbols // 2, cell[1])
        speed = np.copysign(max(abs(speed), _SLOWEST), speed)
        slow, fast = _moving(speed, symbols), ramp(distance, subcarriers)
        shape = (
            (np.outer(slow, fast) / (gain := np.linalg.norm(slow) * np.sqrt(subcarriers))).astype(left.dtype).ravel()
        )
        amplitudes = left.reshape(*left.shape[:2], -1) @ shape.conj()
        if snr > level / 4:
            peaks.append(Peak((distance + 1) % subcarriers - 1, speed, snr, amplitudes.astype(complex), gain))
        in_speed, in_range = _apart(speeds, speed, symbols), _apart(ranges, distance, subcarriers)
        is_same = ((in_speed < _NEAR) & (in_range < _NEAR)) | ((speeds == cell[0]) & (ranges == cell[1]))
        levels[is_same | (levels < level * np.where(np.minimum(in_speed, in_range) < _NEAR, _LEFT_NEAR, _LEFT_FAR))] = 0
        if levels.any():
            left -= (amplitudes[..., None] * shape).reshape(left.shape)
            beams -= ((amplitudes @ combiners.T).astype(left.dtype).reshape(-1, 1) * shape).reshape(beams.shape)
    return peaks, highest
