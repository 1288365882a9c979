"""Starts in which the users of a band share its subcarriers, in place of all using each."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.base.tensors import TINY, joined, squared_norm
from isacsim.control.alternating.task import Task
from isacsim.control.optimisation.problem import Point, Problem
from isacsim.control.optimisation.search import Search

_CLOSEST_PAIRS = 3
# How fully the users' gains are evened out, and the targets' amplitude over the users'.
_SIDES = [[0.5, 0.05]]


@dataclass(frozen=True)
class AndShared:
    """Some starts, and more on the first one's surface, in which one user is silent on each subcarrier.

    Two users with nearly the same channel lose less by alternating than by nulling each other. No ascent finds that
    from a start that serves both everywhere. In one more start, every user is silent in turn.
    """

    first: Callable[[Task, Problem], Search]

    def __call__(self, task: Task, problem: Problem) -> Search:
        search, precoding = self.first(task, problem), problem.merit.precoding
        if precoding.layout.users < 2:
            return search

        surface = search.point.surface[:, :1]
        effective = problem.effective(surface)
        silent = _silent_users(precoding.layout.of_users(effective[:, 0]))
        is_served = silent[..., None] != torch.arange(precoding.layout.rows, device=silent.device)
        sides = effective.real.new_tensor(_SIDES)
        shared = [Point(surface, precoding.start(effective * each[..., None], sides)) for each in is_served.split(1, 1)]
        return search._replace(point=joined([search.point, *shared], 1))


def _silent_users(channel: Tensor) -> Tensor:
    """From the users' channel, [items, subcarriers, users, antennas], to a user for [items, starts, subcarriers]."""
    items, subcarriers, users, _ = channel.shape
    directions = channel * (squared_norm(channel) + TINY).rsqrt()[..., None]
    likeness = (directions @ directions.mH).abs().square().mean(1)

    pairs = torch.triu_indices(users, users, 1, device=channel.device).mT
    closest = likeness[:, pairs[:, 0], pairs[:, 1]].topk(min(_CLOSEST_PAIRS, len(pairs))).indices
    subcarrier = torch.arange(subcarriers, device=channel.device)
    alternating = pairs[closest][..., subcarrier % 2]
    in_turn = (subcarrier % users).expand(items, 1, -1)
    return torch.cat([alternating, in_turn], 1)
