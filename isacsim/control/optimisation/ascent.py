"""Batched limited-memory BFGS ascent. Each item and start follows its own steps and its own stopping test."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import torch
from torch import Tensor
from torch.linalg import vecdot

from isacsim.base.tensors import TINY, Record, choose, is_time_to_look, map_tensors, take

# Tensors of shape [items, starts, ...] that together fix a design.
Point = tuple[Tensor, ...]


class Problem(Protocol):
    """A smooth function on a manifold, in real local coordinates whose unit is about a radian."""

    @property
    def memory(self) -> int:
        """How many steps the estimate of its curvature must remember."""

    def evaluate(self, point: Point) -> tuple[Tensor, Tensor, Tensor]:
        """Value [items, starts]; Riemannian gradient and inverse curvature, each [items, starts, coordinates]."""

    def retraction(self, point: Point, step: Tensor) -> Point:
        """The point one step away."""

    def __getitem__(self, items: Tensor) -> Self:
        """The problem of these items alone."""


@dataclass(frozen=True)
class StoppingCriterion:
    """When an ascent ends: after `steps`, or once it promises less than `tolerance` in the merit function."""

    steps: int
    tolerance: float


@dataclass
class AscentResult:
    """Where an ascent ended. All but `point` are [items, starts]."""

    point: Point
    value: Tensor
    iterations: Tensor
    converged: Tensor

    @staticmethod
    def joined(parts: Sequence["AscentResult"], items: Tensor) -> "AscentResult":
        """Results that hold these items between them, put back in order."""
        order = items.argsort()
        return map_tensors(lambda *same: torch.cat(same)[order], *parts)


def best_starts(value: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Index of the `count` highest of [items, starts]. Near-ties go to the earlier start, never by rounding."""
    items, starts = value.shape
    handicap = torch.arange(starts, dtype=value.dtype, device=value.device) * 1e-8
    return torch.arange(items, device=value.device)[:, None], (value - handicap).topk(min(count, starts)).indices


def owners(items: int, starts: int, device: torch.device) -> Tensor:
    """The item that each start came from, in the order of `starts_as_items`."""
    return torch.arange(items * starts, device=device) // starts


def starts_as_items(record: Record) -> Record:
    """From [items, starts, ...] to [items x starts, 1, ...], so that each start can go its own way."""
    return map_tensors(lambda x: x.flatten(0, 1)[:, None], record)


def items_as_starts(record: Record, starts: int) -> Record:
    """The inverse of `starts_as_items`."""
    return map_tensors(lambda x: x[:, 0].unflatten(0, (-1, starts)), record)


@dataclass(frozen=True, eq=False)
class _History:
    """The last steps s and falls y of the gradient, over sqrt(s . y), in rings [items, starts, memory, coordinates].

    `inverse` is that of the triangle of products s_i . y_j with i no later than j. It turns the two-loop recursion into
    six products, however long the memory is.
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


def ascend(problem: Problem, point: Point, steps: int, tolerance: float, settled: bool = False) -> AscentResult:
    """Climb from each start until two steps in a row promise less than `tolerance`, or for `steps` steps.

    There is no line search, so the batch stays in step: a step that does not rise is dropped, but still informs
    the curvature. Items leave the batch once all their starts have ended. Where another search has `settled` on the
    starts, that counts as the first of the two steps. A problem that has a `compiled` form climbs in that.
    """
    if compiled := getattr(problem, "compiled", None):
        return AscentResult(*compiled.ascend(point, problem.memory, steps, tolerance, settled))
    value, gradient, scale = problem.evaluate(point)
    iterations = torch.zeros_like(value, dtype=torch.int32)
    active = torch.ones_like(value, dtype=torch.bool)
    if not gradient.shape[-1]:
        return AscentResult(point, value, iterations, active)
    was_steep = ~active if settled else active
    trust, stretch = torch.ones_like(value), torch.full_like(value, 0.7)
    history = _History.empty(gradient, min(problem.memory, steps))
    items = torch.arange(len(value), device=value.device)
    ended: list[tuple[Tensor, AscentResult]] = []

    for count in range(steps):
        direction = history.direction(gradient, scale * stretch[..., None])
        promise = vecdot(direction, gradient) * trust
        steep = promise > tolerance
        active = active & (steep | was_steep)
        was_steep = steep
        busy = active.any(1)
        remaining = int(busy.sum()) if is_time_to_look(count + 1, busy) else len(busy)
        if not remaining:
            break
        if remaining <= 0.8 * len(busy):
            keep, drop = busy.nonzero()[:, 0], (~busy).nonzero()[:, 0]
            ended.append((items[drop], take(AscentResult(point, value, iterations, ~active), drop)))
            problem, (point, history) = problem[keep], take((point, history), keep)
            items, value, gradient, scale, direction, iterations, active, was_steep, trust, stretch = (
                x[keep]
                for x in (items, value, gradient, scale, direction, iterations, active, was_steep, trust, stretch)
            )

        step = direction * (trust / direction.abs().amax(-1).div(1.5).clamp_min(1))[..., None]
        moved = problem.retraction(point, step)
        new_value, new_gradient, new_scale = problem.evaluate(moved)

        fall = gradient - new_gradient
        curvature = vecdot(step, fall)
        concave = curvature > 1e-8 * vecdot(step, gradient) + TINY
        weight = torch.where(concave, curvature.rsqrt(), 0)[..., None]
        history.record(count, step * weight, fall * weight)
        stretch = torch.where(concave, curvature / vecdot(fall * scale, fall), 2 * stretch).clamp_max(1e6)

        rose = (new_value > value) & active
        trust = torch.where(rose, 1, 0.4 * trust)
        point = tuple(choose(rose, new, old) for new, old in zip(moved, point, strict=True))
        value = torch.where(rose, new_value, value)
        gradient, scale = choose(rose, new_gradient, gradient), choose(rose, new_scale, scale)
        iterations = iterations + active

    ended.append((items, AscentResult(point, value, iterations, ~active)))
    places, parts = zip(*ended, strict=True)
    return AscentResult.joined(parts, torch.cat(places)) if len(parts) > 1 else parts[0]
