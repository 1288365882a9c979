"""The interface of an objective."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from isacsim.base.tensors import TINY
from isacsim.base.units import from_db
from isacsim.channel.channels import Channels
from isacsim.metrics.configuration import Configuration
from isacsim.metrics.outcome import Outcome, outcome

_FLOOR_SLACK_DB = 0.005
# More than the range of a double's logarithm.
_MISSED = 2000


class Slopes(NamedTuple):
    """The logarithm of an objective, and its derivatives along the powers that it depends on.

    Attributes:
        value: [...].
        received: Along |E P|^2 of each entry, [..., rows, streams]; the last axis is 1 where all streams count alike.
        heard: Along ||u||^2 of each target's row, [..., targets].
    """

    value: Tensor
    received: Tensor
    heard: Tensor


class Objective(ABC):
    """A positive figure of merit of an `Outcome`. Only `value` and `log_slopes` have no default.

    Attributes:
        units: Of its value. "1" is a power ratio, which reports show in dB.
        single_beam: Whether all streams count alike, as in SNR_c and SNR_r, so that one beam is the best precoder.
        convex: Whether it never lies below its tangent, so that a full step to the tangent's best is safe.
    """

    units: ClassVar[str] = "1"
    single_beam: ClassVar[bool] = False
    convex: ClassVar[bool] = False

    def __call__(self, channels: Channels, config: Configuration) -> Tensor:
        """Its value, [...], differentiable."""
        return self.value(outcome(channels, config))

    @abstractmethod
    def value(self, found: Outcome) -> Tensor:
        """What is maximised, [...]."""

    @abstractmethod
    def log_slopes(self, effective: Tensor, received: Tensor, users: int, weights: Tensor) -> Slopes:
        """From E and E P. `weights`, [..., 2], are the users' and the targets' side's, and zero if out of reach."""

    @property
    def radar_weight(self) -> float:
        """The weight of the targets' side, from 0 to 1."""
        return 0

    @property
    def floor_db(self) -> float | None:
        """The least SNR_r that a design must keep, if there is one."""
        return None

    def floor_met(self, found: Outcome) -> Tensor:
        """Whether the floor holds, [...]."""
        return found.snr_r >= (0 if self.floor_db is None else from_db(self.floor_db - _FLOOR_SLACK_DB))

    def standing(self, found: Outcome) -> Tensor:
        """What designs are ranked by, [...]: the value's logarithm, or where the floor is missed, how near it is."""
        level = (self.value(found) + TINY).log()
        if self.floor_db is None:
            return level
        return torch.where(self.floor_met(found), level, (found.snr_r + TINY).log() + 1e-6 * level - _MISSED)

    def streams(self, users: int) -> int:
        """The columns of the best precoder."""
        return 1 if self.single_beam else users

    def bound(self, snr_c: Tensor, snr_r: Tensor, users: int, targets: int) -> Tensor:
        """The most that its value can be when the SNRs are at most these."""
        return torch.full_like(snr_c, math.inf)
