"""Whether two surfaces of one deployment take the same room."""

import numpy as np
from numpy.typing import NDArray

from isacsim.base import checks
from isacsim.base.errors import InputError
from isacsim.scene.arrays import Panel
from isacsim.scene.geometry import Hop
from isacsim.scene.motion import Floats

# In metres. Surfaces may share an edge.
_SKIN = 1e-6


def _reach(panel: Panel, directions: Floats) -> Floats:
    """How far it extends from its centre along each unit vector. It is a thin box, a little inside its edges."""
    half = np.append(np.array(panel.shape) * panel.spacing / 2 - 2 * _SKIN, _SKIN)
    return abs(directions @ panel.axes.T) @ half


def _overlap(first: Panel, second: Panel, offsets: Floats) -> NDArray[np.bool_]:
    """For each offset between their centres. By the separating axis theorem, a gap would show along one of 15 axes."""
    crossed = np.cross(first.axes[:, None], second.axes).reshape(-1, 3)
    axes = np.concatenate([first.axes, second.axes, crossed[np.linalg.norm(crossed, axis=-1) > 1e-9]])
    axes = axes / np.linalg.norm(axes, axis=-1, keepdims=True)
    return np.asarray((abs(offsets @ axes.T) < _reach(first, axes) + _reach(second, axes)).all(-1))


def check_separate(hop: Hop, numbers: tuple[int, int]) -> None:
    """Refuse two surfaces that overlap, or that face each other from within a wavelength."""
    assert hop.near.panel is not None
    assert hop.far.panel is not None
    centres = hop.near.trajectory.positions[:, 0]
    overlap = _overlap(hop.near.panel, hop.far.panel, hop.far.trajectory.positions[:, 0] - centres)
    how, times = "overlap", np.flatnonzero(overlap)
    if not len(times):
        how, times = "are within a wavelength", np.flatnonzero((hop.distance < hop.wavelength) & (hop.cosine > 0))
    for time in times[:1]:
        when = f" at {hop.times_s[time]:g} s" if hop.times_s[time] else ""
        raise InputError(
            f"Surfaces {numbers[0]} and {numbers[1]} {how} near {checks.show_point(centres[time])}{when}: move one."
        )
