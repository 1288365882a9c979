"""Sensing first: the worst target's bound on its angles, while every user holds a floor."""

from dataclasses import dataclass

from torch import Tensor

from isacsim.base.errors import InputError
from isacsim.control.objectives.sinr_floor import AboveSINRFloor
from isacsim.metrics.angle_bounds import angle_information
from isacsim.metrics.outcome import Outcome

NO_GEOMETRY = (
    "AngleCRB needs the targets' angles, but these Channels have no geometry: use a Scene that is not RayTraced, or "
    "take the channels from draw_channels for a scenario with this objective."
)


@dataclass(frozen=True)
class AngleCRB(AboveSINRFloor):
    """One over the Cramer-Rao bound on the worst target's angles, in 1 / rad^2 for one sample.

    The bound is the sum of those on the azimuth and the elevation, as seen from the surface. On a surface of one row or
    one column, only the angle along that line counts. The value is zero where an angle cannot be identified.

    Args:
        sinr_floor_db: The least SINR of every user, in a band the `effective_sinr`. Where that is out of reach, the
            design is the fairest.
        sensing_stream: Whether the "optimal" precoder has a last column that carries no data, and interferes. With no
            users it has three columns.

    Examples:
        >>> from isacsim import AngleCRB
        >>> objective = AngleCRB(sinr_floor_db=15)  # give it to a Scenario that has a Scene
    """

    in_words = "the worst target's bound on its angles"
    title = "1 / angle bound"
    needs_angles = True

    def terms(self, found: Outcome) -> Tensor:
        if not found.angles:
            raise InputError(NO_GEOMETRY)
        return angle_information(found)

    def columns(self, users: int) -> int:
        # A target's own beam, and one for each angle.
        return super().columns(users) if users else 3
