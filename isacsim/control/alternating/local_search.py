"""The discrete search: steepest ascent over the levels of quantised components."""

from typing import NamedTuple

import torch
from torch import Tensor

from isacsim.base.tensors import chosen, put, take
from isacsim.control.alternating.starts.user_sets import try_other_users
from isacsim.control.manifolds.codebooks import Codebook
from isacsim.control.optimisation.lagrangian import Lagrangian
from isacsim.control.optimisation.lbfgs import LBFGS, Ascent
from isacsim.control.optimisation.multipliers import hold_margins, round_steps
from isacsim.control.optimisation.problem import Point, Problem, precoder_problem
from isacsim.control.optimisation.search import Search, best_starts, regrouped, separately
from isacsim.control.tuning import HALF_PACE, LEAST_RISE

_PASSES = 3


class _Walk(NamedTuple):
    """Each tensor begins [items, 1]."""

    point: Point
    effective: Tensor
    value: Tensor


def local_search(search: Search) -> Search:
    """From each start, on its own. The best stands."""
    problem, point = separately(search.problem, search.point)
    if problem.merit.objective.single_beam:
        found, lagrangian = _walked(problem, point, search.optimiser), None
    else:
        found, lagrangian = _in_passes(problem, point, search.optimiser)
    found, lagrangian = regrouped((found, lagrangian), search.starts)
    (point, _, iterations, converged), lagrangian = take((found, lagrangian), best_starts(found.value, 1))
    problem = search.problem.with_merit(lagrangian=lagrangian)
    return Search(problem, search.optimiser, point, None, iterations, converged)


def _step(problem: Problem, walk: _Walk) -> _Walk:
    """Take the trial that truly gains most. A free beam then follows."""
    merit, (surface, variables) = problem.merit, walk.point
    assert isinstance(problem.manifold, Codebook)
    trials = problem.manifold.trials(surface, merit.evaluate(walk.effective, variables).on_channel)
    channels = trials.changes.add_(walk.effective)
    values = merit.value(channels, variables)
    items, best = best_starts(values, 1)
    moved = _Walk(Point(trials.surface(best), variables), channels[items, best], values[items, best])
    walk = chosen(moved.value > walk.value + LEAST_RISE, moved, walk)
    if (beam := merit.stepped(walk.effective, walk.point.precoder, HALF_PACE)) is walk.point.precoder:
        return walk
    turned = _Walk(Point(walk.point.surface, beam), walk.effective, merit.value(walk.effective, beam))
    return chosen(turned.value > walk.value, turned, walk)


def _walked(problem: Problem, point: Point, optimiser: LBFGS) -> Ascent:
    """Step until nothing gains. Items that have ended cost nothing more."""
    effective = problem.effective(point.surface)
    walk = _Walk(point, effective, problem.merit.value(effective, point.precoder))
    busy = torch.arange(len(effective), device=effective.device)
    iterations = torch.zeros_like(walk.value, dtype=torch.int32)
    for _ in range(optimiser.max_steps):
        old = take(walk, busy)
        new = _step(problem, old)
        walk = put(walk, busy, new)
        iterations[busy] += 1
        gains = (new.value > old.value + optimiser.tolerance)[:, 0].nonzero()[:, 0]
        if len(gains) < len(busy):
            problem, busy = problem[gains], busy[gains]
        if not len(busy):
            break
    converged = torch.ones_like(iterations, dtype=torch.bool).index_fill(0, busy, False)
    return Ascent(walk.point, walk.value, iterations, converged)


def _in_passes(problem: Problem, point: Point, optimiser: LBFGS) -> tuple[Ascent, Lagrangian | None]:
    """Where each user has a stream: design the precoder for the surface, and move components under its multipliers.

    The precoder keeps its nulls as they move, and what it could make up for later is weighed by the multipliers with a
    mild penalty. Each item is returned at its best pass, with its score as its value.
    """
    first, has_variables = problem.merit.lagrangian, point.precoder is not None
    best, iterations = None, point.surface.new_zeros(len(problem.direct), 1, dtype=torch.int32)
    converged = iterations == 0
    for passes_done in range(_PASSES + 1):
        alone, start = precoder_problem(problem.merit, problem.effective(point.surface), point.precoder)
        search = Search(alone, optimiser, start).ascended(round_steps(optimiser))
        search = try_other_users(hold_margins(search)) if has_variables else search
        assert search.converged is not None
        point, last = Point(point.surface, search.point.precoder), search.problem.merit.lagrangian
        found = Ascent(point, search.problem.score(search.point), iterations, converged & search.converged)
        best = chosen(found.value > best[0].value + LEAST_RISE, (found, last), best) if best else (found, last)
        if passes_done == _PASSES:
            break
        if first and last:
            penalty = first.penalty * 2**passes_done if has_variables else None
            problem = problem.with_merit(lagrangian=last.for_moves(*search.problem.levels(search.point), penalty))
        point, _, steps, converged = _walked(problem, point, optimiser)
        iterations = steps + iterations
    assert best is not None
    return best
