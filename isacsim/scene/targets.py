"""What the radar looks for."""

from dataclasses import dataclass, replace

from isacsim.base import checks
from isacsim.base.checks import Coordinates
from isacsim.base.errors import InputError
from isacsim.scene.cross_sections import KINDS
from isacsim.scene.motion import STILL, Drop, Position, checked_motion


class _Default(float):
    """A number that the user did not give."""


_RCS_DBSM = _Default(0)


@dataclass(frozen=True, repr=False)
class Target:
    """A point that the radar is to detect.

    Its reflectivity alpha follows from its radar cross-section: |alpha|^2 = 4 pi RCS / wavelength^2.

    Args:
        position: (x, y, z), `Waypoints`, or a `Drop`, which makes as many such targets as its count.
        velocity: Constant, in metres per second.
        rcs_dbsm: Radar cross-section, which is then the same in all directions and frames.
        kind: In place of that, "small_uav", "human" or "vehicle", from 3GPP TR 38.901 Release 19. The cross-section
            then depends on the aspect, and fluctuates from frame to frame. A vehicle faces the way that it moves, or
            along +x if it never does.

    Examples:
        >>> from isacsim import Target
        >>> car = Target(position=(28, 4, 1), velocity=(-2, 0, 0), rcs_dbsm=10)
        >>> walker = Target(position=(20, 6, 1), kind="human")
    """

    position: Position
    velocity: Coordinates = STILL
    rcs_dbsm: float = _RCS_DBSM
    kind: str | None = None

    def __post_init__(self) -> None:
        position, velocity = checked_motion("Target", self.position, self.velocity, may_drop=True)
        checks.store(self, position=position, velocity=velocity)
        if self.kind is not None:
            checks.store(self, kind=checks.option("Target kind", self.kind, KINDS))
        if isinstance(self.rcs_dbsm, _Default):
            return
        if self.kind is not None:
            raise InputError(
                f"A Target of the kind {self.kind!r} has the standard's cross-section: leave rcs_dbsm out."
            )
        checks.store(self, rcs_dbsm=checks.number("Target rcs_dbsm", self.rcs_dbsm, -150, 150))

    def __repr__(self) -> str:
        echo = f"kind={self.kind!r}" if self.kind else f"rcs_dbsm={self.rcs_dbsm!r}"
        return f"Target(position={self.position!r}, velocity={self.velocity!r}, {echo})"

    def each(self) -> list["Target"]:
        """The single targets that it stands for."""
        if not isinstance(self.position, Drop):
            return [self]
        return [replace(self, position=drop) for drop in self.position.each()]


def mean_rcs_dbsm(target: Target) -> float:
    """Its monostatic cross-section, as a mean in m^2 over any aspects and fluctuation."""
    return KINDS[target.kind].mean_dbsm if target.kind else float(target.rcs_dbsm)
