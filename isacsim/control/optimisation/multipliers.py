"""The stages of the method of multipliers: ascend, update the Lagrangian, and ascend again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from isacsim.base.errors import InputError
from isacsim.base.tensors import put, take
from isacsim.control.optimisation.lagrangian import FAILED
from isacsim.control.optimisation.lbfgs import LBFGS, Ascent
from isacsim.control.optimisation.search import Search, Stage, names_of, regrouped, separately
from isacsim.control.tuning import LEAST_RISE

# Its rounds, and the penalty's growth in each; and that for a start from a good design.
_ROUNDS, _GROWTH, _STIFFENING = 12, 2.5, 20
# A margin is costly if its multiplier is above this: a dB of margin then costs more than a dB of the objective.
_COSTLY = 1.0
# The first penalty of a retry, over the square of that cost; and the most that it can be.
_RETRY_PENALTY, _MOST_RETRY_PENALTY = 5, 300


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


@dataclass(frozen=True)
class RetryIfCostly:
    """These stages and `hold_margins`; and a second search for the items whose one margin proves costly.

    Under the mild first penalty, the best starts are then those that miss the margin, and they may never recover.
    So the second search takes every start as far as holding it, under a penalty that suits its cost. With a margin
    for each user, that gains nothing.
    """

    stages: Sequence[Stage]

    def __repr__(self) -> str:
        return f"RetryIfCostly({names_of(self.stages)})"

    def __call__(self, starts: Search) -> Search:
        rough = starts.through(self.stages)
        found = hold_margins(rough)
        first, last = starts.problem.merit.lagrangian, found.problem.merit.lagrangian
        if first is None or last is None or last.multipliers.shape[-1] != 1:
            return found
        # A steady cost takes half of its square off the merit function. A sudden fall leaves a small multiplier.
        fall = (rough.values() - found.values()).clamp_min(0)[..., None]
        cost = torch.maximum(last.multipliers, (2 * fall).sqrt())
        if not len(costly := (cost[:, 0, 0] > _COSTLY).nonzero()[:, 0]):
            return found
        stiff = replace(first, penalty=(_RETRY_PENALTY * cost.square()).clamp_max(_MOST_RETRY_PENALTY))
        problem = starts.problem.with_merit(lagrangian=stiff)[costly]
        again = _best_once_held(Search(problem, starts.optimiser, take(starts.point, costly)))
        point, converged = put(found.point, costly, again.point), put(found.converged, costly, again.converged)
        retried = found._replace(point=point, value=None, converged=converged)
        return found.improved(retried, found.problem.score(point) > found.problem.score(found.point) + 10 * LEAST_RISE)


def _best_once_held(search: Search) -> Search:
    """The best start, once each has gone through `hold_margins` on its own."""
    problem, point = separately(search.problem, search.point)
    each = hold_margins(Search(problem, search.optimiser, point).ascended(round_steps(search.optimiser)))
    point, score, converged = regrouped((each.point, each.problem.score(each.point), each.converged), search.starts)
    return search._replace(point=point, value=score, converged=converged).best(1)


def refuse_nan(search: Search) -> Search:
    """After an ascent: an error if the objective is NaN at every start of some item."""
    if failed := int((search.values().amax(1) <= FAILED).sum()):
        raise InputError(
            f"The value or constraint of {type(search.problem.merit.objective).__name__} returned NaN, or has a "
            f"gradient of NaN, at every start in {failed} of {len(search.problem.direct)} frames: look for 0 / 0, "
            "log(-x) or sqrt(0)."
        )
    return search
