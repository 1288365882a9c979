"""Designing surfaces with quantised components: round the continuous design, then search on the codebook.

Changing one component by delta adds delta v v^T to X = Z0 B, where v joins its two ports. The response
S = (I + jX)^-1 and the channel then change by rank one, so every component's best move is known at once.
"""

import functools
import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.tensors import choose, identity, map_tensors, normalised, phasor, take, times
from isacsim.control.alternating.grouped import Design
from isacsim.control.alternating.multipliers import settled
from isacsim.control.optimisation.ascent import AscentResult, StoppingCriterion, ascend, best_starts
from isacsim.control.optimisation.manifolds import DiagonalManifold
from isacsim.control.optimisation.merit import Merit
from isacsim.control.optimisation.multistart import rough_designs
from isacsim.control.optimisation.problem import JointProblem
from isacsim.control.precoders import unit_beam
from isacsim.metrics.configuration import Configuration
from isacsim.metrics.links import Links
from isacsim.surface import network
from isacsim.surface.scattering import Scattering

_SINGLES = 12
_PASSES = 3


@dataclass(frozen=True, eq=False)
class _State:
    """The state of a search. Every tensor begins [items, starts].

    Attributes:
        components: Their values over their scales, [..., groups, pairs].
        ends: [outgoing; incoming^T; I] S for each group, and a last column of zeros for the ground.
        effective: The effective channel.
        free: What the precoder policy leaves free.
    """

    components: Tensor
    ends: Tensor
    effective: Tensor
    free: tuple[Tensor, ...]
    value: Tensor
    iterations: Tensor
    active: Tensor


@dataclass(frozen=True, eq=False)
class _Circuit:
    """A group's components: the two ports of each, [2, pairs], of which the last is ground; its scale; their levels."""

    ports: Tensor
    scales: Tensor
    levels: Tensor


def _moves(state: _State, gradient: Tensor, circuit: _Circuit) -> tuple[Tensor, Tensor, Tensor]:
    """For each component: its best other level, the gain along `gradient`, and the factor of the rank-one change."""
    (rows, antennas), (i, j), levels = gradient.shape[-2:], circuit.ports, circuit.levels
    outgoing, incoming, response = state.ends.tensor_split([rows, rows + antennas], -2)

    def across(matrix: Tensor) -> Tensor:
        """v^T matrix v, times the component's scale."""
        own = matrix.diagonal(0, -2, -1)
        return (own[..., i] + own[..., j] - (matrix + matrix.mT)[..., i, j]) * circuit.scales

    field, loop = across(outgoing.mT @ (gradient.conj()[:, :, None] @ incoming)), across(pad(response, (0, 0, 0, 1)))
    # Along its range a component takes the gain round a circle, so the best level neighbours the best value.
    turn = (field.angle() / 2).tan()
    above = torch.bucketize(state.components + turn / (loop.real + turn * loop.imag), levels)
    options = levels[torch.stack([above - 1, above]) % len(levels)]
    change = options - state.components
    factor = 1j * change / (1 + 1j * change * loop)
    gain = torch.where(change == 0, -math.inf, -4 * times(factor, field).real)
    upper = gain[1] > gain[0]
    level, gain, factor = (torch.where(upper, x[1], x[0]) for x in (options, gain, factor))
    return level, gain, factor * circuit.scales


