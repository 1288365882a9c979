"""The merit function that is climbed: an objective's logarithm under a precoder policy, less a penalty for its floor.

It is a function of the effective channel and of `free`, the variables that the policy leaves free.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import torch
from torch import Tensor

from isacsim.base.tensors import TINY, fixed_noise, inner, normalised, power, squared_norm, take
from isacsim.control.objectives.objective import Objective, Slopes
from isacsim.control.precoders import ZeroForcing, leading_subspace, unit_beam
from isacsim.metrics.links import Links
from isacsim.metrics.outcome import Outcome


@dataclass(frozen=True, eq=False)
class Floor:
    """An augmented Lagrangian term that holds SNR_r up. Each tensor is [items, 1].

    Attributes:
        level: The floor's logarithm.
        multiplier: What a unit of log SNR_r is worth.
        penalty: How fast that rises with the shortfall. Zero switches the term off.
    """

    level: Tensor
    multiplier: Tensor
    penalty: Tensor

    def added_to(self, slopes: Slopes, effective: Tensor, received: Tensor, users: int) -> Slopes:
        sent, heard = power(received[..., users:, :]).sum(-1), squared_norm(effective[..., users:, :])
        snr_r = (heard * sent).sum(-1) + TINY
        force = (self.multiplier + self.penalty * (self.level - snr_r.log())).clamp_min(0)
        value = slopes.value - (force - self.multiplier) * (force + self.multiplier) / (2 * self.penalty + TINY)
        slope = (force / snr_r)[..., None]
        slopes.received[..., users:, :] += (slope * heard)[..., None]
        return Slopes(value, slopes.received, slopes.heard + slope * sent)


@dataclass(frozen=True, eq=False)
class FixedPrecoder:
    """A precoder that the design must use, and the power that it sends along each link.

    Attributes:
        matrix: In units of the power budget, [items, 1, antennas, streams].
        direct_power: ||d P||^2 of each row, [items, rows].
        element_power: ||g P||^2 at each element, [items, elements].
    """

    matrix: Tensor
    direct_power: Tensor
    element_power: Tensor


@dataclass(frozen=True, eq=False)
class Merit:
    """The merit function under a fixed precoder. Each other policy is a subclass.

    Attributes:
        objective: What to maximise.
        users: How many of the rows are users.
        weights: Of the users' and the targets' side, [items, 1, 2]; zero for one that no configuration can reach.
        fixed: The precoder, if it is fixed.
        floor: The term that holds the objective's floor, while one is held.
        policy: The `precoder=` that it stands for.
        memory: Of the ascent, in steps.
    """

    objective: Objective
    users: int
    weights: Tensor
    fixed: FixedPrecoder | None = None
    floor: Floor | None = None

    policy: ClassVar[str] = "fixed"
    memory: ClassVar[int] = 6

    @property
    def has_nulls(self) -> bool:
        """Whether good designs rest on nulls, which make for many narrow optima."""
        return self.policy == "rzf" or not self.objective.single_beam

    def start(self, effective: Tensor, sides: Tensor) -> tuple[Tensor, ...]:
        """The free variables for starts that favour these sides, [starts, 2]."""
        return ()

    def start_near(self, precoder: Tensor) -> tuple[Tensor, ...]:
        """The free variables, as one start, nearest to a precoder of this policy, [items, antennas, streams]."""
        return ()

    def precoder(self, effective: Tensor, *free: Tensor) -> Tensor:
        """The precoder, [items, starts, antennas, streams], in units of the power budget."""
        assert self.fixed is not None
        return self.fixed.matrix

    def settled_precoder(self, effective: Callable[[], Tensor], *free: Tensor) -> Tensor:
        """The precoder of a single start, [items, antennas, streams]. `effective` is called only if it is needed."""
        return (self.precoder(effective()[:, None], *free) if self.fixed is None else self.fixed.matrix)[:, 0]

    def slopes(self, effective: Tensor, received: Tensor) -> Slopes:
        """The value and its slopes, from E and E P."""
        slopes = self.objective.log_slopes(effective, received, self.users, self.weights)
        return slopes if self.floor is None else self.floor.added_to(slopes, effective, received, self.users)

    def value(self, effective: Tensor, *free: Tensor) -> Tensor:
        """[items, starts]."""
        return self.slopes(effective, effective @ self.precoder(effective, *free)).value

    def standing(self, effective: Tensor, precoder: Tensor) -> Tensor:
        """What finished designs, one for each item, are ranked by."""
        found = Outcome(effective, precoder, self.users)
        if not self.objective.single_beam:
            return self.objective.standing(found)
        # With one side out of reach, the objective's own value could be zero for every design.
        return self.slopes(effective[:, None], found.received[:, None]).value[:, 0]

    def evaluate(self, effective: Tensor, *free: Tensor) -> tuple[Tensor, ...]:
        """The value, its gradient with respect to E, and that with respect to each free variable."""
        return self._evaluate(effective, self.precoder(effective, *free), bool(free))

    def _evaluate(self, effective: Tensor, precoder: Tensor, with_precoder: bool) -> tuple[Tensor, ...]:
        """The value, its gradient with respect to E while P is held, and if asked, that with respect to P."""
        received = effective @ precoder
        value, on_received, on_heard = self.slopes(effective, received)
        received = received * on_received
        gradient = received @ precoder.mH
        gradient[..., self.users :, :] += on_heard[..., None] * effective[..., self.users :, :]
        return (value, gradient, effective.mH @ received) if with_precoder else (value, gradient)

    def free_gradient(
        self, free: Sequence[Tensor], on_free: Sequence[Tensor], gradient: Tensor, effective: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Riemannian gradient and inverse curvature along the free variables, each [items, starts, coordinates]."""
        tangent = 2 * torch.view_as_real(on_free[0] - inner(free[0], on_free[0]) * free[0]).flatten(2)
        return tangent, (2 * squared_norm(on_free[0], 2).sqrt() + TINY).reciprocal()[..., None].expand_as(tangent)

    def free_retraction(self, free: Sequence[Tensor], step: Tensor) -> tuple[Tensor, ...]:
        """The free variables one step away, on the unit sphere."""
        return (normalised(free[0] + torch.complex(step[..., ::2], step[..., 1::2]).view(free[0].shape)),)

    def __getitem__(self, items: Tensor) -> Self:
        weights, fixed, floor = take((self.weights, self.fixed, self.floor), items)
        return replace(self, weights=weights, fixed=fixed, floor=floor)


