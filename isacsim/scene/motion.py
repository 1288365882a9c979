"""Where things are at each time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isacsim.base import checks
from isacsim.base.checks import Coordinates
from isacsim.base.errors import InputError

Floats = NDArray[np.float64]
STILL: Coordinates = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Waypoints:
    """Straight legs through `points`, given in place of a position. It waits at the first and stays at the last.

    Args:
        points: Two or more (x, y, z).
        speed: A constant speed, starting at time zero.
        times_s: Or the rising times at which the points are reached.
    """

    points: Any
    speed: float | None = None
    times_s: Any = None

    def __post_init__(self) -> None:
        points = tuple(
            checks.point("a waypoint", p) for p in checks.sequence("Waypoints points", self.points, "points")
        )
        if len(points) < 2:
            raise InputError("Waypoints needs at least two points: for a thing that stands still, give its position.")
        if (self.speed is None) == (self.times_s is None):
            raise InputError("Waypoints needs either speed or times_s, and not both.")
        checks.store(self, points=points)
        if self.speed is not None:
            checks.store(self, speed=checks.positive("Waypoints speed", self.speed))
            return
        times = checks.vector("Waypoints times_s", self.times_s, "times")
        times = tuple(checks.number("Each of Waypoints times_s", t) for t in times)
        if len(times) != len(points):
            raise InputError(f"Waypoints has {len(points)} points but {len(times)} times_s: give one time for each.")
        if min(np.diff(times)) <= 0:
            raise InputError(f"Waypoints times_s must rise, not {times}.")
        checks.store(self, times_s=times)


Position = Coordinates | Waypoints


@dataclass(frozen=True)
class Trajectory:
    """Some things at some times: `positions` is [times, things, 3], and `travelled` [times, things] is in metres."""

    positions: Floats
    travelled: Floats


def checked_motion(owner: str, position: Any, velocity: Any) -> tuple[Position, Coordinates]:
    """A validated position and velocity."""
    velocity = checks.point(f"{owner} velocity", velocity)
    if not isinstance(position, Waypoints):
        return checks.point(f"{owner} position", position), velocity
    if velocity != STILL:
        raise InputError(f"{owner} has both Waypoints and a velocity: give one of them.")
    return position, velocity


def start_of(position: Position) -> Floats:
    """The position at time zero."""
    return follow([(position, STILL)], np.zeros(1)).positions[0, 0]


def follow(motions: list[tuple[Position, Coordinates]], times_s: Floats) -> Trajectory:
    """The trajectory of each (position, velocity)."""
    positions, travelled = np.empty((len(times_s), len(motions), 3)), np.empty((len(times_s), len(motions)))
    for thing, (position, velocity) in enumerate(motions):
        if isinstance(position, Waypoints):
            points = np.array(position.points)
            along = np.concatenate([[0], np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()])
            reached = position.times_s if position.speed is None else along / position.speed
            positions[:, thing] = np.stack([np.interp(times_s, reached, axis) for axis in points.T], -1)
            travelled[:, thing] = np.interp(times_s, reached, along) - np.interp(0, reached, along)
        else:
            positions[:, thing] = np.asarray(position) + times_s[:, None] * np.asarray(velocity)
            travelled[:, thing] = times_s * np.linalg.norm(velocity)
    return Trajectory(positions, travelled)
