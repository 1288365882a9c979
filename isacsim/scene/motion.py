"""Where things are at each time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isacsim.base import checks, limits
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

    Examples:
        >>> from isacsim import Target, Waypoints
        >>> car = Target(Waypoints([(20, 6, 1), (26, 6, 1), (26, 0, 1)], speed=2))  # metres, and metres per second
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


@dataclass(frozen=True)
class Drop:
    """A box in which users or targets start at a new random place in each trial, given in place of a position.

    The places are uniform over the part of the box that lies outside the blockers at time zero.

    Args:
        lower: The corner with the least x, y and z.
        upper: The opposite corner. Give both the same z for a fixed height.
        count: How many users or targets it holds.

    Examples:
        >>> from isacsim import Drop, Users
        >>> users = Users(Drop(lower=(18, -5, 1.5), upper=(30, 5, 1.5), count=4))  # corners in metres
    """

    lower: Coordinates
    upper: Coordinates
    count: int = 1

    def __post_init__(self) -> None:
        lower, upper = checks.point("Drop lower", self.lower), checks.point("Drop upper", self.upper)
        if np.greater(lower, upper).any():
            raise InputError(
                f"The Drop's region is empty: lower {checks.show_point(lower)} must not be above upper "
                f"{checks.show_point(upper)} in any of x, y and z."
            )
        checks.store(self, lower=lower, upper=upper, count=checks.count("Drop count", self.count, limits.USERS))

    def each(self) -> list["Drop"]:
        """One for each of its users or targets."""
        return [Drop(self.lower, self.upper)] * self.count


Position = Coordinates | Waypoints | Drop


@dataclass(frozen=True)
class Trajectory:
    """Some things at some times: `positions` is [times, things, 3], and `travelled` [times, things] is in metres."""

    positions: Floats
    travelled: Floats


def checked_motion(owner: str, position: Any, velocity: Any, may_drop: bool = False) -> tuple[Position, Coordinates]:
    """A validated position and velocity."""
    velocity = checks.point(f"{owner} velocity", velocity)
    if isinstance(position, Drop):
        if not may_drop:
            raise InputError(f"Only users and targets take a Drop: give the {owner} a position, or sweep over places.")
        return position, velocity
    if not isinstance(position, Waypoints):
        return checks.point(f"{owner} position", position), velocity
    if velocity != STILL:
        raise InputError(f"{owner} has both Waypoints and a velocity: give one of them.")
    return position, velocity


def start_of(position: Position) -> Floats:
    """The position at time zero."""
    return follow([(position, STILL)], np.zeros(1)).positions[0, 0]


def _route(waypoints: Waypoints) -> tuple[Floats, Floats, Floats]:
    """The points, how far along the route each lies, and when it is reached."""
    points = np.array(waypoints.points)
    along = np.concatenate([[0], np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()])
    return points, along, np.array(waypoints.times_s) if waypoints.speed is None else along / waypoints.speed


def heading(position: Position, velocity: Coordinates, times_s: Floats) -> Floats:
    """The angle from +x towards +y at which a thing moves, or last moved, or else first will: [times]."""
    steps, begun_s = np.array([velocity]), np.zeros(1)
    if isinstance(position, Waypoints):
        points, _, reached = _route(position)
        steps, begun_s = np.diff(points, axis=0), reached[:-1]
    moves = steps[:, :2].any(1)
    if not moves.any():
        return np.zeros(len(times_s))
    step = steps[moves][(np.searchsorted(begun_s[moves], times_s, "right") - 1).clip(0)]
    return np.arctan2(step[:, 1], step[:, 0])


def follow(motions: list[tuple[Position, Coordinates]], times_s: Floats) -> Trajectory:
    """The trajectory of each (position, velocity). Any `Drop` must have been replaced by its place."""
    positions, travelled = np.empty((len(times_s), len(motions), 3)), np.empty((len(times_s), len(motions)))
    for thing, (position, velocity) in enumerate(motions):
        if isinstance(position, Waypoints):
            points, along, reached = _route(position)
            positions[:, thing] = np.stack([np.interp(times_s, reached, axis) for axis in points.T], -1)
            travelled[:, thing] = np.interp(times_s, reached, along) - np.interp(0, reached, along)
        else:
            positions[:, thing] = np.asarray(position) + times_s[:, None] * np.asarray(velocity)
            travelled[:, thing] = times_s * np.linalg.norm(velocity)
    return Trajectory(positions, travelled)
