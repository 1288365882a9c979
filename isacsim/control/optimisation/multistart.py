"""The search from many starts, for objectives that one beam can serve."""

import functools
from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.base.tensors import TINY, choose, fixed_noise, map_tensors, normalised, power, squared_norm
from isacsim.control.optimisation.ascent import AscentResult, Point, StoppingCriterion, ascend, best_starts
from isacsim.control.optimisation.continuation import FIRST_SMOOTHING, continuation
from isacsim.control.optimisation.manifolds import GroupedManifold, grouped_manifold
from isacsim.control.optimisation.merit import Merit
from isacsim.control.optimisation.problem import JointProblem
from isacsim.control.precoders import leading_subspace, unit_beam
from isacsim.metrics.links import Links


@dataclass(frozen=True)
class Schedule:
    """How effort is spread over starts.

    Attributes:
        starts: Starting points.
        rounds: Closed-form alternations from each.
        stages: (how many of the best starts go on, for how many quasi-Newton steps), before the final ascent.
    """

    starts: int
    rounds: int
    stages: tuple[tuple[int, int], ...]


# For at most one target, and for several, which have many more local optima.
_SCHEDULES = {
    "no surface": (Schedule(3, 2, ((3, 5),)), Schedule(9, 2, ((4, 5),))),
    "diagonal": (Schedule(18, 5, ((5, 8),)), Schedule(24, 6, ((8, 8),))),
    "groups": (Schedule(12, 5, ((4, 8),)), Schedule(12, 1, ((6, 8), (3, 10)))),
    "one group": (Schedule(6, 1, ((3, 10),)), Schedule(9, 1, ((6, 10), (3, 15)))),
}


# A tangent says little there, so the work is left to the ascent.
_UNDER_RZF = Schedule(9, 0, ((18, 15), (6, 30)))
_PEAK_STAGES = ((3, 30),)


def _schedule(links: Links, merit: Merit, size: int) -> Schedule:
    if merit.policy == "rzf":
        return _UNDER_RZF
    kind = "diagonal" if size == 1 else "one group" if size == links.elements else "groups"
    return _SCHEDULES[kind if links.elements else "no surface"][links.direct.shape[-2] > links.users + 1]


