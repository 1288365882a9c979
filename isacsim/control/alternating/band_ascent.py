"""The one ascent for components, coupling and a band: on as few subcarriers as will do, and then out to all."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from isacsim.base.tensors import choose, squared_norm, take
from isacsim.control.alternating.level_search import level_search
from isacsim.control.alternating.multipliers import settled
from isacsim.control.controller import stop_codes
from isacsim.control.optimisation.ascent import AscentResult, Point, StoppingCriterion, ascend, best_starts
from isacsim.control.optimisation.band_manifolds import BandBlocks, BandPhases, strong_waves
from isacsim.control.optimisation.band_problem import BandManifold, BandProblem
from isacsim.control.optimisation.circuits import CircuitManifold
from isacsim.control.optimisation.hopping import hopped
from isacsim.control.optimisation.merit import Merit
from isacsim.control.optimisation.subcarriers import carried, precoder_problem, sample_counts, sampled
from isacsim.metrics.configuration import Configuration, concatenate
from isacsim.metrics.links import Links
from isacsim.surface.scattering import Scattering
from isacsim.surface.topology import Topology

# In each: how many of the best starts go on, for how many steps, and then for how many rounds of `hopped`.
Stages = tuple[tuple[int, int, int], ...]

# Steps on all subcarriers, which are dear: with a stream for each user or with one beam; and to make floors hold.
_POLISH, _SETTLING_STEPS = (12, 3), 40


@dataclass(frozen=True)
class Search:
    """What moves, and from where.

    Attributes:
        topology: Of the surface. With none, the precoders alone move.
        more_starts: Gives all the states to start from, from the states of the given surfaces.
        stages: Before the final ascent.
        more_stages: Before those, where there are more starts.
    """

    topology: Topology | None
    stopping: StoppingCriterion
    more_starts: Callable[[BandProblem, Tensor], Tensor] = lambda _, states: states
    stages: Stages = ()
    more_stages: Stages = ()


@dataclass(frozen=True, eq=False)
class _Batch:
    """Links with an axis of subcarriers; the design to start from, its E, and other surfaces to start from."""

    links: Links
    merit: Merit
    config: Configuration
    effective: Tensor
    others: tuple[Scattering, ...]
    span: Tensor | None = None

    def by_kind(self, kinds: Tensor, design: Callable[["_Batch", int], Configuration]) -> Configuration:
        """Design the items of each kind together, so that none depends on its neighbours."""
        if len(every := kinds.unique().tolist()) == 1:
            return design(self, every[0])
        groups, parts = [(kinds == kind).nonzero()[:, 0] for kind in every], []
        for kind, items in zip(every, groups, strict=True):
            parts.append(design(replace(take(replace(self, merit=None), items), merit=self.merit[items]), kind))  # type: ignore[arg-type]
        return concatenate(parts)[torch.cat(groups).argsort()]


def band_ascent(
    links: Links, merit: Merit, search: Search, config: Configuration, effective: Tensor, others: tuple[Scattering, ...]
) -> Configuration:
    """The end of an ascent from a design, whose E on each subcarrier is given, or from other surfaces."""
    band = links.as_band()
    assert band.frequencies_hz is not None
    batch = _Batch(band, merit.firmer(), config, effective, others)
    counts = sample_counts(batch.effective, band.frequencies_hz, merit.has_nulls)
    found = batch.by_kind(counts, lambda part, count: _on_sample(part, search, *sampled(band.frequencies_hz, count)))  # type: ignore[arg-type]
    return found if links.is_wideband else replace(found, precoder=found.precoder[:, 0], per_subcarrier=False)


def _on_sample(batch: _Batch, search: Search, index: np.ndarray, part: np.ndarray) -> Configuration:
    topology = search.topology
    if not (topology and topology.has_ideal_groups and topology.group_size > 1 and batch.links.coupling is None):
        return _climb(batch, search, index, part)
    span, ranks = strong_waves(batch.links.on_subcarriers(index), topology.group_size)

    def reduced(own: _Batch, rank: int) -> Configuration:
        return _climb(replace(own, span=None if own.span is None else own.span[..., :rank]), search, index, part)

    return replace(batch, span=span).by_kind(ranks, reduced)


def _manifold(links: Links, topology: Topology, span: Tensor | None) -> BandManifold:
    if not topology.has_ideal_groups or (topology.group_size == 1 and links.coupling is not None):
        return CircuitManifold.of(links, topology)
    if topology.group_size == 1:
        return BandPhases(links.outgoing, links.incoming)
    return BandBlocks.of(links, topology.group_size, span)


def _climb(batch: _Batch, search: Search, index: np.ndarray, part: np.ndarray) -> Configuration:
    topology, config = search.topology, batch.config
    if topology is None:
        problem, (states,) = precoder_problem(batch.merit, batch.effective[:, index], ())
    else:
        links = batch.links.on_subcarriers(index)
        problem = BandProblem.of(_manifold(links, topology, batch.span), batch.merit, links.direct)
        states = torch.cat([problem.manifold.state(each) for each in (config.scattering, *batch.others)], 1)
        if (more := search.more_starts(problem, states)) is not states:
            states, search = more, replace(search, stages=search.more_stages + search.stages)
    point = (states, *_free_near(batch, index, problem, states))
    if topology and topology.bits:
        found = level_search(problem, point, topology.bits, search.stopping)
        batch = replace(batch, config=replace(config, scattering=problem.manifold.scattering(found.point[0][:, 0])))
        batch = replace(batch, effective=batch.links.effective(batch.config.scattering))
        problem, point = precoder_problem(
            batch.merit, batch.effective[:, index], tuple(x[:, 0] for x in found.point[1:])
        )
        search = Search(None, search.stopping)
    return _on_all(batch, search, problem, _staged(problem, point, search), part)


def _staged(problem: BandProblem, point: Point, search: Search) -> AscentResult:
    stopping, value, spent = search.stopping, None, point[0].new_zeros((), dtype=torch.int32)
    for survivors, steps, hops in (*search.stages, (1, stopping.steps, 0)):
        if point[0].shape[1] > survivors:
            point = take(point, best_starts(problem.evaluate(point)[0] if value is None else value, survivors))
        found = ascend(problem, point, min(steps, stopping.steps), stopping.tolerance)
        found.iterations = spent = found.iterations.amax(1, keepdim=True) + spent
        best = (
            hopped(problem, replace(found, iterations=spent.expand_as(found.value)), hops, stopping) if hops else found
        )
        point, value = best.point, best.value
    return found


def _free_near(batch: _Batch, index: np.ndarray, problem: BandProblem, states: Tensor) -> Point:
    """For each start and sampled subcarrier, the variables of a precoder that acts as the given design's does."""
    config, merit = batch.config, batch.merit
    if config.per_subcarrier:
        reference, precoder = batch.effective[:, index], config.precoder[:, index]
    else:
        reference, precoder = batch.links.on_carrier(batch.effective)[:, None], config.precoder[:, None]
    free = merit.for_each(reference.shape[1]).start_near(
        reference.flatten(0, 1)[:, None], precoder.flatten(0, 1)[:, None]
    )
    shape = (*states.shape[:2], len(index))
    reference, *spread = (
        x.view(len(states), 1, -1, *x.shape[2:]).expand(*shape, *x.shape[2:]).flatten(1, 2)
        for x in (reference.contiguous(), *free)
    )
    if not (merit.has_nulls and spread):
        return tuple(x.unflatten(1, shape[1:]) for x in spread)
    effective = problem.effective(states)
    spread = list(carried(merit, tuple(spread), reference, effective))
    # A stream that has faded out never returns. So in a band the other starts have every stream on, as does any start
    # that reaches a row which the given design did not.
    is_fresh = ((squared_norm(reference) == 0) & (squared_norm(effective) > 0)).any(-1)
    is_fresh[:, len(index) :] |= len(index) > 1
    if is_fresh.any():
        fresh = merit.for_each(effective.shape[1]).start(
            effective.flatten(0, 1)[:, None], effective.real.new_tensor([[0.5, 0.2]])
        )
        spread = [choose(is_fresh, new.view_as(old), old) for old, new in zip(spread, fresh, strict=True)]
    return tuple(x.unflatten(1, shape[1:]) for x in spread)


