"""The radar cross-sections of 3GPP TR 38.901 Release 19, clause 7.9.2.1, for targets of one scattering point.

A direction is a unit vector away from the target, in its own axes: x is ahead, y to the left, and z up.
"""

import math
from dataclasses import dataclass

import numpy as np

from isacsim.scene.motion import Floats

# Table 7.9.2.1-4, for the front, left, back, right and roof. The columns are the lobe's zenith angle and its 3 dB width
# in degrees, its width in azimuth, its peak in dBsm, and how many dB it can fall.
_VEHICLE_LOBES = np.array(
    [
        (71.75, 29.13, 40.54, 15.52, 8.45),
        (79.70, 44.42, 26.90, 20.75, 13.68),
        (79.65, 36.73, 36.32, 14.56, 7.50),
        (79.70, 44.42, 26.90, 20.75, 13.68),
        (0.0, 18.13, math.inf, 21.26, 14.19),
    ]
)
_ROOF, _ROOF_DEG = 4, 30
# The fluctuation is clipped so many deviations above its mean.
_MOST_DEVIATIONS = 3


@dataclass(frozen=True)
class Kind:
    """One that looks the same from all sides. `deviation_db` is that of its fluctuation."""

    mean_dbsm: float
    deviation_db: float

    def dbsm(self, incident: Floats, scattered: Floats) -> Floats:
        """Without the fluctuation, for directions [..., 3] to the transmitter and to the receiver."""
        return self.mean_dbsm - 3 * np.sin(_half_angle(incident, scattered))

    def fluctuation_db(self, gaussians: Floats) -> Floats:
        """From unit Gaussians. Its linear mean is 1, but for the clipping."""
        deviation = self.deviation_db
        return deviation * np.minimum(gaussians, _MOST_DEVIATIONS) - deviation**2 * math.log(10) / 20


class Vehicle(Kind):
    """It has a lobe on each side, and one on the roof. The bisector of the two directions picks one."""

    def dbsm(self, incident: Floats, scattered: Floats) -> Floats:
        x, y, z = np.moveaxis(incident + scattered, -1, 0)
        zenith, azimuth = np.degrees(np.arctan2(np.hypot(x, y), z)), np.degrees(np.arctan2(y, x))
        side, from_the_corner = np.divmod(azimuth + 45, 90)
        lobe = _VEHICLE_LOBES[np.where(zenith < _ROOF_DEG, _ROOF, side.astype(int) % 4)]
        centre, height, width, peak_dbsm, most_fall_db = np.moveaxis(lobe, -1, 0)
        fall_db = 12 * ((zenith - centre) / height) ** 2 + 12 * ((from_the_corner - 45) / width) ** 2
        half = _half_angle(incident, scattered)
        bistatic_db = 6 * np.sin(1.65 * half) - 5 * np.log10(np.cos(half).clip(1e-12))
        return peak_dbsm - np.minimum(fall_db + bistatic_db, most_fall_db)


def _half_angle(incident: Floats, scattered: Floats) -> Floats:
    """Half of the bistatic angle."""
    return np.arctan2(np.linalg.norm(incident - scattered, axis=-1), np.linalg.norm(incident + scattered, axis=-1))


KINDS = {"small_uav": Kind(-12.81, 3.74), "human": Kind(-1.37, 3.94), "vehicle": Vehicle(11.25, 3.41)}
