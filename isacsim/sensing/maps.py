"""Range-Doppler maps, and the cells in them that stand above their surroundings."""

import numpy as np
import scipy

# Hann's window leaves cells this far apart independent.
_STRIDE = 3
# Training cells to each side of the one under test, in speed and in range.
_REACH = (2, 5)


def hann(count: int) -> np.ndarray:
    return (np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2).astype(np.float32)


def range_doppler(echoes: np.ndarray) -> np.ndarray:
    """The power in each cell over the noise's, [..., speeds, ranges], from [..., symbols, subcarriers].

    Whatever stands still is removed, which leaves the row of zero speed empty.
    """
    slow, fast = hann(echoes.shape[-2]), hann(echoes.shape[-1])
    moving = echoes - (slow / slow.sum() @ echoes)[..., None, :]
    spectrum = scipy.fft.ifft2(moving * (slow[:, None] * fast), norm="forward", overwrite_x=True)
    # The removal takes some noise from the rows beside zero speed too.
    rows = scipy.fft.ifft(np.diag(slow) - np.outer(slow, slow) / slow.sum(), axis=0, norm="forward")
    noise = (abs(rows) ** 2).sum(1) * (fast @ fast)
    noise[0] = np.inf
    return (spectrum.real**2 + spectrum.imag**2) / noise[:, None]


def _training_sum(cells: np.ndarray) -> np.ndarray:
    total = cells
    for axis, most in zip((-2, -1), _REACH, strict=True):
        reach = min(most, (cells.shape[axis] // _STRIDE - 1) // 2)
        total = sum((np.roll(total, _STRIDE * n, axis) for n in range(-reach, reach + 1) if n), total)
    return total - cells


def training_cells(shape: tuple[int, ...]) -> np.ndarray:
    """How many cells the noise about each is estimated from, [speeds, ranges]."""
    used = np.ones(shape[-2:])
    used[0] = 0
    return _training_sum(used)


def cfar(power: np.ndarray, false_alarm: float) -> np.ndarray:
    """Cell-averaging CFAR: the cells that pass a threshold which noise of any level passes with this probability."""
    factor = (false_alarm ** (-1 / training_cells(power.shape)) - 1).astype(power.dtype)
    return power > factor * _training_sum(power).clip(0)
