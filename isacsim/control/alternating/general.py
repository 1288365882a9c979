"""The general solver: any differentiable terms and margins, over continuous groups and the precoder."""

from dataclasses import replace

import torch
from torch import Tensor

from isacsim.base.errors import InputError
from isacsim.base.tensors import TINY, fixed_noise, normalised, squared_norm, take
from isacsim.control.alternating.grouped import Design
from isacsim.control.alternating.multipliers import across_plateaus, settled
from isacsim.control.objectives.objective import Objective
from isacsim.control.objectives.weighted_snr import WeightedSNRdB
from isacsim.control.optimisation.ascent import Point, StoppingCriterion, ascend, best_starts, owners, starts_as_items
from isacsim.control.optimisation.lagrangian import FAILED, Lagrangian
from isacsim.control.optimisation.manifolds import GroupedManifold, grouped_manifold
from isacsim.control.optimisation.merit import Merit, merit_for
from isacsim.control.optimisation.multistart import alternate, random_states, with_peaks
from isacsim.control.optimisation.problem import JointProblem
from isacsim.metrics.links import Links

# For each start: how fully the users' gains are evened out, and how far it leans to the targets.
_SIDES = ((1, 0.05), (1, 1), (1, 4), (0.3, 0.3))
# The starts; and how many of the best go on, for how many steps. A diagonal surface has the most local optima.
_SCHEDULES = {
    "no surface": (12, ((12, 40), (8, 40), (4, 60), (2, 40))),
    "diagonal": (16, ((16, 12), (8, 20), (4, 30), (2, 30))),
    "connected": (8, ((8, 12), (4, 20), (2, 30))),
}
_PROBES = 8
# What a shortcut may lose while there are steps left to win it back.
_EARLY_LOSS = 0.1
# The first penalty. A sum rate's logarithm is flat, and its floor is cheap.
_PENALTY, _RATE_PENALTY = 1.0, 0.2


def _sides(starts: int, like: Tensor) -> Tensor:
    return like.real.new_tensor(_SIDES).repeat(-(-starts // len(_SIDES)), 1)[:starts]


def needs_lagrangian(objective: Objective) -> bool:
    return not objective.has_slopes or objective.floor_alone is not None


def with_lagrangian(links: Links, merit: Merit, hidden: Tensor | None) -> Merit:
    """With one that is fitted to the objective at some rough designs, unless the objective needs none.

    Those designs miss the rows that have `hidden_strengths`, so noise of that strength stands in for them.
    """
    objective = merit.objective
    if not needs_lagrangian(objective):
        return merit
    manifold = grouped_manifold(links, 1)
    effective = links.direct[:, None] + manifold.reflected(random_states(manifold, links, _PROBES))
    if hidden is not None:
        effective = effective + hidden[:, None, :, None] * fixed_noise(tuple(effective.shape[1:]), hidden.device)
    precoder = merit.precoder(effective, *merit.start(effective, _sides(_PROBES, effective)))

    def probe(factor: float, no_signal: float) -> tuple[Tensor, Tensor]:
        found = merit.outcome(effective * factor, precoder * factor, no_signal)
        return objective.terms(found), objective.margins(found)

    penalty = _RATE_PENALTY if objective.has_slopes else _PENALTY
    return replace(merit, lagrangian=Lagrangian.fitted(probe, objective.is_power_law, penalty))


def _starts(problem: JointProblem, manifold: GroupedManifold, links: Links, starts: int) -> Point:
    """Surfaces that serve every node at once, and the fast solver's starts for the users and for the targets."""
    merit, sides, users = problem.merit, _sides(starts, links.direct), links.users
    feed = normalised(links.incoming.mH @ links.incoming)[:, None]
    noise = fixed_noise((starts, *links.direct.shape[1:]), feed.device)
    # Each node is served along its own direction, which is tilted towards the strong modes.
    directions = normalised(
        (noise @ feed if merit.fixed is None else noise @ merit.fixed.matrix @ merit.fixed.matrix.mH)[..., None]
    )[..., 0]
    weights = (squared_norm(links.outgoing) + TINY).rsqrt()[:, None].repeat(1, starts, 1)
    weights[..., users:] *= sides[:, 1:]
    # One whose direct link is the stronger has little need of the surface.
    reflected = squared_norm(links.outgoing) * squared_norm(links.incoming, 2)[:, None]
    need = reflected / (reflected + squared_norm(links.direct) + TINY)
    weights[:, ::2] *= need[:, None] + 1e-3
    state = manifold.aligned(directions * weights[..., None])
    if links.elements:
        for_snr = merit_for(links, WeightedSNRdB(), "optimal" if merit.fixed is None else merit.fixed.matrix[:, 0])
        fast = alternate(manifold, links, for_snr, starts=2, rounds=0)[0][0]
        state = torch.cat([state[:, :1], fast[:, 1:], state[:, 2:4], fast[:, :1], state[:, 5:]], 1)
    return state, *merit.start(problem.effective(state), sides)


def general_search(links: Links, merit: Merit, size: int, stopping: StoppingCriterion) -> Design:
    """The best design found for continuous groups of this size."""
    manifold = grouped_manifold(links, size, exact=True)
    links, items = manifold.reduced(links)[0], len(links.direct)
    starts, stages = _SCHEDULES["no surface" if not links.elements else "diagonal" if size == 1 else "connected"]
    if not links.elements:
        # The precoder alone is cheap, and its last hundredths of a dB lie along flat valleys.
        stopping = replace(stopping, tolerance=stopping.tolerance / 10)
    problem = JointProblem(manifold, merit, links.direct[:, None])
    point = _starts(problem, manifold, links, starts)
    # Each start has multipliers of its own, so it goes on as an item of its own.
    problem, point, spent = problem[owners(items, starts, links.direct.device)], starts_as_items(point), 0
    for (_, steps), (survivors, _) in zip(stages, (*stages[1:], (1, 0)), strict=True):
        point = ascend(problem, point, min(steps, stopping.steps), stopping.tolerance).point
        assert problem.merit.lagrangian is not None
        effective, spent = problem.effective(point[0]), spent + min(steps, stopping.steps)
        lagrangian = problem.merit.lagrangian.updated(*problem.merit.levels(effective, *point[1:]), 1.5)
        problem = replace(problem, merit=replace(problem.merit, lagrangian=lagrangian))
        value = problem.merit.value(effective, *point[1:]).view(items, -1)
        item, best = best_starts(value, survivors)
        problem, point = problem[kept := (item * value.shape[1] + best).flatten()], take(point, kept)
        point = across_plateaus(problem, point, _EARLY_LOSS)[0] if survivors == 2 else point
    if failed := int((problem.evaluate(point)[0] <= FAILED).sum()):
        raise InputError(
            f"The value or constraint of {type(merit.objective).__name__} returned NaN, or has a gradient of NaN, at "
            f"every start in {failed} of {items} frames: look for 0 / 0, log(-x) or sqrt(0)."
        )
    found = ascend(problem, point, -(-stopping.steps // 4), stopping.tolerance / 10)
    _, found = settled(problem, with_peaks(problem, manifold, links, found, stopping), stopping)
    found.iterations += spent
    return manifold.scattering(found.point[0][:, 0]), found
