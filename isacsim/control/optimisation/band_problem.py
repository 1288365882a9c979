"""One surface and a precoder for each of some subcarriers, as one problem for the ascent.

Here the links are [items, subcarriers, ...], and a narrowband channel is a band of one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from isacsim.base.tensors import take
from isacsim.control.optimisation.ascent import Point
from isacsim.control.optimisation.merit import Merit
from isacsim.control.optimisation.problem import JointProblem
from isacsim.surface.scattering import Scattering

# From the gradient with respect to E, summed over the subcarriers: the Riemannian gradient and the inverse curvature.
Pullback = Callable[[Tensor], tuple[Tensor, Tensor]]


class BandManifold(ABC):
    """A `Manifold` whose channel is [items, starts, subcarriers, rows, antennas], and may be costly to find."""

    @property
    def memory(self) -> int:
        """How many steps an ascent on it should remember."""
        return 6

    @abstractmethod
    def linearised(self, state: Tensor) -> tuple[Tensor, Pullback]:
        """The reflected channel, and the chain rule through it."""

    @abstractmethod
    def retraction(self, state: Tensor, step: Tensor) -> Tensor:
        """The state one step away."""

    @abstractmethod
    def scattering(self, state: Tensor) -> Scattering:
        """As whole blocks, for one state of each item, given without the axis of starts."""

    @abstractmethod
    def state(self, scattering: Scattering) -> Tensor:
        """Near a surface of the same topology, as a single start."""

    def reflected(self, state: Tensor) -> Tensor:
        return self.linearised(state)[0]

    def riemannian_gradient(self, state: Tensor, gradient: Tensor) -> tuple[Tensor, Tensor]:
        return self.linearised(state)[1](gradient)

    def __getitem__(self, items: Tensor) -> Self:
        return take(self, items)


@dataclass(frozen=True, eq=False)
class BandProblem(JointProblem):
    """A point is the surface's state, then any free variables of the precoders, [items, starts, subcarriers, ...]."""

    manifold: BandManifold

    @staticmethod
    def of(manifold: BandManifold, merit: Merit, direct: Tensor) -> "BandProblem":
        return BandProblem(manifold, replace(merit, subcarriers=direct.shape[1]), direct[:, None])

    @property
    def memory(self) -> int:
        return max(self.merit.memory, self.manifold.memory)

    def effective(self, state: Tensor) -> Tensor:
        """With the subcarriers along the axis of starts, as the merit function takes it."""
        return super().effective(state).flatten(1, 2)

    def free(self, point: Point) -> Point:
        return tuple(x.flatten(1, 2) for x in point[1:])

    def precoders(self, point: Point) -> Tensor:
        """Of a single start, [items, subcarriers, antennas, streams]."""
        effective = self.effective(point[0])
        return self.merit.precoder(effective, *self.free(point)).expand(*effective.shape[:2], -1, -1)

    def evaluate(self, point: Point) -> tuple[Tensor, Tensor, Tensor]:
        (reflected, pullback), free, count = (
            self.manifold.linearised(point[0]),
            self.free(point),
            self.merit.subcarriers,
        )
        effective = (self.direct + reflected).flatten(1, 2)
        value, gradient, *on_free = self.merit.evaluate(effective, *free)
        of_state = pullback(gradient.view(reflected.shape) / count)
        if not free:
            return value, *of_state
        slope, scale = (
            x.reshape(*value.shape, -1) for x in self.merit.free_gradient(free, on_free, gradient, effective)
        )
        return value, torch.cat([of_state[0], slope / count], -1), torch.cat([of_state[1], scale * count], -1)

    def retraction(self, point: Point, step: Tensor) -> Point:
        if not (free := self.free(point)):
            return (self.manifold.retraction(point[0], step),)
        size = sum(x[0, 0].numel() * (1 + x.is_complex()) for x in point[1:])
        moved = self.merit.free_retraction(free, step[..., -size:].reshape(*free[0].shape[:2], -1))
        return self.manifold.retraction(point[0], step[..., :-size]), *(
            x.view_as(old) for x, old in zip(moved, point[1:], strict=True)
        )
