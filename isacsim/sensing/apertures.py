"""The DFBS's array and the surface as the radar knows them. A direction is its two cosines, across and up."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isacsim.scene.arrays import Panel

# Where an array cannot tell a target's height, it is taken for this, in metres.
GROUND_M = 1.5
# In beamwidths: between the directions that are tried, and the error that imperfect patterns leave at any SNR.
_GRID, _FLOOR = 0.2, 0.01


@dataclass(frozen=True, eq=False)
class Aperture:
    """An array that stands at `centre`."""

    centre: np.ndarray
    panel: Panel
    wavelength: float

    @cached_property
    def resolves(self) -> np.ndarray:
        """Whether it can tell each cosine."""
        return np.array(self.panel.shape) > 1

    @cached_property
    def beamwidths(self) -> np.ndarray:
        """From the peak to the first null, in each cosine."""
        return np.minimum(self.wavelength / (np.array(self.panel.shape) * self.panel.spacing), 1)

    @cached_property
    def _offsets(self) -> np.ndarray:
        return self.panel.offsets() @ self.panel.axes[:2].T

    def steering(self, cosines: np.ndarray, range_m: float | np.ndarray = np.inf) -> np.ndarray:
        """The phases of its elements towards directions [..., 2], focused at that range: [..., elements]."""
        lead = cosines @ self._offsets.T
        curve = ((self._offsets**2).sum(1) - lead**2) / (2 * np.maximum(range_m, self.panel.diagonal))
        return np.exp(2j * np.pi / self.wavelength * (lead - curve))

    def directions(self, step: float, shift: float = 0) -> np.ndarray:
        """A grid over the space in front, `step` beamwidths apart and moved by `shift` steps: [directions, 2]."""
        counts = np.ceil(1 / (step * self.beamwidths)) * self.resolves
        across, up = (
            (np.arange(-n, n + 1) + shift * (n > 0)) * step * width
            for n, width in zip(counts, self.beamwidths, strict=True)
        )
        grid = np.stack(np.meshgrid(across, up, indexing="ij"), -1).reshape(-1, 2)
        return grid[(grid**2).sum(1) <= 1]

    @cached_property
    def grid(self) -> tuple[np.ndarray, np.ndarray]:
        """The directions that `fit` tries, and the steering towards them."""
        cosines = self.directions(_GRID)
        return cosines, self.steering(cosines).astype(np.complex64)

    def view(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """The range of a point, and the unit vector towards it."""
        distance = max(float(np.linalg.norm(position - self.centre)), 1e-6)
        return distance, (position - self.centre) / distance

    def locate(self, range_m: float, cosines: np.ndarray) -> np.ndarray:
        """The point in front at this range and direction. A line of elements takes the one nearest to the ground."""
        known = cosines * self.resolves
        known = known / max(float(np.linalg.norm(known)), 1)
        options = known + np.linspace(-1, 1, 401)[:, None] * ~self.resolves * np.sqrt(max(1 - known @ known, 0))
        points = (
            self.centre
            + range_m * np.column_stack([options, np.sqrt((1 - (options**2).sum(1)).clip(0))]) @ self.panel.axes
        )
        return points[abs(points[:, 2] - GROUND_M).argmin()]


@dataclass(frozen=True, eq=False)
class Fit:
    """A direction with its covariance; the power that it explains; and the factor on its signature."""

    cosines: np.ndarray
    covariance: np.ndarray
    power: float
    amplitude: float


def fit(aperture: Aperture, signature: Callable[[np.ndarray], np.ndarray], seen: np.ndarray, range_m: float) -> Fit:
    """The most likely direction, from amplitudes with noise of unit power and what each steering vector would give."""

    def explained(steering: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expected = signature(steering)
        energy = (abs(expected) ** 2).sum(-1).astype(float) + 1e-300
        return abs(expected.conj() @ seen) ** 2 / energy, energy

    cosines, steering = aperture.grid
    if range_m < 2 * aperture.panel.diagonal**2 / aperture.wavelength:
        steering = steering * aperture.steering(np.zeros(2), range_m).astype(steering.dtype)
    power, energy = explained(steering)
    # The grid itself misses some of a strong echo. An echo is more likely to come through a strong lobe.
    belief = (power - power.max()) / (1 + 0.03 * power.max()) + np.log(energy / energy.max() + 1e-30)
    best, widths = cosines[belief.argmax()], aperture.beamwidths * aperture.resolves
    weights, offsets = np.exp(belief - belief.max()), cosines - best
    elsewhere = (abs(offsets) > aperture.beamwidths / 2).any(1) * weights / weights.sum()
    stencil = np.stack(np.meshgrid(*[np.arange(-3, 4)] * 2, indexing="ij"), -1).reshape(-1, 2) * widths
    for step in (_GRID / 2, _GRID / 8, _GRID / 32):
        near = best + step * stencil
        best = near[explained(aperture.steering(near, range_m))[0].argmax()]
    # The Fisher information: how the signature changes with each cosine, apart from what its amplitude can mimic.
    at, *moved = signature(aperture.steering(best + 1e-4 * np.vstack([np.zeros(2), np.eye(2)]), range_m))
    scale = np.linalg.norm(at) + 1e-150
    slopes = (np.array(moved) - at) / (1e-4 * scale)
    slopes -= np.outer(slopes @ at.conj(), at) / scale**2
    found = abs(at.conj() @ seen) / scale
    information = 2 * found**2 * (slopes @ slopes.conj().T).real + np.diag(aperture.beamwidths**-2)
    covariance = np.linalg.inv(information) + np.diag(_FLOOR * widths) ** 2 + (offsets.T * elsewhere) @ offsets
    return Fit(best, covariance, found**2, found / scale)
