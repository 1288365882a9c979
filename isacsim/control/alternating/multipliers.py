"""The method of multipliers: climb, update the Lagrangian, and climb again."""

from dataclasses import replace
from typing import TypeVar

import torch
from torch import Tensor

from isacsim.base.tensors import put, take
from isacsim.control.optimisation.ascent import AscentResult, Point, StoppingCriterion, ascend, best_starts
from isacsim.control.optimisation.multistart import staged_ascent
from isacsim.control.optimisation.problem import JointProblem

AnyProblem = TypeVar("AnyProblem", bound=JointProblem)

_ROUNDS = 12
_GROWTH = 2.5
_WORTH_A_SHORTCUT = 1e-4
_FEW_STARTS = ((4, 15), (2, 25))


def across_plateaus(problem: JointProblem, point: Point, loss: float) -> tuple[Point, Tensor]:
    """From one start, the farthest of the merit's shortcuts that loses little enough; and whether there was one."""
    state, free = point[0], problem.free(point)
    if not problem.merit.has_shortcuts(free):
        return point, state.new_zeros(state.shape[:2], dtype=torch.bool)
    effective = problem.effective(state)
    others = problem.merit.shortcuts(effective, *free)
    starts = [torch.cat(pair, 1) for pair in zip(free, others, strict=True)]
    value = problem.merit.value(effective.expand(-1, starts[0].shape[1], -1, -1), *starts)
    distance = torch.arange(value.shape[1], dtype=value.dtype, device=value.device)
    best = best_starts(distance * (value > value[:, :1] - loss), 1)
    return (state, *(x[best].view_as(old) for x, old in zip(starts, point[1:], strict=True))), best[1] > 0


def settled(problem: AnyProblem, found: AscentResult, stopping: StoppingCriterion) -> tuple[AnyProblem, AscentResult]:
    """From the end of an ascent with one start, on until the terms that count are even and the margins just hold."""
    for rounds_left in reversed(range(_ROUNDS + 1)):
        if (lagrangian := problem.merit.lagrangian) is None:
            return problem, found
        if rounds_left:
            point, has_moved = across_plateaus(problem, found.point, -_WORTH_A_SHORTCUT)
            found = replace(found, point=point, converged=found.converged & ~has_moved)
        levels = problem.levels(found.point)
        is_settled = lagrangian.is_settled(*levels)
        found.converged = found.converged & is_settled
        if not rounds_left or not len(busy := (~found.converged[:, 0]).nonzero()[:, 0]):
            break
        problem = replace(
            problem, merit=replace(problem.merit, lagrangian=lagrangian.updated(*levels, _GROWTH, ~is_settled))
        )
        new = ascend(problem[busy], take(found.point, busy), -(-stopping.steps // 4), stopping.tolerance / 10)
        new.iterations += found.iterations[busy]
        found = put(found, busy, new)
    if (wider := problem.merit.unlocked()) is None:
        return problem, found
    found.converged = torch.zeros_like(found.converged)
    return settled(replace(problem, merit=wider), found, stopping)


def climbed(problem: JointProblem, starts: Point, stopping: StoppingCriterion) -> AscentResult:
    """The settled end of an ascent from the best of a few starts."""
    stages = _FEW_STARTS if starts[0].shape[1] > 1 else ()
    return settled(problem, staged_ascent(problem, starts, problem.evaluate(starts)[0], stages, stopping), stopping)[1]
