"""The search where each user has a stream: starts that serve different sets of users, and a floor on the radar SNR."""

import functools
import itertools

import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.tensors import TINY, choose, fixed_noise, identity, map_tensors, normalised, squared_norm
from isacsim.control.alternating.multipliers import climbed, settled
from isacsim.control.alternating.wmmse import WMMSEMerit
from isacsim.control.optimisation.ascent import AscentResult, Point, StoppingCriterion
from isacsim.control.optimisation.manifolds import GroupedManifold, grouped_manifold
from isacsim.control.optimisation.merit import Merit
from isacsim.control.optimisation.multistart import Schedule, staged_ascent, with_peaks
from isacsim.control.optimisation.problem import JointProblem
from isacsim.metrics.links import Links
from isacsim.surface.scattering import Scattering

_MOST_SETS, _MOST_SWAPS = 8, 4
# With up to so many users, every set of them is tried, if there are few: with an antenna for each user, and without.
_FEW_USERS, _FEW_SETS = 5, (3, 10)
# Here `starts` counts those for each set of users. Under a floor a start shows its worth only late, and a diagonal
# surface has the most local optima.
_SCHEDULE = Schedule(2, 2, ((24, 8), (8, 8), (3, 25)))
_FLOOR_SCHEDULES = {"diagonal": Schedule(4, 2, ((16, 20), (5, 50))), "connected": Schedule(2, 2, ((16, 20), (5, 50)))}


def _unit_rows(rows: Tensor) -> Tensor:
    return normalised(rows[..., None, :])[..., 0, :]


def _greedy_places(channels: Tensor) -> Tensor:
    """The turn in which each user is chosen, [items, users], as the one who adds most to the span of those before."""
    items, users, antennas = channels.shape
    place, every = channels.real.new_full((items, users), users - 1), torch.arange(items, device=channels.device)
    for turn in range(min(users - 1, antennas)):
        best = torch.where(place < turn, -1, squared_norm(channels)).argmax(-1)
        place[every, best] = turn
        taken = normalised(channels[every, best][:, None])
        channels = channels - (channels @ taken.mH) @ taken
    return place


def _proper_sets(users: int, most: int) -> list[tuple[bool, ...]]:
    """Of two users or more, but not of all."""
    return [each for each in itertools.product((True, False), repeat=users) if 1 < sum(each) <= min(most, users - 1)]


def _served_sets(directions: Tensor, strength: Tensor) -> Tensor:
    """Sets of users, [items, sets, users]: all that there are, or growing ones and those without one of the first.

    Args:
        directions: Their channels at unit norm, [items, users, antennas].
        strength: The most that each channel's norm can be, [items, users].
    """
    (users, antennas), channels = directions.shape[1:], directions * strength[..., None]
    place, most = _greedy_places(channels), min(users, antennas)
    if users <= _FEW_USERS and 0 < len(every := _proper_sets(users, most)) <= _FEW_SETS[users > antennas]:
        own = torch.tensor(every, device=place.device).expand(len(place), -1, -1)
        return torch.cat([place[:, None] < users, own, place[:, None] < 1], 1) & (strength[:, None] > 0)
    sizes = sorted({*(round(1 + (most - 1) * n / (_MOST_SETS - 1)) for n in range(_MOST_SETS)), users}, reverse=True)
    swaps = range(min(antennas, _MOST_SWAPS) if users > antennas > 1 else 0)
    swapped = (_greedy_places(channels * (place != turn)[..., None])[:, None] < most for turn in swaps)
    return torch.cat([place[:, None] < place.new_tensor(sizes)[:, None], *swapped], 1) & (strength[:, None] > 0)


