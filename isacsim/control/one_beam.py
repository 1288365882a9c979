"""What both controllers use where one beam is best: spectral starts, closed-form alternation, and the beam alone."""

import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import chosen, fixed_noise, normalised, squared_norm
from isacsim.control.kernels import seam
from isacsim.control.manifolds.manifold import AlignableManifold
from isacsim.control.optimisation.lbfgs import LBFGS
from isacsim.control.optimisation.merit import Merit
from isacsim.control.optimisation.problem import Point, Problem, precoder_problem
from isacsim.control.optimisation.search import Search, halving
from isacsim.control.precoders.beams import leading_subspace
from isacsim.control.tuning import HALF_PACE, LEAST_RISE, MODE_NOISE, MODE_STARTS, OTHER_SIDE, SQUARINGS
from isacsim.metrics.links import Links

_FOR_ONE_CHANNEL, _FOR_A_BAND = seam.AcceleratedLBFGS(100, 1e-10), seam.AcceleratedLBFGS(50, 1e-5)


def aligned(problem: Problem, gradient: Tensor) -> Tensor:
    """The surfaces that point furthest along [items, starts, rows, columns or antennas], on a single subcarrier."""
    assert isinstance(problem.manifold, AlignableManifold)
    gradient = problem.merit.layout.padded(gradient.mT).mT
    return problem.manifold.aligned(gradient[:, :, None])


def own_links(problem: Problem) -> Links:
    """The DFBS's on a single subcarrier, without that axis, and in the manifold's basis."""
    assert isinstance(problem.manifold, AlignableManifold)
    incoming, outgoing = problem.manifold.links()
    layout = problem.merit.layout
    parts = layout.driven(incoming[:, 0]), outgoing[:, 0], layout.driven(problem.direct[:, 0])
    return Links(*parts, layout.user_rows, user_antennas=layout.user_antennas, angles=layout.angles)


def own_precoder(problem: Problem) -> Tensor | None:
    """The fixed precoder for the `own_links`, if the policy has one."""
    fixed = problem.merit.fixed_precoder
    return None if fixed is None else problem.merit.layout.unpadded(fixed)


def _sides(starts: int, like: Tensor) -> Tensor:
    """The starts go round the users' side, the targets' side and both."""
    return like.real.new_tensor([[1, 0], [0, 1], [1, 1]]).repeat(-(-starts // 3), 1)[:starts] + OTHER_SIDE


def spectral_surfaces(problem: Problem, starts: int) -> Tensor:
    """The first align with the strongest modes, and the rest with fixed noise that is only tilted towards those."""
    links, layout, device = own_links(problem), problem.merit.layout, problem.direct.device
    sides = _sides(starts, links.direct)
    noise = fixed_noise((starts, layout.rows, layout.antennas), device)
    feed = normalised(links.incoming.mH @ links.incoming)[:, None]
    if (fixed := own_precoder(problem)) is not None:
        beams = fixed[:, 0] @ fixed[:, 0].mH
        feed = beams @ feed @ beams
    is_mode = (torch.arange(starts, device=device) < MODE_STARTS)[:, None, None]
    feed = torch.where(is_mode, leading_subspace(feed, SQUARINGS), feed)
    parts = []
    for side, of_side in enumerate((layout.of_users, layout.of_targets)):
        outgoing, direct = of_side(links.outgoing[:, None]), of_side(links.direct[:, None])
        spread = normalised(outgoing @ outgoing.mH)
        spread = torch.where(is_mode, leading_subspace(spread, SQUARINGS), spread)
        # Starting from the direct link puts the reflected path in phase with it.
        guess = torch.where(is_mode, normalised(direct) + MODE_NOISE * of_side(noise), of_side(noise))
        strength = (squared_norm(outgoing, 2) + TINY).rsqrt() * sides[:, side]
        parts.append(normalised(spread @ guess @ feed) * strength[..., None, None])
    return aligned(problem, torch.cat(parts, -2))


def spectral_point(problem: Problem, starts: int) -> Point:
    surface = spectral_surfaces(problem, starts)
    return Point(surface, problem.merit.precoding.start(problem.effective(surface), _sides(starts, surface)))


def alternated(problem: Problem, point: Point, rounds: int) -> tuple[Point, Tensor]:
    """Take turns at the closed-form best surface and best beam for the objective's tangent; keep the best seen."""
    merit, variables = problem.merit, point.precoder
    # The tangent underestimates a convex objective, so full steps are safe.
    pace = 1.0 if merit.objective.convex else HALF_PACE
    best_value, gradient, _ = merit.evaluate(problem.effective(point.surface), variables)
    for _ in range(rounds):
        surface = aligned(problem, gradient[:, :, 0])
        effective = problem.effective(surface)
        variables = merit.stepped(effective, variables, pace)
        value, new_gradient, _ = merit.evaluate(effective, variables)
        gradient = torch.lerp(gradient, new_gradient, pace)
        rose = value > best_value + LEAST_RISE
        point, best_value = chosen(rose, (Point(surface, variables), value), (point, best_value))
    return point, best_value


def spectral_search(problem: Problem, optimiser: LBFGS, starts: int, rounds: int) -> Search:
    """So many spectral starts, after so many rounds of alternation."""
    found = seam.spectral_alternation(problem, starts, rounds)
    return Search(problem, optimiser, *found or alternated(problem, spectral_point(problem, starts), rounds), rounds)


def best_precoder(effective: Tensor, merit: Merit) -> Tensor:
    """The policy's precoder for each subcarrier alone. Both are [items, subcarriers, ...]."""
    items, subcarriers = effective.shape[:2]
    if merit.precoding.policy != "optimal":
        return merit.precoding.precoder(effective[:, None], None)[:, 0].expand(items, subcarriers, -1, -1)
    each = merit[torch.arange(items * subcarriers, device=effective.device) // subcarriers]
    problem, _ = precoder_problem(each, effective.flatten(0, 1)[:, None, None])
    starts, survivors = (3, 3) if merit.layout.targets < 2 else (9, 4)
    search = spectral_search(problem, _FOR_ONE_CHANNEL, starts, rounds=2).through(halving((survivors, 5)))
    return merit.layout.padded(search.point.precoder.reshape(items, subcarriers, -1, 1))


def band_precoder(effective: Tensor, merit: Merit, shared: Tensor) -> Tensor:
    """The policy's precoder for all subcarriers together, from one that they share."""
    channel = effective[:, None]
    variables = merit.precoding.nearest(channel, shared[:, None].expand(*channel.shape[:3], -1, -1))
    found = _FOR_A_BAND.ascend(*precoder_problem(merit, channel, variables))
    return merit.precoding.precoder(channel, found.point.precoder)[:, 0].expand(*effective.shape[:2], -1, -1)
