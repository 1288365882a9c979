"""The layout and orientation of a uniform planar array."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from isacsim.base import checks, limits
from isacsim.base.checks import Coordinates
from isacsim.base.errors import InputError
from isacsim.scene.motion import Floats


@dataclass(frozen=True)
class Panel:
    """A planar array about its centre.

    Attributes:
        shape: Elements (across, up). Element (i, j) has the index i * shape[1] + j.
        spacing: Between neighbours.
        axes: The unit vectors across, up and normal, as the rows of a right-handed frame.
    """

    shape: tuple[int, int]
    spacing: float
    axes: Floats

    @property
    def normal(self) -> Floats:
        return self.axes[2]

    @property
    def diagonal(self) -> float:
        """The aperture's longest dimension."""
        return self.spacing * math.hypot(*self.shape)

    def gap(self, points: np.ndarray) -> np.ndarray:
        """From points [..., 3], given relative to its centre, to the nearest point of its aperture."""
        half = np.array([*self.shape, 0]) * self.spacing / 2
        return np.linalg.norm((abs(points @ self.axes.T) - half).clip(0), axis=-1)

    def offsets(self) -> Floats:
        """From the centre to each element, [elements, 3]."""
        across, up = ((np.arange(size) - (size - 1) / 2) * self.spacing for size in self.shape)
        return (across[:, None, None] * self.axes[0] + up[None, :, None] * self.axes[1]).reshape(-1, 3)


def checked_shape(name: str, shape: Any, limit: int) -> tuple[int, int]:
    """A validated (across, up)."""
    sizes = checks.vector(name, shape, "two counts (across, up)")
    if len(sizes) != 2:
        raise InputError(f"{name} must be two counts (across, up), not {shape!r}.")
    across, up = (checks.count(f"Each count in {name}", size, limit) for size in sizes)
    limits.at_most(f"The number of elements in {name}", across * up, limit)
    return across, up


def orientation(owner: str, position: Floats, look_at: Any, up: Coordinates | None) -> Floats:
    """The axes of a panel at `position` that faces `look_at`. Up defaults to +z, or +y for a vertical normal."""
    normal = np.asarray(look_at) - position
    if np.linalg.norm(normal) < 1e-9:
        raise InputError(f"{owner} look_at is its own position, {checks.show_point(position)}: give a point in front.")
    normal = normal / np.linalg.norm(normal)
    for candidate in [(0.0, 0.0, 1.0), (0.0, 1.0, 0.0)] if up is None else [up]:
        across = np.cross(candidate, normal)
        if np.linalg.norm(across) > 1e-9 * np.linalg.norm(candidate):
            across /= np.linalg.norm(across)
            return np.stack([across, np.cross(normal, across), normal])
    raise InputError(f"{owner} up, {up}, is zero or along the direction that it faces: give one across it.")