def _starts(problem: JointProblem, manifold: GroupedManifold, links: Links, variants: int) -> Point:
    """Surfaces aligned with each set of users, each with a precoder for its set."""
    merit, users, (rows, antennas) = problem.merit, links.users, links.direct.shape[1:]
    fixed = merit.fixed.matrix if merit.fixed else None
    outgoing = squared_norm(links.outgoing).sqrt()[:, None, :, None]
    reflected = outgoing * squared_norm(links.incoming, 2).sqrt()[:, None, None, None] / 2
    # Each row is turned along its direct link, or where that is weak, along noise tilted towards the strong modes.
    feed = (links.incoming.mH @ links.incoming)[:, None]
    noise = _unit_rows(fixed_noise((variants, rows, antennas), feed.device) @ feed)
    gradient = links.direct[:, None] + noise * reflected / antennas
    gradient = _unit_rows(gradient if fixed is None else gradient @ fixed @ fixed.mH) / (outgoing + TINY)
    gradient[:, :, users:] *= 1e-3
    effective = problem.effective(manifold.aligned(gradient[:, :1]))[:, 0]
    strength = squared_norm(links.direct).sqrt() + reflected[:, 0, :, 0]
    served = _served_sets(_unit_rows(effective[:, :users]), strength[:, :users]).to(strength.dtype)
    if fixed is not None and fixed.shape[-1] < users:
        # The streams go to whoever hears them best, so each of the strongest users gets a start.
        strongest = strength[:, :users].argsort(dim=-1, descending=True, stable=True)[:, :_MOST_SETS]
        served = torch.cat([served, identity(users, served)[strongest]], 1)
    weights = pad(served + 1e-3, (0, rows - users), value=1)
    state = manifold.aligned((weights[:, None, :, :, None] * gradient[:, :, None]).flatten(1, 2))
    return (state,) if merit.policy != "optimal" else (state, *_precoder_starts(merit, served.repeat(1, variants, 1)))


def _precoder_starts(merit: Merit, served: Tensor) -> Point:
    """Equal powers for each set of users, [items, sets, users]."""
    assert isinstance(merit, WMMSEMerit)
    sensing = merit.objective.columns(merit.users) - merit.users
    loading = (served / served.sum(-1, keepdim=True).clamp_min(1) + 1e-30).log() / 2
    return merit.start_with(pad(served, (0, sensing), value=1)), loading


def starts_at(problem: JointProblem, state: Tensor, precoder: Tensor) -> Point:
    """Starts on one surface: with a precoder near this one, and if each user has a stream, with each set of users."""
    merit = problem.merit
    free = merit.start_near(problem.effective(state), precoder[:, None])
    if merit.policy != "optimal" or merit.objective.single_beam or not merit.objective.has_slopes:
        return state, *free
    to_users = problem.effective(state)[:, 0, : merit.users]
    served = _served_sets(_unit_rows(to_users), squared_norm(to_users).sqrt()).to(to_users.real.dtype)
    free = tuple(torch.cat(pair, 1) for pair in zip(free, _precoder_starts(merit, served), strict=True))
    return state.expand(-1, free[0].shape[1], *state.shape[2:]), *free


def _alternate(problem: JointProblem, manifold: GroupedManifold, point: Point, rounds: int) -> tuple[Point, Tensor]:
    """Align the surface with a running mean of the gradients, and keep the best seen of each start."""
    best, *free = point
    best_value, gradient, *_ = problem.merit.evaluate(problem.effective(best), *free)
    for _ in range(rounds):
        state = manifold.aligned(gradient)
        value, new_gradient, *_ = problem.merit.evaluate(problem.effective(state), *free)
        gradient = gradient + new_gradient
        best, best_value = choose(value > best_value, state, best), torch.maximum(value, best_value)
    return (best, *free), best_value


def multi_stream_search(
    links: Links, merit: Merit, size: int, stopping: StoppingCriterion
) -> tuple[Scattering, AscentResult]:
    """The best design found for continuous groups of this size."""
    manifold = grouped_manifold(links, size, exact=True)
    links = manifold.reduced(links)[0]
    schedule = _SCHEDULE if merit.lagrangian is None else _FLOOR_SCHEDULES["diagonal" if size == 1 else "connected"]
    problem = JointProblem(manifold, merit, links.direct[:, None])
    point = _starts(problem, manifold, links, schedule.starts if links.elements else 1)
    found = staged_ascent(problem, *_alternate(problem, manifold, point, schedule.rounds), schedule.stages, stopping)
    problem, found = settled(problem, with_peaks(problem, manifold, links, found, stopping), stopping)
    if merit.policy == "optimal" and links.users > 1:
        # Another set of users may win on the surface found, and at the floor's final multiplier.
        precoder = merit.precoder(problem.effective(found.point[0]), *found.point[1:])
        again = climbed(problem, starts_at(problem, found.point[0], precoder[:, 0]), stopping)
        wins = problem.standing(again.point) > problem.standing(found.point) + 1e-8
        found = map_tensors(functools.partial(choose, wins), again, found)
    return manifold.scattering(found.point[0][:, 0]), found
