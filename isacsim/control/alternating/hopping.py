"""Basin hopping for circuits: leaving a local optimum by moving single branches across their range.

A varactor cannot pass from one end of its range to the other, so an ascent keeps whichever end it started near.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from isacsim.base.tensors import inner, map_tensors
from isacsim.control.manifolds.circuits import Circuits
from isacsim.control.optimisation.merit import Evaluation
from isacsim.control.optimisation.problem import Point
from isacsim.control.optimisation.search import Search, regrouped, separately
from isacsim.control.tuning import LEAST_RISE

# A jump is at least this far, in the setting.
_FAR = 1.2
# Jumps that are tried in a round; the steps after each, which a lone port hardly needs; and those after the best.
_TRIES, _TRIAL_STEPS, _LONE_PORT_STEPS, _STEPS = 4, 10, 2, 15


@dataclass(frozen=True, eq=False)
class _Tangent:
    """Stands in for the merit function. Under it, uncoupled groups have nothing to do with each other."""

    gradient: Tensor
    memory = 6

    def evaluate(self, effective: Tensor, _: None) -> Evaluation:
        return Evaluation(2 * inner(effective, self.gradient).mean(2)[..., 0, 0], self.gradient)

    def __getitem__(self, items: Tensor) -> "_Tangent":
        return _Tangent(self.gradient[items])


def _jumped(manifold: Circuits, surface: Tensor, gradient: Tensor, tries: range) -> Tensor:
    """In each block, the n-th most promising far jump of one branch, for each n in `tries`."""
    items, shape, blocks = len(surface), surface.shape[2:], manifold.incoming.shape[3]
    options = surface.new_tensor(manifold.branches.jumps)[:, None, None].expand(items, -1, *shape)
    is_far = manifold.branches.distance(options, surface) > _FAR
    gain, best = torch.where(is_far, manifold.move_gains(surface, gradient, options), -torch.inf).max(1, keepdim=True)
    place = gain.view(items, 1, blocks, -1).argsort(dim=-1, descending=True, stable=True).argsort()
    is_chosen = place == place.new_tensor(tries)[:, None, None] % place.shape[-1]
    return torch.where(is_chosen.view(items, -1, *shape), options.gather(1, best), surface)


def _best_jump(search: Search, rounds_done: int) -> Point:
    """From one start: try some jumps, and ascend a little from each. Uncoupled groups each keep their own best."""
    problem, manifold, (surface, variables) = search.problem, search.problem.manifold, search.point
    assert isinstance(manifold, Circuits)
    gradient = problem.merit.evaluate(problem.effective(surface), variables).on_channel
    if manifold.incoming.shape[3] == 1:
        first = rounds_done % 2 * _TRIES
        trials = _jumped(manifold, surface, gradient, range(first, first + _TRIES))
        variables = map_tensors(lambda x: x.expand(-1, _TRIES, *x.shape[2:]), variables)
        return search.restarted(Point(trials, variables)).ascended(_TRIAL_STEPS).best(1).point
    branches, tangent = surface.shape[-1], replace(problem, merit=_Tangent(gradient))  # type: ignore[arg-type]
    trials = _jumped(manifold, surface, gradient, range(min(_TRIES, branches)))
    found = search.optimiser.ascend(tangent, Point(trials), _TRIAL_STEPS if branches > 1 else _LONE_PORT_STEPS)
    surfaces = torch.cat([surface, found.point.surface], 1)
    best = manifold.block_gains(surfaces, gradient).argmax(1, keepdim=True)
    return Point(surfaces.take_along_dim(best[..., None], 1), variables)


@dataclass(frozen=True)
class Hop:
    """So many rounds from each start. A hop stands only if it gains."""

    rounds: int

    def __call__(self, search: Search) -> Search:
        problem, point = separately(search.problem, search.point)
        each = Search(problem, search.optimiser, point, search.values().reshape(-1, 1))
        for rounds_done in range(self.rounds):
            new = each.restarted(_best_jump(each, rounds_done)).ascended(_STEPS)._replace(converged=None)
            each = each.improved(new, new.values() > each.values() + LEAST_RISE)
        point, value = regrouped((each.point, each.value), search.starts)
        return search._replace(point=point, value=value)
