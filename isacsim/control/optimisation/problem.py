"""A merit function over a manifold, as one problem for the ascent."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from isacsim.control.kernels.availability import can_take
from isacsim.control.optimisation.ascent import Point
from isacsim.control.optimisation.compiled import CompiledProblem
from isacsim.control.optimisation.manifolds import Manifold
from isacsim.control.optimisation.merit import Merit


@dataclass(frozen=True, eq=False)
class JointProblem:
    """Surface and precoder together. A point is the surface's state, then the precoder's free variables if it has any.

    Attributes:
        direct: The part of E that passes the surface by, [items, 1, rows, antennas].
    """

    manifold: Manifold
    merit: Merit
    direct: Tensor

    @property
    def memory(self) -> int:
        return self.merit.memory

    @cached_property
    def compiled(self) -> CompiledProblem | None:
        """As the kernels take it, if they can."""
        rows, antennas = self.direct.shape[-2:]
        if type(self) is not JointProblem or self.merit.subcarriers > 1 or not can_take(self.direct, rows + antennas):
            return None
        merit = self.merit.compiled(rows, antennas)
        manifold = merit and getattr(self.manifold, "compiled", None)
        return manifold and CompiledProblem(manifold, merit, self.direct)

    def effective(self, state: Tensor) -> Tensor:
        return self.direct + self.manifold.reflected(state)

    def evaluate(self, point: Point) -> tuple[Tensor, Tensor, Tensor]:
        state, *free = point
        effective = self.effective(state)
        value, gradient, *on_free = self.merit.evaluate(effective, *free)
        of_state = self.manifold.riemannian_gradient(state, gradient)
        if not free:
            return value, *of_state
        of_free = self.merit.free_gradient(free, on_free, gradient, effective)
        return value, torch.cat([of_state[0], of_free[0]], -1), torch.cat([of_state[1], of_free[1]], -1)

    def free(self, point: Point) -> Point:
        """The precoder's variables, as the merit function takes them."""
        return point[1:]

    def levels(self, point: Point) -> tuple[Tensor, Tensor]:
        return self.merit.levels(self.effective(point[0]), *self.free(point))

    def standing(self, point: Point) -> Tensor:
        effective = self.effective(point[0])
        return self.merit.standing(effective, self.merit.precoder(effective, *self.free(point)))

    def retraction(self, point: Point, step: Tensor) -> Point:
        state, *free = point
        if not free:
            return (self.manifold.retraction(state, step),)
        size = sum(x[0, 0].numel() * (1 + x.is_complex()) for x in free)
        return self.manifold.retraction(state, step[..., :-size]), *self.merit.free_retraction(free, step[..., -size:])

    def __getitem__(self, items: Tensor) -> Self:
        return type(self)(self.manifold[items], self.merit[items], self.direct[items])
