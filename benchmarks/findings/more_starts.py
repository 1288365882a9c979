"""The solver with more starts than its plans give it, to show that a baseline is not weak for want of them."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from unittest.mock import patch

from isacsim.control.alternating import conditions as has
from isacsim.control.alternating import plans
from isacsim.control.alternating.starts.near import AndRandom
from isacsim.control.alternating.task import Task
from isacsim.control.optimisation.multipliers import RetryIfCostly
from isacsim.control.optimisation.problem import Problem
from isacsim.control.optimisation.search import Ascend, Search, Stage

# A random start needs some steps before it can compete with a start that was chosen well.
_HEAD_START_STEPS = 15


@dataclass(frozen=True)
class _Multiplied:
    """A plan's own starts, and random ones until there are `factor` times as many."""

    own: Callable[[Task, Problem], Search]
    factor: int

    def __call__(self, task: Task, problem: Problem) -> Search:
        search = self.own(task, problem)
        every = AndRandom(lambda *_: search, (self.factor - 1) * search.starts)(task, problem)
        return every.ascended(_HEAD_START_STEPS)


def _widened(stage: Stage, factor: int) -> Stage:
    if isinstance(stage, RetryIfCostly):
        return RetryIfCostly([_widened(each, factor) for each in stage.stages])
    is_last = isinstance(stage, Ascend) and stage.starts == 1
    return replace(stage, starts=factor * stage.starts) if isinstance(stage, Ascend) and not is_last else stage


def _is_searched(task: Task) -> bool:
    return has.diagonal(task) and not has.warm(task) and not has.no_surface(task)


def more_starts(factor: int) -> AbstractContextManager:
    """In this context and this process, a diagonal surface has `factor` times the starts in every round."""
    wider = [
        replace(
            plan,
            when=[_is_searched, *plan.when],
            starts=_Multiplied(plan.starts, factor),
            stages=[_widened(stage, factor) for stage in plan.stages],
        )
        for plan in plans.PLANS
    ]
    return patch.object(plans, "PLANS", wider + plans.PLANS)
