"""Fitting the Lagrangian to an objective, by probing it at some random diagonal designs.

A row that no design can reach is left out of the objective, so that the others are still served. The probes miss a row
whose only way runs between two elements, or on other subcarriers than the carrier. Such a row is `hidden`.
"""

from dataclasses import replace

import torch
from torch import Tensor

from isacsim.base.tensors import fixed_noise, squared_norm
from isacsim.control.alternating.starts.own import random_surfaces, varied_sides
from isacsim.control.manifolds.phases import Phases
from isacsim.control.objectives.objective import Objective
from isacsim.control.optimisation.lagrangian import Lagrangian
from isacsim.control.optimisation.merit import Merit
from isacsim.control.optimisation.problem import Problem
from isacsim.metrics.links import Links

_PROBES = 8
# The first penalty. A sum rate's logarithm is flat, and its floor is cheap.
_PENALTY, _RATE_PENALTY = 1.0, 0.2


def needs_lagrangian(objective: Objective) -> bool:
    return not objective.has_slopes or objective.floor_alone is not None


def with_lagrangian(carrier: Links, merit: Merit, hidden: Tensor | None) -> Merit:
    """Unless the objective needs none. Noise stands in for the rows that have `hidden_strengths`."""
    objective, layout = merit.objective, merit.layout
    if not needs_lagrangian(objective):
        return merit
    problem = Problem(Phases(carrier.incoming, carrier.outgoing), merit, carrier.direct)
    effective = problem.effective(random_surfaces(problem, _PROBES))
    if hidden is not None:
        noise = fixed_noise((_PROBES, 1, layout.rows, layout.columns), hidden.device)
        effective = effective + hidden[:, None, None, :, None] * noise
    precoder = merit.precoding.precoder(effective, merit.precoding.start(effective, varied_sides(_PROBES, effective)))

    def probe(factor: float, no_signal: float) -> tuple[Tensor, Tensor]:
        found = merit.outcome(effective * factor, precoder * factor, no_signal)
        return objective.terms(found), objective.margins(found)

    penalty = _RATE_PENALTY if objective.has_slopes else _PENALTY
    return replace(merit, lagrangian=Lagrangian.fitted(probe, objective.is_power_law, penalty))


def hidden_strengths(links: Links, merit: Merit, group_size: int) -> Tensor | None:
    """The most that each such row's norm can be, and zero for the others, [items, rows]. None if none counts."""
    if not needs_lagrangian(merit.objective):
        return None
    precoder = None if merit.fixed_precoder is None else merit.fixed_precoder[:, 0]
    carrier = links.at_carrier().as_band()
    is_probed = _reached(carrier, precoder, _carries(carrier.incoming, precoder))
    if is_probed.all():
        return None
    sending = _spread(_carries(links.incoming, precoder), group_size, links.coupling)
    is_hidden = _reached(links, precoder, sending) & ~is_probed
    if not is_hidden.any():
        return None
    by_surface = squared_norm(links.outgoing) * squared_norm(links.incoming, 2)[..., None]
    return (squared_norm(links.direct) + by_surface).mean(1).sqrt() * is_hidden


def _carries(link: Tensor, precoder: Tensor | None) -> Tensor:
    return squared_norm(link if precoder is None else link @ precoder) > 0


def _spread(lit: Tensor, group_size: int, coupling: Tensor | None) -> Tensor:
    """The elements that can send out a wave, which passes within each group, and along any coupling."""
    while True:
        spread = lit.unflatten(-1, (-1, group_size)).any(-1).repeat_interleave(group_size, -1)
        if coupling is not None:
            spread = spread | ((coupling != 0) & spread[..., None, :]).any(-1)
        if torch.equal(spread, lit):
            return lit
        lit = spread


def _reached(links: Links, precoder: Tensor | None, sending: Tensor) -> Tensor:
    """The rows that hear the DFBS or a sending element on some subcarrier, [items, rows]."""
    hears_surface = ((links.outgoing != 0) & sending[..., None, :]).any(-1)
    return (hears_surface | _carries(links.direct, precoder)).any(1)
