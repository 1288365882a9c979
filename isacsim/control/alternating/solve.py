"""From a task to its design: split the batch, follow each part's plan, and form the result on the true links."""

import logging
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from isacsim.control.alternating.plans import Plan, plan_for
from isacsim.control.alternating.starts.dominant_row import dominated_items
from isacsim.control.alternating.starts.near import Near
from isacsim.control.alternating.subcarriers import on_all_subcarriers, sample_counts, sampled
from isacsim.control.alternating.task import Design, Model, Task, in_parts
from isacsim.control.alternating.turns import in_turns
from isacsim.control.controller import stop_codes
from isacsim.control.optimisation.lbfgs import LBFGS
from isacsim.control.optimisation.multipliers import hold_margins
from isacsim.control.optimisation.problem import Point, Problem
from isacsim.control.optimisation.search import Search
from isacsim.surface.embedding import with_components
from isacsim.surface.scattering import Scattering
from isacsim.surface.topology import Topology

# To make the margins hold on all subcarriers, where steps are dear: the most steps, and the factor on the tolerance.
_STEPS_ON_ALL, _TOLERANCE_ON_ALL = 40, 3

_log = logging.getLogger("isacsim")


def solve(task: Task) -> Design:
    """Items that need different plans or subcarriers are designed apart, so that none depends on another."""
    links = task.links
    if task.model is Model.HELD:
        given = task.warm_start or task.design(model=Model.CARRIER)
        return _with_surface_held(task, given, task.adopted(given))
    if task.topology.parts and not task.topology.is_active:
        found = in_turns(task, solve)
        # The last turn had all but the exact channel, and nulls need the exact one.
        return _with_surface_held(task, found, found) if task.merit.has_nulls else found
    if links.subcarriers == 1:
        if (is_dominated := dominated_items(task)) is None:
            return _follow_plan(task)
        return in_parts(task, is_dominated, lambda part, kind: _follow_plan(replace(part, is_dominated=bool(kind))))
    assert links.frequencies_hz is not None
    guide = (task.warm_start or task.design(model=Model.HELD)).effective if links.elements else links.direct
    return in_parts(task, sample_counts(guide, links.frequencies_hz, task.merit.has_nulls), _on_sample)


def _with_surface_held(task: Task, given: Design, held: Design) -> Design:
    """A held surface is part of the direct link, so this is a task with no elements.

    `given` is the design as it was made, and `held` is the same one on the task's own links.
    """
    links = task.links.with_surface_held(held.effective)
    start = given._replace(scattering=Scattering(held.effective.new_ones(len(held.score), 0, 1, 1)))
    bare = replace(task, links=links, topology=Topology(1), model=Model.BAND, warm_start=start)
    return held.better(solve(bare)._replace(scattering=held.scattering, iterations=held.iterations))


def _on_sample(task: Task, count: int) -> Design:
    assert task.links.frequencies_hz is not None
    # All of them keep their own order, so that their precoders need no carrying back.
    places = np.arange(count) if count == task.links.subcarriers else task.links.frequencies_hz
    return _follow_plan(replace(task, sample=sampled(places, count)))


def _follow_plan(task: Task) -> Design:
    plan = plan_for(task)
    about = ("The plan for %s on %s:\n%s\n  manifold: %s", task.topology, task.model.value, plan)
    if isinstance(plan.starts, Near) and not plan.stages:
        _log.debug(*about, "-")
        return task.adopted(plan.starts.guide(task))
    optimiser = replace(task.optimiser, tolerance=task.optimiser.tolerance * plan.tolerance)
    problem = Problem(plan.manifold(task), plan.merit(task), task.sampled_links.direct)
    _log.debug(*about, type(problem.manifold).__name__)
    search = plan.starts(replace(task, optimiser=optimiser), problem).through(plan.stages)
    return _design_of(task, search, plan)


def _design_of(task: Task, search: Search, plan: Plan) -> Design:
    """A search on a sample of the band is first carried to all subcarriers."""
    assert isinstance(search.iterations, Tensor)
    assert search.converged is not None
    iterations, stop = search.iterations[:, 0], stop_codes(search.converged[:, 0])
    sample = task.sample if search.problem.direct.shape[1] < task.links.subcarriers else None
    if sample and task.merit.lagrangian and search.point.precoder is None and not task.topology.is_discrete:
        # With no free precoder, only the surface can make the margins hold over the whole band.
        whole = Problem(plan.manifold(replace(task, sample=None)), search.problem.merit, task.links.direct)
        start = Point(whole.manifold.nearest(_scattering(task, search)))
        search = _hold_margins_on_all(Search(whole, search.optimiser, start, iterations=search.iterations))

    scattering = _scattering(task, search)
    # Any other search may have run on a sample, or in single precision.
    effective = search.problem.effective(search.point.surface) if task.is_ideal else task.effective(scattering)[:, None]
    if sample and search.point.precoder is not None:
        search = _hold_margins_on_all(on_all_subcarriers(search, sample, effective))
    precoder = search.problem.merit.precoding.precoder(effective, search.point.precoder)
    precoder = precoder.expand(*effective.shape[:3], -1, -1)
    is_scored = task.is_ideal and task.merit.objective.single_beam
    score = search.values() if is_scored else task.merit.score(effective, precoder)
    return Design(scattering, precoder[:, 0], effective[:, 0], score[:, 0], iterations, stop)


def _scattering(task: Task, search: Search) -> Scattering:
    """In a band it holds whole blocks, since the reduced bases of a batch's parts differ in size."""
    scattering = search.problem.manifold.scattering(search.point.surface[:, 0])
    if task.topology.parts:
        return with_components(scattering, task.topology, task.links.carrier_hz)
    return scattering if task.links.subcarriers == 1 else scattering.regrouped(scattering.group_size)


def _hold_margins_on_all(search: Search) -> Search:
    brief = LBFGS(search.optimiser.limited(_STEPS_ON_ALL), search.optimiser.tolerance * _TOLERANCE_ON_ALL)
    converged = search.point.surface.new_ones(len(search.problem.direct), 1, dtype=torch.bool)
    return hold_margins(search._replace(optimiser=brief, converged=converged))
