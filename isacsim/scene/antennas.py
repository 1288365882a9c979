"""The patterns of the antennas at the DFBS and at the users."""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from isacsim.base import checks
from isacsim.base.errors import InputError, Notice
from isacsim.base.tracebacks import describe_failure
from isacsim.base.units import from_db
from isacsim.scene.motion import Floats

# "38.901", "cosine", or a function from the azimuth and the elevation in degrees to the gain in dBi.
Pattern = str | Callable[[Any, Any], Any] | None

# A cosine pattern of this gain is flat over the half-space in front.
_LEAST_COSINE_DBI = 10 * math.log10(2)
_MOST_DBI = 100
# How far the mean gain, as a grid of one degree finds it, may lie above 1.
_SLACK = 1.02


@dataclass(frozen=True)
class Antenna:
    """One with a pattern. Azimuth runs from the broadside along the array's across axis, and elevation along its up."""

    owner: str
    pattern: str | Callable[[Any, Any], Any]
    gain_dbi: float

    def gain(self, directions: Floats) -> Floats:
        """Linear, and over `gain_dbi`, towards unit vectors (across, up, normal), [..., 3]."""
        across, up, normal = np.moveaxis(directions, -1, 0)
        if self.pattern == "cosine":
            return np.where(normal > 0, normal.clip(0, 1) ** (from_db(self.gain_dbi) / 2 - 1), 0)
        azimuth, elevation = np.degrees([np.arctan2(across, normal), np.arctan2(up, np.hypot(across, normal))])
        return 10 ** (self._gains_dbi(azimuth, elevation) / 10)

    def _gains_dbi(self, azimuth_deg: Floats, elevation_deg: Floats) -> Floats:
        if isinstance(self.pattern, str):
            # TR 38.901, Table 7.3-1.
            return 8 - np.minimum(12 * (azimuth_deg / 65) ** 2 + 12 * (elevation_deg / 65) ** 2, 30)
        try:
            gains = _evaluated(self.pattern, azimuth_deg, elevation_deg)
        except Exception as error:
            raise InputError(
                f"{self.owner} pattern must take (azimuth_deg, elevation_deg), and return a real gain in dBi. "
                f"{describe_failure(error)}"
            ) from error
        # Minus infinity is a null.
        if (is_bad := ~(gains <= _MOST_DBI)).any():
            raise InputError(
                f"{self.owner} pattern gives {gains[is_bad][0]:g} dBi at an azimuth of {azimuth_deg[is_bad][0]:.4g} "
                f"and an elevation of {elevation_deg[is_bad][0]:.4g} degrees: it must be finite and at most "
                f"{_MOST_DBI} dBi, or else -inf for no radiation."
            )
        return gains

    def mean_gain(self) -> float:
        """Over the sphere: the power that it radiates, over the power that it is fed."""
        directions = _sphere()
        areas = np.hypot(directions[..., 0], directions[..., 2])
        return from_db(self.gain_dbi) * float(np.average(self.gain(directions), weights=areas))

    def notices(self) -> Iterator[Notice]:
        if not callable(self.pattern):
            return
        gains, kind = self.gain(_sphere()), f"{self.owner} pattern"
        if gains.max() > gains.min() >= 1:
            yield Notice(kind, f"{kind} is never below 0 dBi. If its values are ratios, return 10 * log10 of them.")
        elif (mean := self.mean_gain()) > _SLACK:
            yield Notice(
                kind,
                f"{kind} radiates {mean:.3g} times the power that it is fed, which no passive antenna can do. If it "
                f"takes degrees and gives dBi, lower it by {10 * math.log10(mean):.2g} dB.",
            )


def _evaluated(function: Callable[[Any, Any], Any], azimuth_deg: Floats, elevation_deg: Floats) -> Floats:
    """A function that cannot take arrays, or that reduces them, is called for one direction at a time."""
    with np.errstate(all="ignore"):
        try:
            gains = np.asarray(function(azimuth_deg.copy(), elevation_deg.copy()))
        except (TypeError, ValueError):
            gains = None
        if gains is None or gains.shape != azimuth_deg.shape:
            pairs = zip(azimuth_deg.ravel().tolist(), elevation_deg.ravel().tolist(), strict=True)
            gains = np.reshape([function(*pair) for pair in pairs], azimuth_deg.shape)
    if gains.size and gains.dtype.kind not in "iuf":
        raise TypeError(f"It returned {gains.item(0)!r}.")
    return gains.astype(float)


def _sphere() -> Floats:
    """A unit vector for each degree of elevation and of azimuth, [180, 360, 3]."""
    azimuth, elevation = np.radians(np.meshgrid(np.arange(-179.5, 180), np.arange(-89.5, 90)))
    level = np.cos(elevation)
    return np.stack([level * np.sin(azimuth), np.sin(elevation), level * np.cos(azimuth)], -1)


def checked_pattern(owner: str, pattern: Any, gain_dbi: float) -> Pattern:
    """A validated pattern, for antennas with this `gain_dbi`."""
    if pattern is None:
        return None
    if callable(pattern) and not isinstance(pattern, Hashable):
        raise InputError(f"{owner} pattern must be hashable: use a function, or a dataclass with frozen=True.")
    if not callable(pattern):
        if not isinstance(pattern, str):
            raise InputError(f"{owner} pattern must be '38.901', 'cosine' or a function, not {pattern!r}.")
        pattern = checks.option(f"{owner} pattern", pattern, ("38.901", "cosine"))
    if pattern == "cosine" and gain_dbi < _LEAST_COSINE_DBI:
        raise InputError(
            f"{owner} pattern 'cosine' has its peak at gain_dbi, which is {gain_dbi:g}: give at least 3.02, the gain "
            "of an antenna that fills the half-space in front."
        )
    if pattern != "cosine" and gain_dbi:
        raise InputError(f"{owner} pattern holds the antenna's whole gain: leave gain_dbi out, or use 'cosine'.")
    if callable(pattern):
        _try_everywhere(Antenna(owner, pattern, gain_dbi))
    return pattern


def _try_everywhere(antenna: Antenna) -> None:
    directions, some = _sphere(), (slice(60, 130, 23), slice(100, 140, 13))
    if not np.allclose(antenna.gain(directions)[some], antenna.gain(directions[some]), 1e-4, 0):
        raise InputError(
            f"{antenna.owner} pattern gives one direction a gain that depends on the others: treat each entry of its "
            "arrays alone, with no max or sum over them."
        )
