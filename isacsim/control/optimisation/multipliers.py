"""The stages of the method of multipliers: ascend, update the Lagrangian, and ascend again."""

from dataclasses import replace

import torch
from torch import Tensor

from isacsim.base.errors import InputError
from isacsim.base.tensors import put, take
from isacsim.control.optimisation.lagrangian import FAILED
from isacsim.control.optimisation.lbfgs import LBFGS, Ascent
from isacsim.control.optimisation.search import Search

# Its rounds, and the penalty's growth in each; and that for a start from a good design.
_ROUNDS, _GROWTH, _STIFFENING = 12, 2.5, 20


def round_steps(optimiser: LBFGS) -> int:
    """Of one round: a quarter of the steps."""
    return -(-optimiser.max_steps // 4)


def stiffen(search: Search) -> Search:
    """For starts from good designs: a penalty that keeps the ascent close to what those hold."""
    if (lagrangian := search.problem.merit.lagrangian) is None:
        return search
    stiff = replace(lagrangian, penalty=lagrangian.penalty * _STIFFENING)
    return search._replace(problem=search.problem.with_merit(lagrangian=stiff), value=None)


def hold_margins(search: Search) -> Search:
    """After an ascent of one start: on until the terms that count are even and the margins just hold."""
    problem, optimiser, point, _, iterations, converged = search
    if problem.merit.lagrangian is None:
        return search
    assert isinstance(iterations, Tensor)
    assert converged is not None
    found = Ascent(point, search.values(), iterations, converged)
    for rounds_left in reversed(range(_ROUNDS + 1)):
        lagrangian, levels = problem.merit.lagrangian, problem.levels(found.point)
        assert lagrangian is not None
        is_satisfied = lagrangian.is_satisfied(*levels)
        found = found._replace(converged=found.converged & is_satisfied)
        busy = (~found.converged[:, 0]).nonzero()[:, 0]
        if not rounds_left or not len(busy):
            break
        problem = problem.with_merit(lagrangian=lagrangian.updated(*levels, _GROWTH, ~is_satisfied))
        new = optimiser.ascend(problem[busy], take(found.point, busy), round_steps(optimiser))
        found = put(found, busy, new._replace(iterations=new.iterations + found.iterations[busy]))
    if (relaxed := problem.merit.precoding.relaxed()) is None:
        return Search(problem, optimiser, *found)
    unfinished = found._replace(converged=torch.zeros_like(found.converged))
    return hold_margins(Search(problem.with_merit(precoding=relaxed), optimiser, *unfinished))


def refuse_nan(search: Search) -> Search:
    """After an ascent: an error if the objective is NaN at every start of some item."""
    if failed := int((search.values().amax(1) <= FAILED).sum()):
        raise InputError(
            f"The value or constraint of {type(search.problem.merit.objective).__name__} returned NaN, or has a "
            f"gradient of NaN, at every start in {failed} of {len(search.problem.direct)} frames: look for 0 / 0, "
            "log(-x) or sqrt(0)."
        )
    return search