class SingleBeamMerit(Merit):
    """The "optimal" policy where one beam is enough. That beam is free, on the unit sphere."""

    policy = "optimal"

    def start(self, effective: Tensor, sides: Tensor) -> tuple[Tensor, ...]:
        beam = effective.new_zeros(())
        probes = fixed_noise((2, effective.shape[1], effective.shape[-1], 1), effective.device)
        for side, rows in enumerate((effective[..., : self.users, :], effective[..., self.users :, :])):
            beam = beam + sides[:, side, None, None] * normalised(leading_subspace(rows.mH @ rows, 3) @ probes[side])
        return (unit_beam(beam),)

    def start_near(self, precoder: Tensor) -> tuple[Tensor, ...]:
        return (precoder[:, None],)

    def precoder(self, effective: Tensor, *free: Tensor) -> Tensor:
        return free[0]

    def settled_precoder(self, effective: Callable[[], Tensor], *free: Tensor) -> Tensor:
        return free[0][:, 0]


@dataclass(frozen=True, eq=False)
class ZeroForcingMerit(Merit):
    """The "rzf" policy. The precoder moves with the channel, so the gradient is taken through it.

    Attributes:
        smoothing: Added to the regularisation, [items, 1, 1, 1], while `continuation` widens the peaks.
    """

    smoothing: Tensor | None = None

    policy = "rzf"
    # Each null that a peak rests on is a stiff direction.
    memory = 24

    def precoder(self, effective: Tensor, *free: Tensor) -> Tensor:
        return ZeroForcing(effective, self.users, self.smoothing).precoder

    def evaluate(self, effective: Tensor, *free: Tensor) -> tuple[Tensor, ...]:
        forcing = ZeroForcing(effective, self.users, self.smoothing)
        value, gradient, on_precoder = self._evaluate(effective, forcing.precoder, True)
        gradient[..., : self.users, :] += forcing.channel_gradient(on_precoder)
        return value, gradient

    def __getitem__(self, items: Tensor) -> Self:
        return replace(super().__getitem__(items), smoothing=take(self.smoothing, items))


def merit_for(links: Links, objective: Objective, precoder: Tensor | str) -> Merit:
    """The merit function of a batch, for a fixed precoder [items, antennas, streams] or the name of a policy."""
    if isinstance(precoder, str):
        weights = _side_weights(links, objective, squared_norm(links.direct), squared_norm(links.incoming, 2))
        return {"optimal": SingleBeamMerit, "rzf": ZeroForcingMerit}[precoder](objective, links.users, weights)
    direct, elements = (squared_norm(torch.bmm(link, precoder)) for link in (links.direct, links.incoming))
    weights = _side_weights(links, objective, direct, elements.sum(-1))
    return Merit(objective, links.users, weights, FixedPrecoder(precoder[:, None], direct, elements))


def _side_weights(links: Links, objective: Objective, direct_power: Tensor, surface_power: Tensor) -> Tensor:
    reach = direct_power + squared_norm(links.outgoing) * surface_power[:, None]
    live = torch.stack([reach[:, : links.users].sum(-1), reach[:, links.users :].sum(-1)], -1) > TINY
    beta = objective.radar_weight
    weights = reach.new_tensor([1 - beta, beta]) * live
    if beta in (0, 1):
        # Where the only weighted term is out of reach, the other one is served.
        weights = torch.where(weights.sum(-1, keepdim=True) > 0, weights, live.to(weights.dtype))
    return (weights / (weights.sum(-1, keepdim=True) + TINY))[:, None]
