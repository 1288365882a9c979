"""The user's own objective."""

from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.base import checks, limits
from isacsim.base.errors import InputError
from isacsim.control.objectives.objective import Objective
from isacsim.metrics.functions import Function, Sizes, checked_function, entries, rehearse, without_nan
from isacsim.metrics.outcome import Outcome

_VALUE, _CONSTRAINT = "CustomObjective value", "CustomObjective constraint"


@dataclass(frozen=True)
class CustomObjective(Objective):
    """An objective of your own: any differentiable torch function of an `Outcome`.

    An `Outcome` has any leading batch axes, so index it from the end. Autograd gives the gradient.

    Args:
        value: Returns [...], or with one more axis, of which the smallest entry is maximised.
        constraint: Returns [...], or with one more axis. Every entry is held at or above 0.
        streams: Columns of the "optimal" precoder; one for each user by default.

    Examples:
        >>> from isacsim import CustomObjective
        >>> proportional_fairness = CustomObjective(lambda found: found.rate.log().sum(-1))
        >>> rate_with_radar_floor = CustomObjective(lambda found: found.rate.sum(-1), lambda found: found.snr_r - 0.1)
    """

    value: Function
    constraint: Function | None = None
    streams: int | None = None

    in_words = "your own objective"
    units = "as returned"

    def __post_init__(self) -> None:
        checked_function(_VALUE, self.value)
        if self.constraint is not None:
            checked_function(_CONSTRAINT, self.constraint)
        if self.streams is not None:
            checks.store(self, streams=checks.count("CustomObjective streams", self.streams, limits.ANTENNAS))

    def terms(self, found: Outcome) -> Tensor:
        return entries(_VALUE, self.value, found)

    def margins(self, found: Outcome) -> Tensor:
        return super().margins(found) if self.constraint is None else entries(_CONSTRAINT, self.constraint, found)

    def of(self, found: Outcome) -> Tensor:
        return without_nan(_VALUE, self.terms(found)).amin(-1)

    def holds(self, margins: Tensor) -> Tensor:
        return super().holds(without_nan(_CONSTRAINT, margins))

    @property
    def floor_alone(self) -> Objective | None:
        return None if self.constraint is None else CustomObjective(self.margins, streams=self.streams)

    @property
    def radar_weight(self) -> float:
        return 0.5

    def columns(self, users: int) -> int:
        return self.streams or super().columns(users)

    def check(self, sizes: Sizes, device: torch.device) -> None:
        if self.streams not in (None, sizes.streams):
            raise InputError(
                f"CustomObjective has streams={self.streams}, but the precoder has {sizes.streams}: use 'optimal'."
            )
        if not rehearse(_VALUE, self.value, sizes, device, needs_gradient=True):
            raise InputError(f"{_VALUE} returned no entries, for {sizes.users} users and {sizes.targets} targets.")
        if self.constraint is not None:
            rehearse(_CONSTRAINT, self.constraint, sizes, device, needs_gradient=True)
