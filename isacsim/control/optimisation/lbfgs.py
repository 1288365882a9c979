"""Batched L-BFGS ascent (Nocedal and Wright, "Numerical Optimization"), with a retraction for each step."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import torch
from torch import Tensor
from torch.linalg import vecdot

from isacsim.base.numerics import TINY
from isacsim.base.tensors import chosen, is_time_to_look, joined, take
from isacsim.control.manifolds.manifold import Gradient
from isacsim.control.optimisation.problem import Point
from isacsim.control.tuning import BACKTRACKING, FIRST_SCALING, LEAST_CURVATURE, LONGEST_STEP, MOST_SCALING

# Items that have ended leave the batch once no more than this share is left.
_BUSY_SHARE = 0.8


class Ascendable(Protocol):
    """What an ascent needs of a `Problem`."""

    @property
    def memory(self) -> int:
        """How many steps to remember."""

    def evaluate(self, point: Point) -> tuple[Tensor, Gradient]:
        """The value, [items, starts], and the gradient."""

    def retraction(self, point: Point, step: Tensor) -> Point:
        """The point one step away."""

    def __getitem__(self, items: Tensor) -> Self:
        """That of some items."""


class Ascent(NamedTuple):
    """Where an ascent ended. All but `point` are [items, starts]."""

    point: Point
    value: Tensor
    iterations: Tensor
    converged: Tensor


@dataclass(frozen=True, eq=False)
class _History:
    """The last steps s and falls y of the gradient, over sqrt(s . y), in rings [items, starts, memory, coordinates].

    `inverse` is that of the triangle of products s_i . y_j with i no later than j. This compact form turns the two-loop
    recursion into six products, however long the memory is.
    """

    steps: Tensor
    falls: Tensor
    inverse: Tensor

    @staticmethod
    def empty(gradient: Tensor, memory: int) -> "_History":
        (items, starts, size), new = gradient.shape, gradient.new_zeros
        return _History(
            new(items, starts, memory, size), new(items, starts, memory, size), new(items, starts, memory, memory)
        )

    def direction(self, gradient: Tensor, scale: Tensor) -> Tensor:
        row = gradient[..., None, :]
        along = row @ self.steps.mT @ self.inverse.mT
        row = (row - along @ self.falls) * scale[..., None, :]
        return (row + (along - row @ self.falls.mT) @ self.inverse @ self.steps)[..., 0, :]

    def record(self, count: int, step: Tensor, fall: Tensor) -> None:
        """Put the pair of this step in place of the oldest."""
        slot = count % self.inverse.shape[-1]
        self.steps[..., slot, :], self.falls[..., slot, :] = step, fall
        self.inverse[..., slot, :] = self.inverse[..., slot] = 0
        self.inverse[..., slot] = -(fall[..., None, :] @ self.steps.mT @ self.inverse.mT)[..., 0, :]
        self.inverse[..., slot, slot] = 1


@dataclass(frozen=True)
class LBFGS:
    """An ascent ends after `max_steps`, or once two steps in a row promise less than `tolerance` of the merit function.

    Each start follows its own steps. There is no line search, so the batch stays in step: a step that does not rise is
    dropped, but still informs the curvature, and the next is shorter.
    """

    max_steps: int
    tolerance: float

    def ascend(self, problem: Ascendable, point: Point, steps: int | None = None) -> Ascent:
        """From each start, for at most so many steps."""
        steps = self.limited(steps)
        value, (gradient, scale) = problem.evaluate(point)
        iterations = torch.zeros_like(value, dtype=torch.int32)
        active = was_steep = torch.ones_like(value, dtype=torch.bool)
        if not gradient.shape[-1]:
            return Ascent(point, value, iterations, active)
        length, scaling = torch.ones_like(value), torch.full_like(value, FIRST_SCALING)
        history = _History.empty(gradient, min(problem.memory, steps))
        items = torch.arange(len(value), device=value.device)
        ended: list[tuple[Tensor, Ascent]] = []

        for count in range(steps):
            direction = history.direction(gradient, scale * scaling[..., None])
            is_steep = vecdot(direction, gradient) * length > self.tolerance
            active, was_steep = active & (is_steep | was_steep), is_steep
            busy = active.any(1)
            remaining = int(busy.sum()) if is_time_to_look(count + 1, busy) else len(busy)
            if not remaining:
                break
            if remaining <= _BUSY_SHARE * len(busy):
                keep, drop = busy.nonzero()[:, 0], (~busy).nonzero()[:, 0]
                ended.append(take((items, Ascent(point, value, iterations, ~active)), drop))
                problem = problem[keep]
                point, history, items, value, iterations = take((point, history, items, value, iterations), keep)
                gradient, scale, direction = take((gradient, scale, direction), keep)
                active, was_steep, length, scaling = take((active, was_steep, length, scaling), keep)

            step = direction * (length / direction.abs().amax(-1).div(LONGEST_STEP).clamp_min(1))[..., None]
            moved = problem.retraction(point, step)
            new_value, (new_gradient, new_scale) = problem.evaluate(moved)

            fall = gradient - new_gradient
            curvature = vecdot(step, fall)
            is_concave = curvature > LEAST_CURVATURE * vecdot(step, gradient) + TINY
            weight = torch.where(is_concave, curvature.rsqrt(), 0)[..., None]
            history.record(count, step * weight, fall * weight)
            scaling = torch.where(is_concave, curvature / vecdot(fall * scale, fall), 2 * scaling)
            scaling = scaling.clamp_max(MOST_SCALING)

            rose = (new_value > value) & active
            length, value = torch.where(rose, 1, BACKTRACKING * length), torch.where(rose, new_value, value)
            point, gradient, scale = chosen(rose, (moved, new_gradient, new_scale), (point, gradient, scale))
            iterations = iterations + active

        items, ascent = joined([*ended, (items, Ascent(point, value, iterations, ~active))])
        return take(ascent, items.argsort()) if ended else ascent

    def limited(self, steps: int | None) -> int:
        return min(steps or self.max_steps, self.max_steps)
