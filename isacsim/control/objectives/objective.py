"""The interface of an objective."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from isacsim.base.errors import InputError
from isacsim.base.numerics import TINY
from isacsim.channel.channels import Channels
from isacsim.metrics.configuration import Configuration
from isacsim.metrics.functions import Sizes
from isacsim.metrics.layout import Layout
from isacsim.metrics.outcome import Outcome, outcome

# A floor is met to within 0.005 dB.
_SLACK = 0.005 * math.log(10) / 10
# More than the range of a double's logarithm.
_MISSED = 2000


# Replaces each subcarrier's figures by their mean over the band.
BandMean = Callable[[Tensor], Tensor]


class Slopes(NamedTuple):
    """The logarithm of an objective, and its derivatives along the powers that it depends on.

    Attributes:
        value: [...].
        received: Along |E P|^2 of each entry, [..., rows, streams]; the last axis is 1 where all streams count alike.
        heard: Along ||u||^2 of each target's row, [..., targets].
        combined: Along the conjugate of E P itself, where users combine antennas, so that phases count too.
    """

    value: Tensor
    received: Tensor
    heard: Tensor
    combined: Tensor | None = None


class Objective(ABC):
    """The smallest of some `terms` is maximised, while every one of some `margins` is held at or above zero.

    Only `terms` has no default. The solver differentiates both by autograd.

    Attributes:
        in_words: What it is, for the verdict.
        title: Its name on a figure's axis.
        units: Of its value. "1" is a power ratio, which reports show in dB.
        is_power_law: Whether its terms are positive and its margins natural logarithms of power ratios, all of them
            functions of the SINRs and echoes, and never harmed by more power. Otherwise the solver measures their
            scales, and tries every precoder.
        has_slopes: Whether it has one term, with `log_slopes` written by hand, and no margin but a radar floor's.
        single_beam: Whether it also counts all streams alike, as SNR_c and SNR_r do, so that one beam is best.
        convex: Whether it never lies below its tangent, so that a full step to the tangent's best is safe.
        needs_angles: Whether E must have rows for the targets' angles.
        formula: The name by which kernels, duality and certificates know its formula, if any of them does.
    """

    in_words: ClassVar[str] = "the objective"
    title: ClassVar[str] = "Objective"
    units: ClassVar[str] = "1"
    is_power_law: ClassVar[bool] = False
    has_slopes: ClassVar[bool] = False
    single_beam: ClassVar[bool] = False
    convex: ClassVar[bool] = False
    needs_angles: ClassVar[bool] = False
    formula: ClassVar[str | None] = None

    def __init_subclass__(cls, **options: Any) -> None:
        """A subclass may change the formula, so it inherits no name for it."""
        super().__init_subclass__(**options)
        cls.formula = vars(cls).get("formula")

    def __call__(self, channels: Channels, config: Configuration) -> Tensor:
        """Its value, [...], differentiable."""
        return self.of(outcome(channels, config))

    @abstractmethod
    def terms(self, found: Outcome) -> Tensor:
        """[..., terms]."""

    def margins(self, found: Outcome) -> Tensor:
        """[..., margins]."""
        return found.snr_c[..., None][..., :0]

    @property
    def floor_alone(self) -> "Objective | None":
        """If it has margins, the objective whose best design comes nearest to holding them."""
        return None

    def log_slopes(
        self, effective: Tensor, received: Tensor, users: int, weights: Tensor, band_mean: BandMean
    ) -> Slopes:
        """From the listening columns of E, and E P.

        `weights`, [..., 2], are the users' and the targets' side's, and zero if out of reach.
        """
        raise NotImplementedError

    def log_slopes_for_arrays(
        self, effective: Tensor, received: Tensor, layout: Layout, weights: Tensor, band_mean: BandMean
    ) -> Slopes:
        """The same for users with several antennas. By default each antenna counts as a user."""
        return self.log_slopes(effective, received, layout.user_rows, weights, band_mean)

    def radar_margin(self, snr_r: Tensor) -> Tensor:
        """Its margin as a function of SNR_r, if it has both slopes and a floor."""
        raise NotImplementedError

    @property
    def radar_weight(self) -> float:
        """The weight of the targets' side, from 0 to 1."""
        return 0

    def columns(self, users: int) -> int:
        """Of a free precoder, where each antenna of a user counts as a user."""
        return 1 if self.single_beam else max(users, 1)

    def check(self, sizes: Sizes, device: torch.device) -> None:
        """Refuse nodes or a precoder that it cannot be meant for."""
        return None

    def bound(self, snr_c: Tensor, snr_r: Tensor, users: int, targets: int) -> Tensor:
        """The most that its value can be when the SNRs are at most these. Each antenna of a user counts as a user."""
        return torch.full_like(snr_c, math.inf)

    def of(self, found: Outcome) -> Tensor:
        """Its value, [...]."""
        return self.terms(found).amin(-1)

    def holds(self, margins: Tensor) -> Tensor:
        """Whether all of these margins count as held, [...]."""
        return (margins >= -_SLACK * self.is_power_law).all(-1)

    def floor_met(self, found: Outcome) -> Tensor:
        return self.holds(self.margins(found))

    def standing(self, terms: Tensor, margins: Tensor) -> Tensor:
        """What designs are ranked by, [...]: about the value's logarithm, or where a floor is missed, its margin's."""
        level = _signed_log(terms.amin(-1))
        if not margins.shape[-1]:
            return level
        nearest = margins.amin(-1) if self.is_power_law else _signed_log(margins.amin(-1))
        return torch.where(self.holds(margins), level, nearest + 1e-6 * level - _MISSED)


def _signed_log(values: Tensor) -> Tensor:
    return (values.nan_to_num(-1e100).clamp(-1e100, 1e100) * 1e100).asinh()


def log_margin(ratio: Tensor, floor_db: float) -> Tensor:
    """log(ratio / floor)."""
    return (ratio + TINY).log() - floor_db * math.log(10) / 10


def need(objective: Objective, count: int, what: str) -> None:
    """Refuse a scene that has none of the nodes for which an objective is."""
    if not count:
        raise InputError(f"{type(objective).__name__} needs {what}, but there are none: add one, or use WeightedSNRdB.")