def _initial_gradients(links: Links, merit: Merit, starts: int) -> tuple[Tensor, Tensor]:
    """What the first surfaces align with, [items, starts, rows, antennas], and each one's sides, [starts, 2].

    The first three are the strongest modes of the users' side, the targets' side and both. The rest go round the
    same three sides, with fixed noise that is only tilted towards the strong modes.
    """
    users, (rows, antennas) = links.users, links.direct.shape[-2:]
    device = links.direct.device
    sides = links.direct.real.new_tensor([[1, 0], [0, 1], [1, 1]]).repeat(-(-starts // 3), 1)[:starts]
    noise = fixed_noise((starts, rows, antennas), device)
    feed = normalised(links.incoming.mH @ links.incoming)[:, None]
    if merit.fixed is not None:
        beams = merit.fixed.matrix @ merit.fixed.matrix.mH
        feed = beams @ feed @ beams
    spectral = (torch.arange(starts, device=device) < 3)[:, None, None]
    feed = torch.where(spectral, leading_subspace(feed, 4), feed)
    parts = []
    for side, span in enumerate((slice(None, users), slice(users, None))):
        outgoing = links.outgoing[:, None, span]
        spread = normalised(outgoing @ outgoing.mH)
        spread = torch.where(spectral, leading_subspace(spread, 4), spread)
        # Starting from the direct link puts the reflected path in phase with it.
        guess = torch.where(spectral, normalised(links.direct[:, None, span]) + 1e-3 * noise[:, span], noise[:, span])
        mode = normalised(spread @ guess @ feed)
        strength = (power(outgoing).sum((-2, -1), keepdim=True) + TINY).rsqrt()
        parts.append(mode * strength * (sides[:, side, None, None] + 1e-3))
    return torch.cat(parts, -2), sides + 1e-3


def alternate(
    manifold: GroupedManifold, links: Links, merit: Merit, starts: int, rounds: int, guess: Point = ()
) -> tuple[Point, Tensor]:
    """Take turns at the closed-form best surface and best beam for the objective's tangent; keep the best seen.

    A `guess` is one more start, and the first: a design's gradient with respect to E, and its beam if that is free.
    """
    problem = JointProblem(manifold, merit, links.direct[:, None])
    gradient, sides = _initial_gradients(links, merit, starts)
    # The tangent underestimates a weighted sum, so full turns are safe. In dB they overshoot by a factor of two.
    pace = 1.0 if merit.objective.convex else 0.5
    state = manifold.aligned(torch.cat([*guess[:1], gradient], 1))
    effective = problem.effective(state)
    beam = merit.start(effective[:, -starts:], sides)
    beam = tuple(torch.cat([*guess[1:], x], 1) for x in beam)
    best_value, gradient, *_ = merit.evaluate(effective, *beam)
    best: Point = (state, *beam)
    for _ in range(rounds):
        state = manifold.aligned(gradient)
        effective = problem.effective(state)
        if beam:
            beam = (unit_beam(torch.lerp(beam[0], normalised(merit.evaluate(effective, *beam)[2]), pace)),)
        value, new_gradient, *_ = merit.evaluate(effective, *beam)
        gradient = torch.lerp(gradient, new_gradient, pace)
        rose = value > best_value + 1e-10
        best = tuple(choose(rose, new, old) for new, old in zip((state, *beam), best, strict=True))
        best_value = torch.where(rose, value, best_value)
    return best, best_value


def rough_designs(links: Links, merit: Merit, starts: int) -> Point:
    """Rough diagonal designs from this many starts."""
    return alternate(grouped_manifold(links, 1), links, merit, starts, rounds=1)[0]


def staged_ascent(
    problem: JointProblem, point: Point, value: Tensor, stages: tuple[tuple[int, int], ...], stopping: StoppingCriterion
) -> AscentResult:
    """Climb from the best starts in each stage, then from the best one to the end. The result has one start."""
    spent = torch.zeros_like(value[:, :1], dtype=torch.int32)
    # Competing terms leave flat ridges, along which a step promises far less than is left to gain.
    tolerance = stopping.tolerance / 10
    for survivors, length in (*stages, (1, stopping.steps)):
        index = best_starts(value, survivors)
        found = ascend(problem, tuple(x[index] for x in point), min(length, stopping.steps), tolerance)
        point, value = found.point, found.value
        spent = spent + found.iterations.amax(1, keepdim=True)
    return AscentResult(point, value, spent, found.converged)


def random_states(manifold: GroupedManifold, links: Links, starts: int) -> Tensor:
    """Surfaces aligned with fixed noise, in which every row has an equal say."""
    noise = fixed_noise((starts, *links.direct.shape[1:]), links.direct.device)
    return manifold.aligned(noise * (squared_norm(links.outgoing) + TINY).rsqrt()[:, None, :, None])


def with_peaks(
    problem: JointProblem, manifold: GroupedManifold, links: Links, found: AscentResult, stopping: StoppingCriterion
) -> AscentResult:
    """Under RZF, the better of a result and the narrow peaks that `continuation` finds."""
    if problem.merit.policy != "rzf" or not links.elements or min(links.users, links.direct.shape[-1]) < 2:
        return found
    states = continuation(problem, random_states(manifold, links, len(FIRST_SMOOTHING)), found.value[:, 0], stopping)
    peak = staged_ascent(problem, (states,), problem.evaluate((states,))[0], _PEAK_STAGES, stopping)
    return map_tensors(functools.partial(choose, peak.value > found.value + 1e-8), peak, found)


def multistart_search(
    manifold: GroupedManifold, links: Links, merit: Merit, size: int, stopping: StoppingCriterion, guess: Point = ()
) -> AscentResult:
    """The whole search, over groups of this size: alternate from many starts, then climb."""
    problem, schedule = JointProblem(manifold, merit, links.direct[:, None]), _schedule(links, merit, size)
    if problem.compiled:
        # A guess that stays ahead of the first third of the starts is trusted, and the rest are left out.
        counts = (schedule.starts, max(schedule.starts // 3, 3, schedule.stages[0][0] - 1), schedule.rounds)
        point, value = problem.compiled.alternate(links, manifold.state_shape, counts, guess)
    else:
        point, value = alternate(manifold, links, merit, schedule.starts, schedule.rounds, guess)
    if merit.policy == "rzf":
        point = (torch.cat([point[0], random_states(manifold, links, schedule.starts)], 1),)
        value = problem.evaluate(point)[0]
    found = staged_ascent(problem, point, value, schedule.stages, stopping)
    found.iterations += schedule.rounds
    return with_peaks(problem, manifold, links, found, stopping)


def best_precoder(effective: Tensor, merit: Merit) -> Tensor:
    """The policy's precoder, [items, antennas, streams], for a channel that is settled, [items, rows, antennas]."""
    if merit.policy != "optimal":
        return merit.settled_precoder(lambda: effective)
    links = Links(effective[:, :0], effective[..., :0], effective, merit.users)
    found = multistart_search(grouped_manifold(links, 1), links, merit, 1, StoppingCriterion(100, 1e-9))
    return found.point[1][:, 0]
