"""From a task to its design: split the batch, follow each part's plan, and form the result on the true links."""

import logging
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from isacsim.base.tensors import joined, take
from isacsim.control.alternating.plans import Plan, plan_for
from isacsim.control.alternating.starts.dominant_row import dominated_items
from isacsim.control.alternating.subcarriers import on_all_subcarriers, sample_counts, sampled, strong_waves
from isacsim.control.alternating.task import Design, Model, Task
from isacsim.control.controller import stop_codes
from isacsim.control.optimisation.lbfgs import LBFGS
from isacsim.control.optimisation.multipliers import hold_margins
from isacsim.control.optimisation.problem import Problem
from isacsim.control.optimisation.search import Search
from isacsim.surface.scattering import Scattering
from isacsim.surface.topology import Topology

# To make the margins hold on all subcarriers, where steps are dear: the most steps, and the factor on the tolerance.
_STEPS_ON_ALL, _TOLERANCE_ON_ALL = 40, 3

_log = logging.getLogger("isacsim")


def solve(task: Task) -> Design:
    """Items that need different plans, subcarriers or bases are designed apart, so that none depends on another."""
    links = task.links
    if task.model is Model.HELD:
        return _with_surface_held(task)
    if links.subcarriers == 1:
        if (is_dominated := dominated_items(task)) is None:
            return _follow_plan(task)
        return _in_parts(task, is_dominated, lambda part, kind: _follow_plan(replace(part, is_dominated=bool(kind))))
    assert links.frequencies_hz is not None
    guide = (task.warm_start or task.design(model=Model.HELD)).effective if links.elements else links.direct
    return _in_parts(task, sample_counts(guide, links.frequencies_hz, task.merit.has_nulls), _on_sample)


def _in_parts(task: Task, kinds: Tensor, design: Callable[[Task, int], Design]) -> Design:
    if len(every := kinds.unique().tolist()) == 1:
        return design(task, every[0])
    parts = [design(task[(kinds == kind).nonzero()[:, 0]], kind) for kind in every]
    return take(joined(parts), kinds.argsort(stable=True).argsort())


def _with_surface_held(task: Task) -> Design:
    """A held surface is part of the direct link, so this is a task with no elements."""
    given = task.warm_start or task.design(model=Model.CARRIER)
    held = task.adopted(given)
    links = task.links.with_surface_held(held.effective)
    nothing = Scattering(held.effective.new_ones(len(held.score), 0, 1, 1))
    bare = replace(
        task, links=links, topology=Topology(1), model=Model.BAND, warm_start=given._replace(scattering=nothing)
    )
    return held.better(solve(bare)._replace(scattering=held.scattering, iterations=given.iterations))


def _on_sample(task: Task, count: int) -> Design:
    assert task.links.frequencies_hz is not None
    task, topology = replace(task, sample=sampled(task.links.frequencies_hz, count)), task.topology
    if not topology.has_ideal_groups or topology.group_size == 1 or task.links.coupling is not None:
        return _follow_plan(task)

    def reduced(part: Task, rank: int) -> Design:
        return _follow_plan(replace(part, span=take(part.span, (..., slice(rank)))))

    span, ranks = strong_waves(task.sampled_links, topology.group_size)
    return _in_parts(replace(task, span=span), ranks, reduced)


def _follow_plan(task: Task) -> Design:
    plan = plan_for(task)
    _log.debug("For %s on %s, %s", task.topology, task.model.value, plan)
    if plan.closed_form:
        return task.adopted(plan.closed_form(task))
    optimiser = replace(task.optimiser, tolerance=task.optimiser.tolerance * plan.tolerance)
    problem = Problem(plan.manifold(task), task.merit, task.sampled_links.direct)
    search = plan.starts(replace(task, optimiser=optimiser), problem).through(plan.stages)
    return _design_of(task, search, plan)


def _design_of(task: Task, search: Search, plan: Plan) -> Design:
    """A search on a sample of the band, or in a reduced basis, is first carried to the true links."""
    assert isinstance(search.iterations, Tensor)
    assert search.converged is not None
    iterations, stop = search.iterations[:, 0], stop_codes(search.converged[:, 0])
    is_partial = task.span is not None or search.problem.direct.shape[1] < task.links.subcarriers
    if is_partial and task.merit.lagrangian and search.point.precoder is None and not task.topology.bits:
        # With no free precoder, only the surface can make the margins hold over the whole band.
        whole = Problem(plan.manifold(replace(task, sample=None)), search.problem.merit, task.links.direct)
        search = _hold_margins_on_all(search._replace(problem=whole, value=None))

    scattering = search.problem.manifold.scattering(search.point.surface[:, 0])
    scattering = scattering if task.span is None else Scattering(scattering.blocks())
    # A circuit may have been searched in single precision.
    effective = (
        search.problem.effective(search.point.surface) if task.is_ideal else task.links.effective(scattering)[:, None]
    )
    if is_partial and task.sample and search.point.precoder is not None:
        search = _hold_margins_on_all(on_all_subcarriers(search, task.sample, effective))
    precoder = search.problem.merit.precoding.precoder(effective, search.point.precoder)
    precoder = precoder.expand(*effective.shape[:3], -1, -1)
    is_scored = task.is_ideal and task.merit.objective.single_beam
    score = search.values() if is_scored else task.merit.score(effective, precoder)
    return Design(scattering, precoder[:, 0], effective[:, 0], score[:, 0], iterations, stop)


def _hold_margins_on_all(search: Search) -> Search:
    brief = LBFGS(search.optimiser.limited(_STEPS_ON_ALL), search.optimiser.tolerance * _TOLERANCE_ON_ALL)
    converged = search.point.surface.new_ones(len(search.problem.direct), 1, dtype=torch.bool)
    return hold_margins(search._replace(optimiser=brief, converged=converged))
