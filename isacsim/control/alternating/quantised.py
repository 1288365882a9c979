"""Designing surfaces with quantised components: round the continuous design, then search on the codebook."""

import functools
import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from isacsim.base.tensors import choose, map_tensors, normalised, phasor, take, times
from isacsim.control.alternating.codebooks import Codebook, Setting, codebook_for
from isacsim.control.alternating.grouped import Design
from isacsim.control.alternating.multipliers import settled
from isacsim.control.optimisation.ascent import (
    AscentResult,
    StoppingCriterion,
    ascend,
    best_starts,
    items_as_starts,
    owners,
    starts_as_items,
)
from isacsim.control.optimisation.manifolds import DiagonalManifold
from isacsim.control.optimisation.merit import Merit
from isacsim.control.optimisation.multistart import rough_designs
from isacsim.control.optimisation.problem import JointProblem
from isacsim.control.precoders import unit_beam
from isacsim.metrics.configuration import Configuration
from isacsim.metrics.links import Links

_PASSES = 3


@dataclass(frozen=True, eq=False)
class _State:
    """The state of a search. Every tensor begins [items, starts]. `free` is what the precoder policy leaves free."""

    setting: Setting
    effective: Tensor
    free: tuple[Tensor, ...]
    value: Tensor
    iterations: Tensor
    active: Tensor


def _step(state: _State, merit: Merit, codebook: Codebook, tolerance: float) -> _State:
    """Take the trial that truly gains most."""
    trials = codebook.trials(state.setting, merit.evaluate(state.effective, *state.free)[1])
    channels = trials.changes.add_(state.effective[:, :, None])
    beams = (beam.repeat_interleave(channels.shape[2], 1) for beam in state.free)
    values = merit.value(channels.flatten(1, 2), *beams).view(channels.shape[:3])
    items, starts = (torch.arange(n, device=values.device) for n in values.shape[:2])
    winner = (items[:, None], starts, best_starts(values.flatten(0, 1), 1)[1].view(values.shape[:2]))
    rose = state.active & (values[winner] > state.value + 1e-9)
    effective, value = choose(rose, channels[winner], state.effective), choose(rose, values[winner], state.value)
    free = state.free
    for beam in state.free if merit.objective.single_beam else ():
        turned = unit_beam(beam + normalised(merit.evaluate(effective, beam)[2]))
        better = state.active & ((turned_value := merit.value(effective, turned)) > value)
        free, value = (choose(better, turned, beam),), choose(better, turned_value, value)
    setting = trials.taken(winner[2], rose)
    return _State(setting, effective, free, value, state.iterations + state.active, value > state.value + tolerance)


def _starts(links: Links, merit: Merit, size: int, bits: int, continuous: Configuration) -> tuple[Tensor, list[Tensor]]:
    """Continuous blocks [items, starts, groups, size, size] to round, and their beams.

    A common phase hardly changes the continuous design but changes how it rounds, so several are tried.
    """
    best = continuous.scattering
    turns = 8 if size == 1 else 4 if size <= 8 else 1
    angles = (torch.arange(turns, dtype=torch.float64, device=best.cores.device) / turns + 0.5) % 1 - 0.5
    blocks = times(best.blocks()[:, None], phasor(2 * math.pi / 2**bits * angles)[:, None, None, None])
    beams = [
        beam.expand(-1, turns, *beam.shape[2:])
        for beam in merit.start_near(links.effective(best)[:, None], continuous.precoder[:, None])
    ]
    if size == 1 and merit.objective.single_beam:
        # Coarse phases can favour another local optimum than the continuous best.
        others = rough_designs(links, merit, 24 if links.elements <= 32 else 6)
        blocks = torch.cat([blocks, others[0][..., None, None]], 1)
        beams = [torch.cat(pair, 1) for pair in zip(beams, others[1:], strict=True)]
    return blocks, beams


def _climb(state: _State, merit: Merit, codebook: Codebook, steps: int, tolerance: float) -> _State:
    """Step until no start gains. Starts that have ended cost nothing more."""
    starts, state = state.value.shape[1], map_tensors(torch.clone, starts_as_items(state))
    for _ in range(steps):
        if not len(busy := state.active[:, 0].nonzero()[:, 0]):
            break
        new = _step(take(state, busy), merit[busy // starts], codebook[busy // starts], tolerance)
        map_tensors(lambda whole, part, busy=busy: whole.index_copy_(0, busy, part), state, new)
    return items_as_starts(state, starts)


def _climb_in_passes(state: _State, merit: Merit, codebook: Codebook, stopping: StoppingCriterion, size: int) -> _State:
    """Where each user has a stream: design the precoder for the surface, and move components under its multipliers.

    The precoder keeps its nulls as they move, and what it could make up for later is weighed by the multipliers with a
    mild penalty. Each start is returned at its best pass, with its standing as its value.
    """
    items, starts = state.value.shape
    # Each start has multipliers of its own, so it goes on as an item of its own.
    owner, state = owners(items, starts, state.value.device), starts_as_items(state)
    merit, codebook = merit[owner], codebook[owner]
    first, best = merit.lagrangian, None
    for passes_done in range(_PASSES + 1):
        nothing = state.effective[:, 0, :, :0]
        problem = JointProblem(DiagonalManifold(nothing, state.effective[:, 0, :0]), merit, state.effective)
        found = ascend(problem, (nothing[:, :1], *state.free), -(-stopping.steps // 4), stopping.tolerance)
        problem, found = settled(problem, found, stopping) if state.free else (problem, found)
        state = replace(
            state, free=found.point[1:], value=problem.standing(found.point), active=state.active | ~found.converged
        )
        best = (
            state
            if best is None
            else map_tensors(functools.partial(choose, state.value > best.value + 1e-9), state, best)
        )
        if passes_done == _PASSES:
            break
        if first and (last := problem.merit.lagrangian):
            penalty = first.penalty * 2**passes_done if state.free else None
            merit = replace(
                merit, lagrangian=last.for_moves(*problem.merit.levels(state.effective, *state.free), penalty)
            )
        state = replace(state, value=merit.value(state.effective, *state.free), active=torch.ones_like(state.active))
        state = _climb(state, merit, codebook, stopping.steps * size, 10 * stopping.tolerance)
    assert best is not None
    return items_as_starts(best, starts)


def quantised_search(
    links: Links, merit: Merit, size: int, bits: int, continuous: Configuration, stopping: StoppingCriterion
) -> Design:
    """The best design found on the codebook, from the best continuous one."""
    codebook, (blocks, beams) = codebook_for(links, size, bits), _starts(links, merit, size, bits, continuous)
    setting, reflected = codebook.rounded(blocks)
    value = merit.value(effective := links.direct[:, None] + reflected, *beams)
    counter, active = torch.zeros_like(value, dtype=torch.int32), torch.ones_like(value, dtype=torch.bool)
    state = _State(setting, effective, tuple(beams), value, counter, active)
    if merit.objective.single_beam:
        state = _climb(state, merit, codebook, stopping.steps * size, 10 * stopping.tolerance)
    else:
        state = _climb_in_passes(state, merit, codebook, stopping, size)
    state = take(state, best_starts(state.value, 1))
    found = AscentResult((state.setting[0], *state.free), state.value, state.iterations, ~state.active)
    return codebook.scattering(state.setting), found
