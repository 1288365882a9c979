"""The merit function: about an objective's logarithm, under a precoder policy and with its margins held.

It is a function of the effective channel and of `free`, the variables that the policy leaves free.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from isacsim.base.tensors import TINY, fixed_noise, inner, normalised, squared_norm, take
from isacsim.control.kernels.arrays import array, buffers
from isacsim.control.objectives.objective import Objective, Slopes
from isacsim.control.objectives.weighted_snr import WeightedSNR, WeightedSNRdB
from isacsim.control.optimisation.ascent import owners
from isacsim.control.optimisation.lagrangian import FAILED, NO_SIGNAL, Lagrangian
from isacsim.control.precoders import ZeroForcing, leading_subspace, unit_beam
from isacsim.metrics.links import Links, Scales
from isacsim.metrics.outcome import Outcome

_FIRMER = 20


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
        lagrangian: For an objective with several terms, with margins, or with no slopes of its own.
        scales: Of the links.
        subcarriers: How many of them each start has. They follow each other along the axis of starts in what it is
            given and in its gradients, which are those of the value times their number. A value is [items, starts].
        policy: The `precoder=` that it stands for.
        memory: Of the ascent, in steps.
    """

    objective: Objective
    users: int
    weights: Tensor
    fixed: FixedPrecoder | None = None
    lagrangian: Lagrangian | None = None
    scales: Scales | None = None
    subcarriers: int = 1

    policy: ClassVar[str] = "fixed"
    memory: ClassVar[int] = 6

    @property
    def has_nulls(self) -> bool:
        """Whether good designs rest on nulls, which make for many narrow optima."""
        return self.policy == "rzf" or not self.objective.single_beam

    def compiled(self, rows: int, antennas: int) -> Any:
        """As the kernels take it, or None. They know these very classes, and nothing of what a subclass may change."""
        if type(self) not in (Merit, SingleBeamMerit) or type(self.objective) not in (WeightedSNR, WeightedSNRdB):
            return None
        from isacsim.control.kernels.merits import SNRs

        fixed = array(self.fixed.matrix[:, 0]) if self.fixed else np.empty((0, 0, 0), complex)
        noise, work = (
            fixed_noise((antennas, 1), self.weights.device),
            buffers(3, max(antennas, rows) * max(fixed.shape[2], 1)),
        )
        return SNRs(self.users, array(self.weights[:, 0]), not self.objective.convex, fixed, array(noise), work)

    def start(self, effective: Tensor, sides: Tensor) -> tuple[Tensor, ...]:
        """The free variables for starts that favour these sides, [starts, 2]."""
        return ()

    def start_near(self, effective: Tensor, precoder: Tensor) -> tuple[Tensor, ...]:
        """The free variables, as one start, nearest to a precoder of this policy. Both are [items, 1, ...]."""
        return ()

    def turned(self, free: Sequence[Tensor], turn: Tensor) -> tuple[Tensor, ...]:
        """The free variables that act alike once each row of E is multiplied by a phasor, [items, starts, rows]."""
        return tuple(free)

    def precoder(self, effective: Tensor, *free: Tensor) -> Tensor:
        """The precoder, [items, starts, antennas, streams], in units of the power budget."""
        assert self.fixed is not None
        return self.fixed.matrix

    def settled_precoder(self, effective: Callable[[], Tensor], *free: Tensor) -> Tensor:
        """The precoder of a single start, [items, antennas, streams]. `effective` is called only if it is needed."""
        return (self.precoder(effective()[:, None], *free) if self.fixed is None else self.fixed.matrix)[:, 0]

    def outcome(self, effective: Tensor, precoder: Tensor, no_signal: float = 0) -> Outcome:
        """For [items, starts]. Noise of size `no_signal` keeps the logarithm of no signal finite."""
        if no_signal:
            effective, precoder = (
                x + no_signal * fixed_noise(tuple(x.shape[-2:]), x.device) for x in (effective, precoder)
            )
        # A copy is an ordinary tensor, which autograd can use.
        scales = self.scales and replace(self.scales, echo=self.scales.echo[:, None].clone())
        if scales and scales.is_wideband:
            effective, precoder = (
                x.expand(*effective.shape[:2], -1, -1).unflatten(1, (-1, self.subcarriers))
                for x in (effective, precoder)
            )
        return Outcome(effective, precoder, self.users, scales, least_sinr=no_signal**2)

    def band_mean(self, figures: Tensor) -> Tensor:
        """Of [items, starts x subcarriers, ...], each replaced by the mean over its start's subcarriers."""
        if self.subcarriers == 1:
            return figures
        return figures.unflatten(1, (-1, self.subcarriers)).mean(2).repeat_interleave(self.subcarriers, 1)

    def levels(self, effective: Tensor, *free: Tensor) -> tuple[Tensor, Tensor]:
        """Of the terms and the margins, as the Lagrangian takes them."""
        assert self.lagrangian is not None
        found = self.outcome(effective, self.precoder(effective, *free), NO_SIGNAL)
        return self.lagrangian.levels(self.objective.terms(found), self.objective.margins(found))

    def slopes(self, effective: Tensor, received: Tensor) -> Slopes:
        """The value and its slopes from E and E P, where the objective has them written by hand."""
        slopes, users = (
            self.objective.log_slopes(effective, received, self.users, self.weights, self.band_mean),
            self.users,
        )
        each_start = (slice(None), slice(None, None, self.subcarriers))
        if self.lagrangian is None:
            return slopes if self.subcarriers == 1 else slopes._replace(value=slopes.value[each_start])
        sent, heard = squared_norm(received[..., users:, :]), squared_norm(effective[..., users:, :])
        snr_r = self.band_mean((heard * sent).sum(-1, keepdim=True)) + TINY
        cost, force = self.lagrangian.cost(self.objective.radar_margin(snr_r) - self.lagrangian.aim)
        slopes.received[..., users:, :] += (force / snr_r * heard)[..., None]
        return Slopes((slopes.value - cost)[each_start], slopes.received, slopes.heard + force / snr_r * sent)

    def value(self, effective: Tensor, *free: Tensor) -> Tensor:
        """[items, starts]."""
        if self.objective.has_slopes:
            return self.slopes(effective, effective @ self.precoder(effective, *free)).value
        assert self.lagrangian is not None
        terms, margins = self.levels(effective, *free)
        return (self.lagrangian.smooth_minimum(terms)[0] - self.lagrangian.cost(margins)[0]).nan_to_num(FAILED)

    def standing(self, effective: Tensor, precoder: Tensor) -> Tensor:
        """What finished designs are ranked by, [items, starts]."""
        if self.objective.single_beam:
            # With one side out of reach, the objective's own value could be zero for every design.
            return self.slopes(effective, effective @ precoder).value
        found = self.outcome(effective, precoder, NO_SIGNAL)
        terms, margins = self.objective.terms(found), self.objective.margins(found)
        return self.objective.standing(*(self.lagrangian.live(terms, margins) if self.lagrangian else (terms, margins)))

    def evaluate(self, effective: Tensor, *free: Tensor) -> tuple[Tensor, ...]:
        """The value, its gradient with respect to E, and that with respect to each free variable."""
        return self._evaluate(effective, self.precoder(effective, *free), bool(free))

    def _evaluate(self, effective: Tensor, precoder: Tensor, with_precoder: bool) -> tuple[Tensor, ...]:
        """The value, its gradient with respect to E while P is held, and if asked, that with respect to P."""
        if not self.objective.has_slopes:
            return self._by_autograd(effective, precoder)[: 2 + with_precoder]
        received = effective @ precoder
        value, on_received, on_heard = self.slopes(effective, received)
        received = received * on_received
        gradient = received @ precoder.mH
        gradient[..., self.users :, :] += on_heard[..., None] * effective[..., self.users :, :]
        return (value, gradient, effective.mH @ received) if with_precoder else (value, gradient)

    def _by_autograd(self, effective: Tensor, precoder: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        lagrangian = self.lagrangian
        assert lagrangian is not None
        with torch.inference_mode(False), torch.enable_grad():
            inputs = [x.expand(*effective.shape[:2], -1, -1).clone().requires_grad_() for x in (effective, precoder)]
            found = self.outcome(inputs[0], inputs[1], NO_SIGNAL)
            outputs = torch.cat([self.objective.terms(found), self.objective.margins(found)], -1)
        raw = outputs.detach().tensor_split([lagrangian.weights.shape[-1]], -1)
        (terms, margins), (per_term, per_margin) = lagrangian.levels(*raw), lagrangian.level_slopes(*raw)
        (value, weights), (cost, forces) = lagrangian.smooth_minimum(terms), lagrangian.cost(margins)
        # torch's gradient of a real function is twice the derivative along the conjugate.
        slopes = torch.cat([weights * per_term, forces * per_margin], -1) * (self.subcarriers / 2)
        gradients = torch.autograd.grad(outputs, inputs, slopes, allow_unused=True)
        on_channel, on_precoder = (
            torch.zeros_like(x) if g is None else g for g, x in zip(gradients, inputs, strict=True)
        )
        total = (on_channel.sum((-2, -1)) + on_precoder.sum((-2, -1))).abs().view(*value.shape, -1).sum(-1)
        is_finite = (value - cost + total).isfinite()
        return (
            torch.where(is_finite, value - cost, FAILED),
            on_channel.nan_to_num(0, 0, 0),
            on_precoder.nan_to_num(0, 0, 0),
        )

    def has_shortcuts(self, free: Sequence[Tensor]) -> bool:
        return False

    def shortcuts(self, effective: Tensor, *free: Tensor) -> tuple[Tensor, ...]:
        """From one start, some starts across a plateau on which an ascent would stop."""
        raise NotImplementedError

    def firmer(self) -> Self:
        """For an ascent from a given design, with a penalty that keeps it close to what that design holds."""
        lagrangian = self.lagrangian
        return replace(self, lagrangian=lagrangian and replace(lagrangian, penalty=lagrangian.penalty * _FIRMER))

    def for_each(self, count: int) -> Self:
        """With each item so many times in a row."""
        return self[owners(len(self.weights), count, self.weights.device)]

    def unlocked(self) -> Self | None:
        """With more freedom in the precoder, for a last ascent, if there is any that could matter."""
        return None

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
        names = ("weights", "fixed", "lagrangian", "scales")
        return replace(self, **{name: take(getattr(self, name), items) for name in names})


class SingleBeamMerit(Merit):
    """The "optimal" policy where one beam is enough. That beam is free, on the unit sphere."""

    policy = "optimal"

    def start(self, effective: Tensor, sides: Tensor) -> tuple[Tensor, ...]:
        beam = effective.new_zeros(())
        probes = fixed_noise((2, effective.shape[1], effective.shape[-1], 1), effective.device)
        for side, rows in enumerate((effective[..., : self.users, :], effective[..., self.users :, :])):
            beam = beam + sides[:, side, None, None] * normalised(leading_subspace(rows.mH @ rows, 3) @ probes[side])
        return (unit_beam(beam),)

    def start_near(self, effective: Tensor, precoder: Tensor) -> tuple[Tensor, ...]:
        return (precoder,)

    def precoder(self, effective: Tensor, *free: Tensor) -> Tensor:
        return free[0]

    def settled_precoder(self, effective: Callable[[], Tensor], *free: Tensor) -> Tensor:
        return free[0][:, 0]


@dataclass(frozen=True, eq=False)
class ZeroForcingMerit(Merit):
    """The "rzf" policy. The precoder moves with the channel, so the gradient is taken through it.

    Attributes:
        smoothing: Added to the regularisation, [items, 1, 1, 1], while `continuation` widens the peaks.
        has_reach: Whether each item is known to have a user in reach.
    """

    smoothing: Tensor | None = None
    has_reach: bool = False

    policy = "rzf"
    # Each null that a peak rests on is a stiff direction.
    memory = 24

    def precoder(self, effective: Tensor, *free: Tensor) -> Tensor:
        return ZeroForcing(effective, self.users, self.smoothing, self.has_reach).precoder

    def evaluate(self, effective: Tensor, *free: Tensor) -> tuple[Tensor, ...]:
        forcing = ZeroForcing(effective, self.users, self.smoothing, self.has_reach)
        value, gradient, on_precoder = self._evaluate(effective, forcing.precoder, True)
        gradient[..., : self.users, :] += forcing.channel_gradient(on_precoder)
        return value, gradient

    def __getitem__(self, items: Tensor) -> Self:
        return replace(super().__getitem__(items), smoothing=take(self.smoothing, items))


def merit_for(links: Links, objective: Objective, precoder: Tensor | str) -> Merit:
    """For a fixed precoder [items, antennas, streams] or the name of a policy; in a band, at its carrier."""
    if isinstance(precoder, str):
        weights = _side_weights(links, objective, squared_norm(links.direct), squared_norm(links.incoming, 2))
        if precoder == "optimal":
            return SingleBeamMerit(objective, links.users, weights, scales=links.scales)
        has_reach = not links.is_wideband and bool(weights[..., 0].all())
        return ZeroForcingMerit(objective, links.users, weights, scales=links.scales, has_reach=has_reach)
    matrix = precoder[:, None] if links.is_wideband else precoder
    direct, elements = (squared_norm(link @ matrix) for link in (links.direct, links.incoming))
    weights = _side_weights(links, objective, direct, elements.sum(-1))
    if links.is_wideband:
        direct, elements = links.on_carrier(direct), links.on_carrier(elements)
    return Merit(
        objective, links.users, weights, FixedPrecoder(precoder[:, None], direct, elements), scales=links.scales
    )


def _side_weights(links: Links, objective: Objective, direct_power: Tensor, surface_power: Tensor) -> Tensor:
    reach = direct_power + squared_norm(links.outgoing) * surface_power[..., None]
    reach = reach.sum(1) if links.is_wideband else reach
    live = torch.stack([reach[:, : links.users].sum(-1), reach[:, links.users :].sum(-1)], -1) > TINY
    beta = objective.radar_weight
    weights = reach.new_tensor([1 - beta, beta]) * live
    if beta in (0, 1):
        # Where the only weighted term is out of reach, the other one is served.
        weights = torch.where(weights.sum(-1, keepdim=True) > 0, weights, live.to(weights.dtype))
    return (weights / (weights.sum(-1, keepdim=True) + TINY))[:, None]
