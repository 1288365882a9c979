"""The search over continuous groups, of which diagonal and fully connected surfaces are the two ends."""

import torch

from isacsim.base.tensors import take
from isacsim.control.alternating.dominant_row import DominantRow
from isacsim.control.optimisation.ascent import AscentResult, Point, StoppingCriterion, ascend
from isacsim.control.optimisation.manifolds import DiagonalManifold, GroupedManifold, grouped_manifold
from isacsim.control.optimisation.merit import Merit
from isacsim.control.optimisation.multistart import multistart_search
from isacsim.control.optimisation.problem import JointProblem
from isacsim.control.precoders import unit_beam
from isacsim.metrics.links import Links
from isacsim.surface.scattering import Scattering

# A surface for each item, and the end of the ascent that found it.
Design = tuple[Scattering, AscentResult]

_ROUNDS_FOR_THE_REST = 2


def grouped_search(links: Links, merit: Merit, size: int, stopping: StoppingCriterion, guess: Point = ()) -> Design:
    """The best design found for continuous groups of this size. `guess` is as in `alternate`."""
    manifold = grouped_manifold(links, size, exact=merit.has_nulls)
    links, rank = manifold.reduced(links)
    dominant = DominantRow.of(links, merit, rank)
    count = 0 if dominant is None else int(dominant.dominates.sum())
    if dominant is None or not count:
        found = multistart_search(manifold, links, merit, rank, stopping, guess)
    elif count == len(dominant.dominates):
        found = _dominated_search(manifold, dominant, stopping)
    else:
        order = dominant.dominates.argsort(descending=True, stable=True)
        a, b = order[:count], order[count:]
        dominated = _dominated_search(manifold[a], dominant[a], stopping)
        contested = multistart_search(manifold[b], links[b], merit[b], rank, stopping, take(guess, b))
        found = AscentResult.joined([dominated, contested], order)
    return manifold.scattering(found.point[0][:, 0]), found


def _dominated_search(manifold: GroupedManifold, dominant: DominantRow, stopping: StoppingCriterion) -> AscentResult:
    """Serve the dominant row first. A connected surface then serves the others with the freedom that is left."""
    links, merit = dominant.links, dominant.merit
    problem = JointProblem(manifold, merit, links.direct[:, None])
    own, spent = dominant.search(stopping)
    beam = (unit_beam(own[:, None, :, None].conj()),) if merit.policy == "optimal" else ()
    if dominant.size == 1:
        state = DiagonalManifold(links.outgoing[dominant.at][:, None], links.incoming).aligned(own[:, None, None])
    else:
        state = manifold.aligned(torch.zeros_like(links.direct).index_put_(dominant.at, own)[:, None])
        for _ in range(_ROUNDS_FOR_THE_REST):
            state = manifold.aligned(merit.evaluate(problem.effective(state), *beam)[1])
    found = ascend(problem, (state, *beam), stopping.steps, stopping.tolerance, settled=True)
    found.iterations += spent[:, None]
    return found
