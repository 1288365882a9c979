"""Quantised components under coupling or in a band: a local search over their levels, on the circuit's own response."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from isacsim.base.tensors import choose, map_tensors, take
from isacsim.control.alternating.multipliers import settled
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
from isacsim.control.optimisation.circuits import CircuitManifold
from isacsim.control.optimisation.subcarriers import precoder_problem
from isacsim.surface.network import component_scales

_PASSES, _SINGLES = 3, 4


class _Levels:
    """The settings that quantised branches can take, by a whole number that wraps round."""

    def __init__(self, manifold: CircuitManifold, bits: int) -> None:
        wiring = manifold.wiring
        self._scales = wiring.listed(component_scales(wiring.size, wiring.exists.device))
        # A lone component's levels are the multiples of the step, and a network's lie between those.
        self._step, self._shift = 2 * math.pi / 2**bits, 0.5 * (wiring.size > 1)
        self.moves = sorted(
            {sign * 2**n % 2**bits for n in {0, 1, bits - 2, bits - 1} & set(range(bits)) for sign in (-1, 1)}
        )

    def nearest(self, settings: Tensor, move: int = 0) -> Tensor:
        number = (2 * ((settings / 2).tan() / self._scales).atan() / self._step - self._shift).round() + move
        return 2 * (((number + self._shift) * self._step / 2).tan() * self._scales).atan()


def _step(problem: BandProblem, levels: _Levels, point: Point) -> tuple[Tensor, Tensor]:
    """Try the most promising single moves, and the first 2, 4, 8, ... at once. It gives the best, and its gain."""
    manifold, state = problem.manifold, point[0]
    assert isinstance(manifold, CircuitManifold)
    value, gradient, *_ = problem.merit.evaluate(problem.effective(state), *problem.free(point))
    options = torch.cat([levels.nearest(state, move) for move in levels.moves], 1)
    gain, option = manifold.move_gains(state, gradient[:, None], options).flatten(2).max(1, keepdim=True)
    place = gain.argsort(dim=-1, descending=True, stable=True).argsort()
    sets = [place == n for n in range(_SINGLES)] + [
        (place < 2**n) & (gain > 0) for n in range(1, gain.shape[-1].bit_length() + 1)
    ]
    trials = torch.where(torch.cat(sets, 1), options.flatten(2).gather(1, option), state.flatten(2)).unflatten(
        2, state.shape[2:]
    )
    free = problem.free((trials, *(x.expand(-1, len(sets), *x.shape[2:]) for x in point[1:])))
    values = problem.merit.value(problem.effective(trials), *free)
    best = best_starts(values, 1)
    return trials[best], (values[best] - value)[:, 0]


def level_search(problem: BandProblem, starts: Point, bits: int, stopping: StoppingCriterion) -> AscentResult:
    """From each start, rounded: design the precoders, move components until none gains, and again. The best stands."""
    assert isinstance(problem.manifold, CircuitManifold)
    levels, (items, count) = _Levels(problem.manifold, bits), starts[0].shape[:2]
    problem = problem[owners(items, count, starts[0].device)]
    state, *free = starts_as_items((levels.nearest(starts[0]), *starts[1:]))
    best, first = None, problem.merit.lagrangian
    for passes_done in range(_PASSES + 1):
        alone, point = precoder_problem(problem.merit, problem.effective(state), tuple(x[:, 0] for x in free))
        found = ascend(alone, point, -(-stopping.steps // 4), stopping.tolerance)
        alone, found = settled(alone, found, stopping) if free else (alone, found)
        free = list(found.point[1:])
        found = replace(found, point=(state.clone(), *free), value=alone.standing(found.point))
        best = (
            found
            if best is None
            else map_tensors(lambda new, old, wins=found.value > best.value + 1e-9: choose(wins, new, old), found, best)
        )
        if passes_done == _PASSES:
            break
        if first and (last := alone.merit.lagrangian):
            last = last.for_moves(
                *alone.levels((point[0], *free)), first.penalty / 20 * 2**passes_done if free else None
            )
            problem = replace(problem, merit=replace(problem.merit, lagrangian=last))
        busy = torch.arange(len(state), device=state.device)
        for _ in range(stopping.steps):
            moved, gain = _step(problem[busy], levels, take((state, *free), busy))
            state[busy[gain > 1e-9]] = moved[gain > 1e-9]
            if not len(busy := busy[gain > stopping.tolerance]):
                break
    assert best is not None
    best = items_as_starts(best, count)
    return take(best, best_starts(best.value, 1))
