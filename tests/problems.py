"""Problems of the solver's own, for the tests of its parts."""

import torch

from isacsim.control.alternating.probes import with_lagrangian
from isacsim.control.manifolds.blocks import Blocks
from isacsim.control.manifolds.phases import Phases
from isacsim.control.optimisation.merit import merit_for
from isacsim.control.optimisation.problem import Point, Problem
from isacsim.metrics.links import Links


def posed(channels, objective, precoder="optimal", manifold=1):
    """`manifold` is a group size, or a function of the links."""
    links = Links.of(channels).as_band()
    merit = with_lagrangian(links.at_carrier().as_band(), merit_for(links, objective, precoder), None)
    if callable(manifold):
        return Problem(manifold(links), merit, links.direct)
    groups = Phases(links.incoming, links.outgoing) if manifold == 1 else Blocks.of(links, manifold)
    return Problem(groups, merit, links.direct)


def point_at(problem, surface):
    sides = torch.ones(surface.shape[1], 2, dtype=torch.float64)
    return Point(surface, problem.merit.precoding.start(problem.effective(surface), sides))


def assert_gradient_matches_finite_differences(problem, point):
    value, (slope, _) = problem.evaluate(point)
    torch.testing.assert_close(value, problem.value(point))
    # Gradients from other starts are symmetric where steps must be, and point elsewhere.
    step = 1e-6 * (slope + slope.roll(1, 1))
    ahead, behind = (problem.evaluate(problem.retraction(point, each))[0] for each in (step, -step))
    torch.testing.assert_close((ahead - behind) / 2, (slope * step).sum(-1), rtol=1e-4, atol=0)
