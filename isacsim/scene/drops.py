"""Random places within the region of a `Drop`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from isacsim.base import checks
from isacsim.base.checks import Coordinates
from isacsim.base.errors import InputError
from isacsim.scene.blockers import Blocker, encloses
from isacsim.scene.motion import Drop, Floats

# A region is probed at so many places, of which so many must be free.
_PROBES, _LEAST_FREE = 4096, 4
_TRIES_AT_ONCE = 16
# A place on a blocker's floor is inside it, and one on its roof is not.
_LIFT_M = (0, 0, 1e-6)


def _free(blockers: Sequence[Blocker], places: Floats) -> NDArray[np.bool_]:
    is_free = np.ones(len(places), bool)
    for blocker in blockers:
        is_free &= ~encloses(blocker, places[None] + _LIFT_M, np.zeros(1))[0]
    return is_free


def _named(drop: Drop) -> str:
    return f"The Drop from {checks.show_point(drop.lower)} to {checks.show_point(drop.upper)}"


def check_room(drop: Drop, blockers: Sequence[Blocker]) -> None:
    """Refuse a region in which next to no place is free."""
    probes = np.random.default_rng(0).uniform(drop.lower, drop.upper, (_PROBES, 3))
    if _free(blockers, probes).sum() < _LEAST_FREE:
        raise InputError(f"{_named(drop)} lies inside blockers, wholly or all but 0.1%: move it, or make it larger.")


def check_clear(drop: Drop, array: str, centre: Floats, clearance_m: float) -> None:
    """Refuse a region that comes so near to an array that some trial could have no valid link."""
    if np.linalg.norm(np.clip(centre, drop.lower, drop.upper) - centre) < clearance_m:
        raise InputError(
            f"{_named(drop)} comes within {clearance_m:.2g} m of the {array} at {checks.show_point(centre)}, where no "
            "path-loss law holds: move it, or give it another height."
        )


def place_in(drop: Drop, blockers: Sequence[Blocker], rng: np.random.Generator) -> Coordinates:
    """By rejection, for a region that has passed `check_room`."""
    while True:
        places = rng.uniform(drop.lower, drop.upper, (_TRIES_AT_ONCE, 3))
        for x, y, z in places[_free(blockers, places)].tolist():
            return x, y, z
