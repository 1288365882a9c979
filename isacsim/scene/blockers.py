"""Boxes that attenuate the links which cross them."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import NDArray

from isacsim.base import checks
from isacsim.base.checks import Coordinates
from isacsim.base.errors import InputError
from isacsim.scene.motion import STILL, Floats, Position, checked_motion, follow, start_of

# A link must enter a box by more than this, in metres, so that a node can be mounted on its wall.
_SKIN = 1e-9


@dataclass(frozen=True)
class Blocker:
    """A building or a wall, which weakens every link that crosses it.

    It is a box with edges along the axes, and may have no thickness. Corners are in metres, and `velocity` is in
    metres per second.

    Args:
        lower: The corner with the least x, y and z. `Waypoints` here carry the whole box along.
        upper: The opposite corner, at time zero.
        loss_db: What a link loses by crossing it; opaque by default.

    Examples:
        >>> from isacsim import Blocker
        >>> building = Blocker(lower=(10, -3, 0), upper=(16, 3, 15), loss_db=50)
    """

    lower: Position
    upper: Coordinates
    loss_db: float = math.inf
    _: KW_ONLY
    velocity: Coordinates = STILL

    def __post_init__(self) -> None:
        lower, velocity = checked_motion("Blocker", self.lower, self.velocity)
        upper = checks.point("Blocker upper", self.upper)
        if (start_of(lower) > upper).any() or (start_of(lower) == upper).sum() > 1:
            raise InputError(
                f"Blocker lower {checks.show_point(start_of(lower))} must be below upper {checks.show_point(upper)} "
                "in each of x, y and z. A thin wall may be level with it in one."
            )
        checks.store(self, lower=lower, upper=upper, velocity=velocity)
        if checks.single(self.loss_db) == math.inf:
            checks.store(self, loss_db=math.inf)
        else:
            checks.store(self, loss_db=checks.number("Blocker loss_db", self.loss_db, 0))


def corners(blocker: Blocker, times_s: Floats) -> tuple[Floats, Floats]:
    """The lower and upper corner at each time, [times, 1, 3]."""
    lower = follow([(blocker.lower, blocker.velocity)], times_s).positions
    return lower, lower + (np.asarray(blocker.upper) - start_of(blocker.lower))


def crosses(blocker: Blocker, start: Floats, end: Floats, times_s: Floats) -> NDArray[np.bool_]:
    """Whether each segment, with ends [times, links, 3], passes through the box."""
    lower, upper = corners(blocker, times_s)
    run = end - start
    run = np.where(np.abs(run) < 1e-200, 1e-200, run)
    to_lower, to_upper = (lower + _SKIN - start) / run, (upper - _SKIN - start) / run
    enter, leave = np.minimum(to_lower, to_upper).max(-1), np.maximum(to_lower, to_upper).min(-1)
    on_thin_wall = (upper - lower < 2 * _SKIN) & (np.minimum(abs(start - lower), abs(end - lower)) <= 2 * _SKIN)
    return (np.maximum(enter, 0) < np.minimum(leave, 1)) & ~on_thin_wall.any(-1)


def encloses(blocker: Blocker, points: Floats, times_s: Floats) -> NDArray[np.bool_]:
    """Whether each point, [times, points, 3], lies inside the box and not on its wall."""
    lower, upper = corners(blocker, times_s)
    return np.minimum(points - lower, upper - points).min(-1) > _SKIN


def blockage_db(blockers: Sequence[Blocker], start: Floats, end: Floats, times_s: Floats) -> Floats:
    """The summed loss of the boxes that each segment crosses, [times, links]."""
    loss = np.zeros(np.broadcast_shapes(start.shape, end.shape)[:-1])
    for blocker in blockers:
        loss[crosses(blocker, start, end, times_s)] += blocker.loss_db
    return loss
