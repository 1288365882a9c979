"""Starts that need no other design, for ideal groups on one subcarrier."""

from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import fixed_noise, normalised, squared_norm
from isacsim.control.alternating.task import Task
from isacsim.control.one_beam import aligned, own_links, own_precoder, spectral_search, spectral_surfaces
from isacsim.control.optimisation.problem import Point, Problem
from isacsim.control.optimisation.search import Search

# For each start: how fully the users' gains are evened out, and how far it leans to the targets.
_SIDES = ((1, 0.05), (1, 1), (1, 4), (0.3, 0.3))


def varied_sides(starts: int, like: Tensor) -> Tensor:
    return like.real.new_tensor(_SIDES).repeat(-(-starts // len(_SIDES)), 1)[:starts]


def random_surfaces(problem: Problem, starts: int) -> Tensor:
    """Aligned with fixed noise, in which every row has an equal say."""
    links = own_links(problem)
    noise = fixed_noise((starts, *links.direct.shape[1:]), links.direct.device)
    return aligned(problem, noise * (squared_norm(links.outgoing) + TINY).rsqrt()[:, None, :, None])


@dataclass(frozen=True)
class Spectral:
    """From the strong modes of the users' side, the targets' side and both; then closed-form alternation."""

    count: int
    rounds: int

    def __call__(self, task: Task, problem: Problem) -> Search:
        return spectral_search(problem, task.optimiser, self.count, self.rounds)


@dataclass(frozen=True)
class SpectralAndRandom:
    """So many of each, for RZF. A tangent says little there, so they do not alternate."""

    count: int

    def __call__(self, task: Task, problem: Problem) -> Search:
        surfaces = [spectral_surfaces(problem, self.count), random_surfaces(problem, self.count)]
        return Search(problem, task.optimiser, Point(torch.cat(surfaces, 1)))


@dataclass(frozen=True)
class EveryNode:
    """Surfaces that serve every user and target at once, and the strongest modes of each side."""

    count: int

    def __call__(self, task: Task, problem: Problem) -> Search:
        links, merit, fixed = own_links(problem), problem.merit, own_precoder(problem)
        sides = varied_sides(self.count, links.direct)
        # Each node is served along its own direction, which is tilted towards the strong modes.
        feed = normalised(links.incoming.mH @ links.incoming) if fixed is None else (fixed @ fixed.mH)[:, 0, 0]
        noise = fixed_noise((self.count, *links.direct.shape[1:]), feed.device)
        directions = normalised((noise @ feed[:, None])[..., None])[..., 0]
        weights = (squared_norm(links.outgoing) + TINY).rsqrt()[:, None].repeat(1, self.count, 1)
        weights[..., links.user_rows :] *= sides[:, 1:]
        # One whose direct link is the stronger has little need of the surface.
        reflected = squared_norm(links.outgoing) * squared_norm(links.incoming, 2)[:, None]
        weights[:, ::2] *= (reflected / (reflected + squared_norm(links.direct) + TINY))[:, None] + 1e-3
        surface = aligned(problem, directions * weights[..., None])
        surface[:, 4], surface[:, 1] = spectral_surfaces(problem, 2).unbind(1)
        return Search(problem, task.optimiser, Point(surface, merit.precoding.start(problem.effective(surface), sides)))
