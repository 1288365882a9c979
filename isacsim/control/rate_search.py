"""The search for the best sum rate: starts that serve different sets of users, and a floor on the radar SNR."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.control.ascent import Effort, Point, Summit, ascend, choose
from isacsim.control.charts import GroupedChart, chart_for
from isacsim.control.goals import Goal
from isacsim.control.objectives import SumRate
from isacsim.control.search import JointLandscape, Plan, race
from isacsim.control.wmmse import WMMSEGoal
from isacsim.metrics.links import Links, snr_pair
from isacsim.surface.scattering import Scattering
from isacsim.tensors import TINY, fixed_noise, identity, normalised, squared_norm

_MOST_SETS = 8
_MULTIPLIER_ROUNDS = 12
# Here `starts` counts those for each set of users. Under a floor a start shows its worth only late, and a diagonal
# surface has the most local optima.
_PLAN = Plan(1, 2, ((4, 10), (2, 25)))
_FLOOR_PLANS = {"diagonal": Plan(4, 2, ((16, 20), (5, 50))), "connected": Plan(2, 2, ((16, 20), (5, 50)))}


def _unit_rows(rows: Tensor) -> Tensor:
    return normalised(rows[..., None, :])[..., 0, :]


def _served_sets(directions: Tensor, strength: Tensor) -> Tensor:
    """Growing sets of users, [items, sets, users], each adding those who add most to the span of the others.

    Args:
        directions: Their channels at unit norm, [items, users, antennas].
        strength: The most that each channel's norm can be, [items, users].
    """
    items, users, antennas = directions.shape
    left, place = directions * strength[..., None], torch.full_like(strength, users - 1)
    every = torch.arange(items, device=left.device)
    for turn in range(min(users - 1, antennas)):
        best = torch.where(place < turn, -1, squared_norm(left)).argmax(-1)
        place[every, best] = turn
        taken = normalised(left[every, best][:, None])
        left = left - (left @ taken.mH) @ taken
    most = min(users, antennas)
    sizes = sorted({*(round(1 + (most - 1) * n / (_MOST_SETS - 1)) for n in range(_MOST_SETS)), users}, reverse=True)
    return (place[:, None] < place.new_tensor(sizes)[:, None]) & (strength[:, None] > 0)


def _starts(landscape: JointLandscape, chart: GroupedChart, links: Links, variants: int, given: list[Tensor]) -> Point:
    """Surfaces aligned with each set of users, then the `given` states; each with a precoder for its set."""
    goal, users, (items, rows, antennas) = landscape.goal, links.users, links.direct.shape
    assert isinstance(goal.objective, SumRate)
    outgoing = squared_norm(links.outgoing).sqrt()[:, None, :, None]
    reflected = outgoing * squared_norm(links.incoming, 2).sqrt()[:, None, None, None] / 2
    # Each row is pulled along its direct link, or where that is weak, along noise tilted towards the strong modes.
    feed = (links.incoming.mH @ links.incoming)[:, None]
    noise = _unit_rows(fixed_noise((variants, rows, antennas), feed.device) @ feed)
    pull = links.direct[:, None] + noise * reflected / antennas
    pull = _unit_rows(pull if goal.fixed is None else pull @ goal.fixed @ goal.fixed.mH) / (outgoing + TINY)
    pull[:, :, users:] *= 1e-3
    paths = landscape.paths(chart.aligned(pull[:, :1]))[:, 0]
    strength = squared_norm(links.direct).sqrt() + reflected[:, 0, :, 0]
    served = _served_sets(_unit_rows(paths[:, :users]), strength[:, :users]).to(strength.dtype)
    if goal.fixed is not None and goal.fixed.shape[-1] < users:
        # The streams go to whoever hears them best, so each of the strongest users gets a start.
        strongest = strength[:, :users].argsort(dim=-1, descending=True, stable=True)[:, :_MOST_SETS]
        served = torch.cat([served, identity(users, served)[strongest]], 1)
    sets, weights = served.shape[1], pad(served + 1e-3, (0, rows - users), value=1)
    state = chart.aligned((weights[:, None, :, :, None] * pull[:, :, None]).flatten(1, 2))
    state = torch.cat([state, *(x.expand(-1, sets, *x.shape[2:]) for x in given)], 1)
    if not isinstance(goal, WMMSEGoal):
        return (state,)
    # A given surface has its own best users.
    own = [landscape.paths(x)[:, 0, :users] for x in given]
    own = [_served_sets(_unit_rows(paths), squared_norm(paths).sqrt()).to(served.dtype) for paths in own]
    served = torch.cat([served.repeat(1, variants, 1), *own], 1)
    mix = links.direct.new_zeros(items, served.shape[1], rows, users + goal.objective.sensing_stream)
    mix[:, :, :users, :users] = torch.diag_embed(served)
    if goal.floor is not None:
        streams = pad(served, (0, mix.shape[-1] - users), value=1)
        mix[:, :, users:] = (0.3 * streams * (goal.floor[..., 2:] > 0))[:, :, None]
    return state, normalised(mix), (served / served.sum(-1, keepdim=True).clamp_min(1) + 1e-30).log() / 2


def _turns(landscape: JointLandscape, chart: GroupedChart, point: Point, rounds: int) -> tuple[Point, Tensor]:
    """Align the surface with a running mean of the pulls, and keep the best seen of each start."""
    best, *beam = point
    best_value, pull, *_ = landscape.goal.assess(landscape.paths(best), *beam)
    for _ in range(rounds):
        state = chart.aligned(pull)
        value, new_pull, *_ = landscape.goal.assess(landscape.paths(state), *beam)
        pull = pull + new_pull
        best, best_value = choose(value > best_value, state, best), torch.maximum(value, best_value)
    return (best, *beam), best_value


def _shortfall(landscape: JointLandscape, point: Point) -> Tensor:
    """log(floor / SNR_r), [items, starts]."""
    goal, paths = landscape.goal, landscape.paths(point[0])
    assert goal.floor is not None
    return goal.floor[..., 0] - (snr_pair(paths, paths @ goal.precoder(paths, *point[1:]), goal.users)[1] + TINY).log()


def hold_floor(landscape: JointLandscape, summit: Summit, effort: Effort) -> tuple[Goal, Summit]:
    """The method of multipliers: raise the price of radar SNR, and climb again, until the floor is just met."""
    goal = landscape.goal
    for _ in range(0 if goal.floor is None else _MULTIPLIER_ROUNDS):
        assert goal.floor is not None
        shortfall, (level, price, stiffness) = _shortfall(landscape, summit.point), goal.floor.unbind(-1)
        open_ = (stiffness > 0) & ((shortfall > 5e-4) | ((price > 0) & (shortfall < -1e-3)))
        if not len(busy := open_[:, 0].nonzero()[:, 0]):
            break
        raised = torch.stack([level, (price + stiffness * shortfall).clamp_min(0), 2.5 * stiffness], -1)
        goal = replace(goal, floor=choose(open_, raised, goal.floor))
        landscape = replace(landscape, goal=goal)
        new = ascend(landscape[busy], tuple(x[busy] for x in summit.point), effort.steps, effort.tolerance / 10)
        point = tuple(old.index_copy(0, busy, x) for old, x in zip(summit.point, new.point, strict=True))
        iterations = summit.iterations.index_add(0, busy, new.iterations)
        summit = Summit(
            point,
            summit.value.index_copy(0, busy, new.value),
            iterations,
            summit.converged.index_copy(0, busy, new.converged),
        )
    return goal, summit


def rate_search(
    links: Links, goal: Goal, size: int, effort: Effort, given: list[Scattering]
) -> tuple[Scattering, Summit, Goal]:
    """The best design found for continuous groups of this size, and the goal with its final price on the floor.

    Each of `given` is one more start.
    """
    chart = chart_for(links, size)
    links = chart.reduced(links)[0]
    plan = _PLAN if goal.floor is None else _FLOOR_PLANS["diagonal" if size == 1 else "connected"]
    landscape = JointLandscape(chart, goal, links.direct[:, None])
    point = _starts(landscape, chart, links, plan.starts if links.elements else 1, [chart.nearest(x) for x in given])
    # The precoder's form leaves no flat ridges, which `race` would otherwise allow for.
    wide = replace(effort, tolerance=10 * effort.tolerance)
    summit = race(landscape, *_turns(landscape, chart, point, plan.rounds), plan.heats, wide)
    goal, summit = hold_floor(landscape, summit, effort)
    return chart.scattering(summit.point[0][:, 0]), summit, goal
