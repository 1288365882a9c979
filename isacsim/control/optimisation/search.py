"""The staged search. A stage is any function from a `Search` to a `Search`, and a plan lists some in order."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from isacsim.base.tensors import Record, chosen, map_tensors, take
from isacsim.control.optimisation.lbfgs import LBFGS
from isacsim.control.optimisation.problem import Point, Problem
from isacsim.control.tuning import LEAST_RISE


class Search(NamedTuple):
    """A search under way.

    Attributes:
        value: Of each start, if it is known.
        iterations: The steps so far, [items, 1].
        converged: Whether each start's last ascent did, if there has been one.
    """

    problem: Problem
    optimiser: LBFGS
    point: Point
    value: Tensor | None = None
    iterations: Tensor | int = 0
    converged: Tensor | None = None

    @property
    def starts(self) -> int:
        return self.point.surface.shape[1]

    def values(self) -> Tensor:
        return self.problem.value(self.point) if self.value is None else self.value

    def best(self, count: int) -> "Search":
        """With no more than this many starts."""
        if self.starts <= count:
            return self
        value = self.values()
        point, value, converged = take((self.point, value, self.converged), best_starts(value, count))
        return Search(self.problem, self.optimiser, point, value, self.iterations, converged)

    def ascended(self, steps: int | None = None) -> "Search":
        point, value, iterations, converged = self.optimiser.ascend(self.problem, self.point, steps)
        iterations = self.iterations + iterations.amax(1, keepdim=True)
        return Search(self.problem, self.optimiser, point, value, iterations, converged)

    def restarted(self, point: Point) -> "Search":
        """A new search of the same problem."""
        return Search(self.problem, self.optimiser, point)

    def improved(self, other: "Search", wins: Tensor) -> "Search":
        """With the other's start in place of its own, where that `wins`."""
        own, others = ((each.point, each.values(), each.converged) for each in (self, other))
        point, value, converged = chosen(wins, others, own)
        return self._replace(point=point, value=value, converged=converged)

    def through(self, stages: Iterable["Stage"]) -> "Search":
        """The one loop of every plan."""
        search = self
        for stage in stages:
            search = stage(search)
        return search


Stage = Callable[[Search], Search]


@dataclass(frozen=True)
class Ascend:
    """The best `starts` go on, for so many `steps` or else to the end."""

    starts: int = 1
    steps: int | None = None

    def __call__(self, search: Search) -> Search:
        return search.best(self.starts).ascended(self.steps)


def halving(*rounds: tuple[int, int]) -> list[Stage]:
    """Successive halving: in each round, so many of the best starts go on for so many steps. One goes to the end."""
    return [*(Ascend(*each) for each in rounds), Ascend()]


def names_of(parts: Iterable[object]) -> str:
    """Of some stages, or other parts of a plan."""
    return ", ".join(getattr(each, "__name__", None) or repr(each) for each in parts)


def best_starts(value: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Index of the `count` highest of [items, starts]. Near-ties go to the earlier start, never by rounding."""
    items, handicap = _places(*value.shape, value.device)
    return items, (value - handicap).topk(min(count, len(handicap))).indices


@functools.lru_cache(maxsize=32)
def _places(items: int, starts: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """Each item's index, and each start's handicap."""
    handicap = torch.arange(starts, dtype=torch.float64, device=device) * (10 * LEAST_RISE)
    return torch.arange(items, device=device)[:, None], handicap


def separately(problem: Problem, point: Point) -> tuple[Problem, Point]:
    """With each start as an item of its own, so that it can go its own way."""
    items, starts = point.surface.shape[:2]
    owners = torch.arange(items * starts, device=point.surface.device) // starts
    return problem[owners], map_tensors(lambda x: x.flatten(0, 1)[:, None], point)


def regrouped(record: Record, starts: int) -> Record:
    """From [items x starts, 1, ...], as `separately` gives them, back to [items, starts, ...]."""
    return map_tensors(lambda x: x[:, 0].unflatten(0, (-1, starts)), record)
