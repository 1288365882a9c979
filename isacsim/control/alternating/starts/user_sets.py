"""Starts for a sum rate, which is often highest when only some of the users are served.

Each antenna of a user counts as a user here.
"""

import itertools
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.numerics import TINY
from isacsim.base.tensors import fixed_noise, identity, joined, normalised, squared_norm
from isacsim.control.alternating.task import Task
from isacsim.control.one_beam import aligned, alternated, own_links, own_precoder
from isacsim.control.optimisation.multipliers import hold_margins
from isacsim.control.optimisation.problem import Point, Problem
from isacsim.control.optimisation.search import Search, halving
from isacsim.control.tuning import LEAST_RISE

_MOST_SETS, _MOST_SWAPS = 8, 4
# With up to so many users, every set of them is tried, if there are few: with an antenna for each user, and without.
_FEW_USERS, _FEW_SETS = 5, (3, 10)
_ROUNDS = 2
_SECOND_SEARCH = (*halving((4, 15), (2, 25)), hold_margins)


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


def _served_sets(channels: Tensor, strength: Tensor) -> Tensor:
    """A 1 for each user of a set, [items, sets, users]: all sets, or growing ones and those without one of the first.

    Args:
        channels: Whose directions count, [items, users, antennas].
        strength: The most that each channel's norm can be, [items, users].
    """
    (users, antennas), channels = channels.shape[1:], _unit_rows(channels) * strength[..., None]
    place, most = _greedy_places(channels)[:, None], min(users, antennas)
    if users <= _FEW_USERS and 0 < len(every := _proper_sets(users, most)) <= _FEW_SETS[users > antennas]:
        sets = [place < users, torch.tensor(every, device=place.device).expand(len(place), -1, -1), place < 1]
    else:
        sizes = {*(round(1 + (most - 1) * n / (_MOST_SETS - 1)) for n in range(_MOST_SETS)), users}
        sets = [place < place.new_tensor(sorted(sizes, reverse=True))[:, None]]
        for turn in range(min(antennas, _MOST_SWAPS) if users > antennas > 1 else 0):
            sets.append(_greedy_places(channels * (place != turn).mT)[:, None] < most)
    return (torch.cat(sets, 1) & (strength[:, None] > 0)).to(strength.dtype)


@dataclass(frozen=True)
class UserSets:
    """So many surfaces aligned with each set of users, each with a precoder for its set. At `most` so many go on."""

    variants: int
    most: int | None = None

    def __call__(self, task: Task, problem: Problem) -> Search:
        links, layout, fixed = own_links(problem), problem.merit.layout, own_precoder(problem)
        variants = self.variants if links.elements else 1
        outgoing = squared_norm(links.outgoing).sqrt()[:, None, :, None]
        reflected = outgoing * squared_norm(links.incoming, 2).sqrt()[:, None, None, None] / 2
        # Each row is turned along its direct link, or where that is weak, along noise tilted towards the strong modes.
        feed = (links.incoming.mH @ links.incoming)[:, None]
        noise = _unit_rows(fixed_noise((variants, layout.rows, layout.antennas), feed.device) @ feed)
        gradient = links.direct[:, None] + noise * reflected / layout.antennas
        gradient = _unit_rows(gradient if fixed is None else gradient @ (fixed @ fixed.mH)[:, 0]) / (outgoing + TINY)
        layout.of_targets(gradient).mul_(1e-3)

        effective = problem.effective(aligned(problem, gradient[:, :1]))[:, 0, 0]
        strength = (squared_norm(links.direct).sqrt() + reflected[:, 0, :, 0])[:, : layout.user_rows]
        served = _served_sets(layout.of_users(layout.driven(effective)), strength)
        if fixed is not None and fixed.shape[-1] < layout.user_rows:
            # The streams go to whoever hears them best, so each of the strongest users gets a start.
            strongest = strength.argsort(dim=-1, descending=True, stable=True)[:, :_MOST_SETS]
            served = torch.cat([served, identity(layout.user_rows, served)[strongest]], 1)
        weights = pad(served + 1e-3, (0, layout.targets), value=1)
        surface = aligned(problem, (weights[:, None, :, :, None] * gradient[:, :, None]).flatten(1, 2))
        is_served = served.repeat(1, variants, 1)[:, :, None]
        point = Point(surface, problem.merit.precoding.serving(problem.effective(surface), is_served))
        if self.most:
            point = Search(problem, task.optimiser, point).best(self.most).point
        return Search(problem, task.optimiser, *alternated(problem, point, _ROUNDS))


def try_other_users(search: Search) -> Search:
    """Another set of users may win on the surface found, and at a floor's final multiplier."""
    problem, (surface, variables), precoding = search.problem, search.point, search.problem.merit.precoding
    if precoding.layout.user_rows < 2 or variables is None or problem.direct.shape[1] > 1:
        return search
    effective = problem.effective(surface)
    to_users = precoding.layout.of_users(precoding.modes(effective)[:, 0, 0])
    served = _served_sets(to_users, squared_norm(to_users).sqrt())
    if (others := precoding.serving(effective, served[:, :, None])) is None:
        return search
    variables = joined([precoding.nearest(effective, precoding.precoder(effective, variables)), others], 1)
    starts = Point(surface.expand(-1, 1 + served.shape[1], *surface.shape[2:]), variables)
    again = search.restarted(starts).through(_SECOND_SEARCH)
    return search.improved(again, problem.score(again.point) > problem.score(search.point) + 10 * LEAST_RISE)