def _on_all(
    batch: _Batch, search: Search, problem: BandProblem, found: AscentResult, part: np.ndarray
) -> Configuration:
    """Each subcarrier starts its precoder from the sampled one that stands for it, and takes some steps of its own."""
    (problem, found), scattering, effective = (
        settled(problem, found, search.stopping),
        batch.config.scattering,
        batch.effective,
    )
    if search.topology:
        scattering = problem.manifold.scattering(found.point[0][:, 0])
        effective = batch.links.effective(scattering)
    merit, reference = (
        problem.merit,
        problem.effective(found.point[0])[:, part] if problem.merit.has_nulls else effective,
    )
    whole, point = precoder_problem(
        merit, effective, carried(merit, tuple(x[:, 0, part] for x in found.point[1:]), reference, effective)
    )
    is_exact = len(part) == merit.subcarriers and batch.span is None
    if len(point) > 1 and not is_exact:
        point = ascend(whole, point, _POLISH[merit.objective.single_beam], search.stopping.tolerance).point
    if merit.lagrangian is not None and not is_exact:
        if moves_surface := len(point) == 1 and search.topology:
            # With no free precoder, the surface alone can make the floors hold over the whole band.
            whole, point = (
                BandProblem.of(_manifold(batch.links, moves_surface, batch.span), merit, batch.links.direct),
                found.point,
            )
        stopping = StoppingCriterion(min(search.stopping.steps, _SETTLING_STEPS), 30 * search.stopping.tolerance)
        whole, last = settled(whole, replace(found, point=point, converged=torch.ones_like(found.converged)), stopping)
        point = last.point
        scattering = whole.manifold.scattering(point[0][:, 0]) if moves_surface else scattering
    return Configuration(
        scattering, whole.precoders(point), found.iterations[:, 0], stop_codes(found.converged[:, 0]), True
    )
