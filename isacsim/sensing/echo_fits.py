"""The most likely range and speed of an echo, in bins, alone or beside others that a map cannot tell it from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from isacsim.sensing.waveform import ramp

_GRID = np.arange(-6, 7)
# The steps of that grid, in bins: for one echo, and then for each of several in turn.
_STEPS, _JOINT_STEPS = (0.25, 0.02), (0.2, 0.1, 0.05, 0.02, 0.02)
# In bins. Nearer to standing still than this, an echo's speed cannot be told from its strength.
_SLOWEST = 0.05
# A further echo lies within so many bins. It has at least this share of the power, and differs so much in speed: an
# imperfect filter spreads one echo over the ranges beside it, but not over the speeds.
NEAR, _LEAST_SHARE, _LEAST_APART = 2.5, 0.01, 0.5
_MOST_TOGETHER, _WIDE_STEP = 3, NEAR / _GRID[-2]


class Cell(NamedTuple):
    """A place in a range-Doppler map, between its bins."""

    speed: float
    range: float


@dataclass(frozen=True, eq=False)
class Shapes:
    """What echoes look like in [symbols, subcarriers], once static clutter is removed.

    Attributes:
        profile: Their amplitude on each subcarrier, at a mean power of 1.
    """

    symbols: int
    profile: np.ndarray

    def _slow(self, speeds: np.ndarray | float) -> np.ndarray:
        phases = ramp(np.where(abs(np.asarray(speeds)) < 1e-4, 1e-4, speeds), self.symbols)
        return phases - phases.mean(-1, keepdims=True)

    def of(self, cells: Sequence[Cell]) -> np.ndarray:
        """At unit amplitude, [cells, symbols x subcarriers]."""
        speeds, ranges = np.transpose(cells)
        fast = ramp(ranges, len(self.profile)) * self.profile
        return (self._slow(speeds)[:, :, None] * fast[:, None]).reshape(len(cells), -1).astype(np.complex64)

    def best_near(self, beams: np.ndarray, centre: Cell, step: float, others: Sequence[Cell]) -> tuple[Cell, float]:
        """The cell that explains most of what the others cannot, of [beams, symbols, subcarriers]; and that power."""
        slow, fast = self._slow(centre.speed + step * _GRID), ramp(centre.range + step * _GRID, len(self.profile))
        slow = (slow.conj() / np.linalg.norm(slow, axis=1, keepdims=True)).astype(beams.dtype)
        fast = (fast.conj() * self.profile / np.sqrt(len(self.profile))).astype(beams.dtype).T
        matched, own = slow @ beams @ fast, 1.0
        if others:
            basis = np.linalg.qr(self.of(others).T)[0].T
            overlaps = slow @ basis.reshape(-1, *beams.shape[1:]) @ fast
            matched -= np.tensordot(beams.reshape(len(beams), -1) @ basis.conj().T, overlaps, 1)
            own = (1 - (abs(overlaps) ** 2).sum(0)).clip(0.01)
        power = (abs(matched).astype(float) ** 2).sum(0) / own
        row, column = np.add(np.unravel_index(power[1:-1, 1:-1].argmax(), (len(_GRID) - 2,) * 2), 1)
        speed = centre.speed + step * (_GRID[row] + _vertex(*power[row - 1 : row + 2, column]))
        distance = centre.range + step * (_GRID[column] + _vertex(*power[row, column - 1 : column + 2]))
        return Cell(np.copysign(max(abs(speed), _SLOWEST), speed), distance), power[row, column]


def _vertex(before: float, at: float, after: float) -> float:
    """Of the parabola through three values one step apart."""
    return np.clip((after - before) / max(4 * at - 2 * (before + after), 1e-30), -1, 1)


def refined(shapes: Shapes, beams: np.ndarray, cell: Cell) -> tuple[Cell, float]:
    """The most likely place of one echo near a cell, and its SNR."""
    for step in _STEPS:
        cell, snr = shapes.best_near(beams, cell, step, ())
    return cell, snr


def resolved(shapes: Shapes, beams: np.ndarray, first: Cell, snr: float, false_alarm: float) -> dict[Cell, float]:
    """That echo and any others beside it, each with the SNR that the rest leave it. It is by alternating projection."""
    found, of_noise = {first: snr}, scipy.special.gammainccinv(len(beams), false_alarm / 10)
    for _ in range(_MOST_TOGETHER - 1):
        cells = list(found)
        further, power = shapes.best_near(beams, first, _WIDE_STEP, cells)
        if power < max(of_noise, _LEAST_SHARE * max(found.values())):
            break
        # What was found may be the sidelobe of an echo that lies further out.
        further = shapes.best_near(beams, further, _WIDE_STEP, cells)[0]
        cells, snrs = [*cells, further], [0.0] * (len(cells) + 1)
        for step in _JOINT_STEPS:
            for n in reversed(range(len(cells))):
                cells[n], snrs[n] = shapes.best_near(beams, cells[n], step, cells[:n] + cells[n + 1 :])
        # An earlier one may turn out to be a sidelobe of the further one.
        least = max(of_noise, _LEAST_SHARE * max(snrs))
        if snrs[-1] < least or np.diff(sorted(cell.speed for cell in cells)).min() < _LEAST_APART:
            break
        found = {cell: own for cell, own in zip(cells, snrs, strict=True) if own >= least}
    return found
