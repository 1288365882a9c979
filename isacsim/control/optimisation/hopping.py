"""Leaving a circuit's local optimum, by moving single branches across their range.

A varactor cannot pass from one end of its range to the other, and a coupled element may resonate with its neighbours in
several ways. An ascent keeps whichever it started near.
"""

import functools
from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.base.tensors import choose, inner, map_tensors, take
from isacsim.control.optimisation.ascent import (
    AscentResult,
    Point,
    StoppingCriterion,
    ascend,
    best_starts,
    items_as_starts,
    owners,
    starts_as_items,
)
from isacsim.control.optimisation.band_problem import BandProblem
from isacsim.control.optimisation.circuits import CircuitManifold, OnCircuit

# A jump is at least this far, in the setting.
_FAR = 1.2
# Jumps that are tried in a round, the steps after each, and those after the best.
_TRIES, _TRIAL_STEPS, _STEPS = 4, 10, 15


@dataclass(frozen=True, eq=False)
class _Tangent(OnCircuit):
    """The merit function's tangent, under which uncoupled groups have nothing to do with each other."""

    gradient: Tensor
    memory: int = 6

    def evaluate(self, point: Point) -> tuple[Tensor, Tensor, Tensor]:
        reflected, pullback = self.manifold.linearised(point[0])
        return 2 * inner(reflected, self.gradient).sum((2, 3, 4)), *pullback(self.gradient)


def _jumped(manifold: CircuitManifold, state: Tensor, gradient: Tensor, tries: range) -> Tensor:
    """In each block, the n-th most promising far jump of one branch, for each n in `tries`."""
    options = state.new_tensor(manifold.branches.jumps)[:, None, None].expand(len(state), -1, *state.shape[2:])
    is_far = manifold.branches.distance(options, state) > _FAR
    gain, option = torch.where(is_far, manifold.move_gains(state, gradient, options), -torch.inf).max(1, keepdim=True)
    place = (
        gain.view(len(gain), 1, manifold.incoming.shape[3], -1).argsort(dim=-1, descending=True, stable=True).argsort()
    )
    chosen = place == place.new_tensor(tries)[:, None, None] % place.shape[-1]
    return torch.where(chosen.view(len(state), -1, *state.shape[2:]), options.gather(1, option), state)


def hopped(problem: BandProblem, found: AscentResult, rounds: int, stopping: StoppingCriterion) -> AscentResult:
    """From each start: try some jumps, climb from each, and keep the best. Uncoupled groups each keep their own."""
    items, starts = found.value.shape
    problem = problem[owners(items, starts, found.value.device)]
    manifold, found = problem.manifold, starts_as_items(found)
    assert isinstance(manifold, CircuitManifold)
    steps, tries = min(_TRIAL_STEPS, stopping.steps), _TRIES
    for done in range(rounds):
        state, *free = found.point
        gradient = (
            problem.merit.evaluate(problem.effective(state), *problem.free(found.point))[1][:, None]
            / problem.merit.subcarriers
        )
        if manifold.incoming.shape[3] == 1:
            trials = _jumped(manifold, state, gradient, range(done % 2 * tries, (done % 2 + 1) * tries))
            new = ascend(
                problem, (trials, *(x.expand(-1, tries, *x.shape[2:]) for x in free)), steps, stopping.tolerance
            )
            point = take(new.point, best_starts(new.value, 1))
        else:
            trials = _jumped(manifold, state, gradient, range(min(tries, state.shape[-1])))
            trials = ascend(
                _Tangent(manifold, gradient), (trials,), steps if state.shape[-1] > 1 else 2, stopping.tolerance
            ).point[0]
            trials = torch.cat([state, trials], 1)
            best = manifold.block_gains(trials, gradient).argmax(1, keepdim=True)
            point = (trials.gather(1, best[..., None].expand_as(state)), *free)
        new = ascend(problem, point, min(_STEPS, stopping.steps), stopping.tolerance)
        found = map_tensors(functools.partial(choose, new.value > found.value + 1e-9), new, found)
    return items_as_starts(found, starts)