def _step(state: _State, merit: Merit, circuit: _Circuit, tolerance: float) -> _State:
    """Try the most promising single moves, and the best of many groups at once. Take what truly gains most."""
    rows, antennas = state.effective.shape[-2:]
    groups, count = state.components.shape[-2:]
    level, gain, factor = _moves(state, merit.evaluate(state.effective, *state.free)[1], circuit)
    singles = gain.flatten(2).topk(min(_SINGLES, groups * count)).indices
    group_gain, group_best = gain.max(-1)
    order = group_gain.argsort(dim=-1, descending=True, stable=True)
    tried = torch.cat([order * count + group_best.gather(-1, order), singles], -1)

    items, starts = (torch.arange(n, device=tried.device) for n in tried.shape[:2])
    where, pair = (items[:, None, None], starts[:, None], tried // count), tried % count
    columns = state.ends.mT[*where, circuit.ports[0][pair]] - state.ends.mT[*where, circuit.ports[1][pair]]
    scaled = times(columns, factor[*where, pair][..., None])
    changes = -2 * times(scaled[..., :rows, None], columns[..., None, rows : rows + antennas])

    # Each trial is a set of the moves tried: the first 2, 4, 8, ... groups, those that all gain, or one move alone.
    place = torch.arange(tried.shape[-1], device=tried.device)
    fixed = [place < 2**n for n in range(1, groups.bit_length())] + [place == n for n in range(groups, len(place))]
    gaining = place < (group_gain > 0).sum(-1, keepdim=True)
    sets = torch.cat([torch.stack(fixed).expand(*tried.shape[:2], -1, -1), gaining[:, :, None]], 2)
    trials = state.effective[:, :, None] + (sets.to(changes.dtype) @ changes.flatten(-2)).unflatten(
        -1, (rows, antennas)
    )
    beams = (beam.repeat_interleave(sets.shape[2], 1) for beam in state.free)
    values = merit.value(trials.flatten(1, 2), *beams).view(sets.shape[:3])
    winner = (items[:, None], starts, best_starts(values.flatten(0, 1), 1)[1].view(values.shape[:2]))
    rose = state.active & (values[winner] > state.value + 1e-9)
    taken = sets[winner] & rose[..., None]

    def by_group(x: Tensor) -> Tensor:
        """Of the moves taken, of which each group has at most one."""
        index = where[2][..., None].expand(x.shape)
        return x.new_zeros(*x.shape[:2], groups, x.shape[-1]).scatter_add_(2, index, x * taken[..., None])

    responses = pad(by_group(columns[..., rows + antennas :]), (0, 1))
    ends = state.ends - times(by_group(scaled)[..., None], responses[..., None, :])
    moved = torch.zeros_like(gain, dtype=torch.int64).flatten(2).scatter_add_(2, tried, taken.long()).view(gain.shape)
    effective, value = choose(rose, trials[winner], state.effective), choose(rose, values[winner], state.value)
    free = state.free
    for beam in state.free if merit.objective.single_beam else ():
        turned = unit_beam(beam + normalised(merit.evaluate(effective, beam)[2]))
        better = state.active & ((turned_value := merit.value(effective, turned)) > value)
        free, value = (choose(better, turned, beam),), choose(better, turned_value, value)
    components = torch.where(moved > 0, level, state.components)
    return _State(
        components, ends, effective, free, value, state.iterations + state.active, value > state.value + tolerance
    )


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


def _rounded(blocks: Tensor, bits: int) -> Tensor:
    """Components on the codebook, [..., size, size], of a network close to these blocks."""
    exact, size = network.susceptance_of(blocks), blocks.shape[-1]
    if size > 1:
        # A mode near the short circuit makes every component large, where the levels are far apart.
        values, vectors = torch.linalg.eigh(exact)
        most = max(1.0, 2 ** (bits / 2 - 1))
        exact = (vectors * values.clamp(-most, most)[..., None, :]) @ vectors.mT
    return network.nearest_components(exact, bits)


def _climb(state: _State, merit: Merit, circuit: _Circuit, steps: int, tolerance: float) -> _State:
    """Step until no start gains. Items that have ended cost nothing more."""
    state = map_tensors(torch.clone, state)
    for _ in range(steps):
        busy = state.active.any(1).nonzero()[:, 0]
        if not len(busy):
            break
        new = _step(take(state, busy), merit[busy], circuit, tolerance)
        map_tensors(lambda whole, part, busy=busy: whole.index_copy_(0, busy, part), state, new)
    return state


def _climb_in_passes(state: _State, merit: Merit, circuit: _Circuit, stopping: StoppingCriterion, size: int) -> _State:
    """Where each user has a stream: design the precoder for the surface, and move components under its multipliers.

    The precoder keeps its nulls as they move, and what it could make up for later is weighed by the multipliers with a
    mild penalty. Each start is returned at its best pass, with its standing as its value.
    """
    items, starts = state.value.shape
    # Each start has multipliers of its own, so it goes on as an item of its own.
    state = map_tensors(lambda x: x.flatten(0, 1)[:, None], state)
    merit, best = merit.for_each(starts), None
    first = merit.lagrangian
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
        state = _climb(state, merit, circuit, stopping.steps * size, 10 * stopping.tolerance)
    assert best is not None
    return map_tensors(lambda x: x[:, 0].unflatten(0, (items, starts)), best)


def quantised_search(
    links: Links, merit: Merit, size: int, bits: int, continuous: Configuration, stopping: StoppingCriterion
) -> Design:
    """The best design found on the codebook, from the best continuous one."""
    device, rows = links.incoming.device, links.direct.shape[-2]
    blocks, beams = _starts(links, merit, size, bits, continuous)
    # A lone component's levels lie half a step from the multiples of 2 pi / 2^bits, and are all finite there.
    offset = phasor(links.direct.real.new_tensor(math.pi / 2**bits if size == 1 else 0))
    upper = torch.triu_indices(size, size, device=device)
    circuit = _Circuit(
        torch.stack([upper[0], torch.where(upper[0] == upper[1], size, upper[1])]),
        network.component_scales(size, device)[upper[0], upper[1]],
        torch.as_tensor(network.component_levels(bits), device=device),
    )

    def susceptance(components: Tensor) -> Tensor:
        matrix = components.new_zeros(*components.shape[:-1], size, size)
        matrix[..., upper[0], upper[1]] = matrix[..., upper[1], upper[0]] = components
        return network.network_of(matrix)

    components = _rounded(times(blocks, offset.conj()), bits)[..., upper[0], upper[1]]
    sides = torch.cat([times(links.outgoing, offset), links.incoming.mT], -2).unflatten(-1, (-1, size)).transpose(1, 2)
    sides = torch.cat([sides, identity(size, sides).expand(*sides.shape[:2], -1, -1)], -2)[:, None]
    ends = sides @ network.port_response(susceptance(components))
    effective = links.direct[:, None] + ((2 * ends - sides)[..., :rows, :] @ sides[..., rows:-size, :].mT).sum(2)
    value = merit.value(effective, *beams)
    counter, active = torch.zeros_like(value, dtype=torch.int32), torch.ones_like(value, dtype=torch.bool)
    state = _State(components, pad(ends, (0, 1)), effective, tuple(beams), value, counter, active)
    if merit.objective.single_beam:
        state = _climb(state, merit, circuit, stopping.steps * size, 10 * stopping.tolerance)
    else:
        state = _climb_in_passes(state, merit, circuit, stopping, size)
    state = take(state, best_starts(state.value, 1))
    scattering = Scattering.of_network(susceptance(state.components[:, 0]))
    if size == 1:
        scattering = Scattering(network.nearest_level(scattering.cores * offset, 2**bits))
    return scattering, AscentResult((state.components, *state.free), state.value, state.iterations, ~state.active)
