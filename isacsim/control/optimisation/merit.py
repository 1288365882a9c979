"""The merit function: about an objective's logarithm, under a precoder policy and with its margins held."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import fixed_noise, squared_norm, take
from isacsim.control.manifolds.manifold import Gradient
from isacsim.control.objectives.objective import Objective, Slopes
from isacsim.control.optimisation.lagrangian import FAILED, Lagrangian
from isacsim.control.precoders.combining import CombiningPrecoding
from isacsim.control.precoders.driving import driving
from isacsim.control.precoders.general import GeneralPrecoding
from isacsim.control.precoders.precoding import BeamPrecoding, FixedPrecoding, Precoding, Variables
from isacsim.control.precoders.wmmse import WMMSEPrecoding
from isacsim.control.precoders.zero_forcing import ZeroForcing
from isacsim.control.tuning import NO_SIGNAL
from isacsim.metrics.layout import Layout
from isacsim.metrics.links import Links, Scales
from isacsim.metrics.outcome import Outcome, outcome_on


class Derivatives(NamedTuple):
    """The value, [items, starts], and its derivatives along E and the precoder, times the number of subcarriers."""

    value: Tensor
    on_channel: Tensor
    on_precoder: Tensor


class Evaluation(NamedTuple):
    """As `Derivatives`, but through the precoder policy, and with the gradient in any variables that it has."""

    value: Tensor
    on_channel: Tensor
    of_variables: Gradient | None = None


@dataclass(frozen=True, eq=False)
class Merit:
    """A function of the channel E, [items, starts, subcarriers, rows, antennas], and of the precoder's variables.

    Attributes:
        weights: Of the users' and the targets' side, [items, 1, 1, 2]; zero for one that no configuration can reach.
        scales: Of the links.
        lagrangian: For an objective with several terms, with margins, or with no slopes of its own.
    """

    objective: Objective
    precoding: Precoding
    weights: Tensor
    scales: Scales | None = None
    lagrangian: Lagrangian | None = None

    @property
    def layout(self) -> Layout:
        return self.precoding.layout

    @property
    def memory(self) -> int:
        return self.precoding.memory

    @property
    def has_nulls(self) -> bool:
        """Whether good designs rest on nulls, which make for many narrow optima."""
        return self.precoding.policy == "rzf" or not self.objective.single_beam

    @property
    def fixed_precoder(self) -> Tensor | None:
        """[items, 1, 1, antennas, streams], if the policy has one."""
        return getattr(self.precoding, "matrix", None)

    def outcome(self, effective: Tensor, precoder: Tensor, no_signal: float = 0) -> Outcome:
        """For [items, starts]. Noise of size `no_signal` keeps the logarithm of no signal finite."""
        if no_signal:
            effective = effective + no_signal * fixed_noise(tuple(effective.shape[-2:]), effective.device)
            precoder = precoder + no_signal * fixed_noise(tuple(precoder.shape[-2:]), precoder.device)
        # A copy is an ordinary tensor, which autograd can use.
        scales = self.scales and replace(self.scales, echo=self.scales.echo[:, None].clone())
        if not (scales and scales.is_wideband):
            effective, precoder = effective.squeeze(2), precoder.squeeze(2)
        return outcome_on(self.layout, effective, precoder, scales, least_sinr=no_signal**2)

    def levels(self, effective: Tensor, variables: Variables) -> tuple[Tensor, Tensor]:
        """Of the terms and the margins, as the Lagrangian takes them."""
        assert self.lagrangian is not None
        found = self.outcome(effective, self.precoding.precoder(effective, variables), NO_SIGNAL)
        return self.lagrangian.levels(self.objective.terms(found), self.objective.margins(found))

    def slopes(self, effective: Tensor, received: Tensor) -> Slopes:
        """The value and its slopes from E and E P, where the objective has them written by hand."""
        layout, objective, effective = self.layout, self.objective, self.layout.listening(effective)
        if layout.user_antennas > 1:
            slopes = objective.log_slopes_for_arrays(effective, received, layout, self.weights, _band_mean)
        else:
            slopes = objective.log_slopes(effective, received, layout.users, self.weights, _band_mean)
        value, on_received, on_heard, combined = slopes
        if self.lagrangian is None:
            return Slopes(value[:, :, 0], on_received, on_heard, combined)
        sent, heard = squared_norm(layout.of_targets(received)), squared_norm(layout.of_targets(effective))
        snr_r = (heard * sent).sum(-1, keepdim=True).mean(2) + TINY
        cost, force = self.lagrangian.cost(objective.radar_margin(snr_r) - self.lagrangian.aim)
        on_snr = (force / snr_r)[:, :, None]
        layout.of_targets(on_received).add_((on_snr * heard)[..., None])
        return Slopes(value[:, :, 0] - cost, on_received, on_heard + on_snr * sent, combined)

    def value(self, effective: Tensor, variables: Variables) -> Tensor:
        """[items, starts]."""
        if self.objective.has_slopes:
            return self.slopes(effective, effective @ self.precoding.precoder(effective, variables)).value
        assert self.lagrangian is not None
        terms, margins = self.levels(effective, variables)
        return (self.lagrangian.smooth_minimum(terms)[0] - self.lagrangian.cost(margins)[0]).nan_to_num(FAILED)

    def score(self, effective: Tensor, precoder: Tensor) -> Tensor:
        """What finished designs are ranked by, [items, starts]. One that holds its margins beats one that does not."""
        if self.objective.single_beam:
            # With one side out of reach, the objective's own value could be zero for every design.
            return self.slopes(effective, effective @ precoder).value
        found = self.outcome(effective, precoder, NO_SIGNAL)
        terms, margins = self.objective.terms(found), self.objective.margins(found)
        return self.objective.standing(*(self.lagrangian.live(terms, margins) if self.lagrangian else (terms, margins)))

    def evaluate(self, effective: Tensor, variables: Variables) -> Evaluation:
        precoder, pullback = self.precoding.linearised(effective, variables)
        value, on_channel, on_precoder = self.derivatives(effective, precoder)
        penalty = None if self.lagrangian is None else self.lagrangian.penalty
        return Evaluation(value, *pullback(on_channel, on_precoder, penalty))

    def derivatives(self, effective: Tensor, precoder: Tensor) -> Derivatives:
        if not self.objective.has_slopes:
            return self._by_autograd(effective, precoder)
        received = effective @ precoder
        value, slope, on_heard, combined = self.slopes(effective, received)
        on_received = received * slope if combined is None else received * slope + combined
        on_channel = on_received @ precoder.mH
        on_listening, listening = (self.layout.of_targets(self.layout.listening(x)) for x in (on_channel, effective))
        on_listening.add_(on_heard[..., None] * listening)
        return Derivatives(value, on_channel, effective.mH @ on_received)

    def _by_autograd(self, effective: Tensor, precoder: Tensor) -> Derivatives:
        lagrangian = self.lagrangian
        assert lagrangian is not None
        with torch.inference_mode(False), torch.enable_grad():
            inputs = [x.expand(*effective.shape[:3], -1, -1).clone().requires_grad_() for x in (effective, precoder)]
            found = self.outcome(inputs[0], inputs[1], NO_SIGNAL)
            outputs = torch.cat([self.objective.terms(found), self.objective.margins(found)], -1)
        raw = outputs.detach().tensor_split([lagrangian.weights.shape[-1]], -1)
        terms, margins = lagrangian.levels(*raw)
        per_term, per_margin = lagrangian.level_slopes(*raw)
        value, weights = lagrangian.smooth_minimum(terms)
        cost, forces = lagrangian.cost(margins)

        # torch's gradient of a real function is twice the derivative along the conjugate.
        slopes = torch.cat([weights * per_term, forces * per_margin], -1) * (effective.shape[2] / 2)
        gradients = torch.autograd.grad(outputs, inputs, slopes, allow_unused=True, materialize_grads=True)
        is_finite = (value - cost + sum(each.sum((2, 3, 4)).abs() for each in gradients)).isfinite()
        return Derivatives(torch.where(is_finite, value - cost, FAILED), *(x.nan_to_num(0, 0, 0) for x in gradients))

    def stepped(self, effective: Tensor, variables: Variables, pace: float) -> Variables:
        """The precoder's variables after a closed-form step on this channel, if its policy has one."""

        def on_precoder() -> Tensor:
            return self.derivatives(effective, self.precoding.precoder(effective, variables)).on_precoder

        return self.precoding.towards(variables, on_precoder, pace)

    def __getitem__(self, items: Tensor | slice) -> Self:
        weights, scales, lagrangian = take((self.weights, self.scales, self.lagrangian), items)
        return type(self)(self.objective, self.precoding[items], weights, scales, lagrangian)


def _band_mean(figures: Tensor) -> Tensor:
    return figures if figures.shape[2] == 1 else figures.mean(2, keepdim=True).expand_as(figures)


def merit_for(links: Links, objective: Objective, precoder: Tensor | str) -> Merit:
    """With no Lagrangian yet, for links with subcarriers. A fixed `precoder` is [items, antennas, streams]."""
    if not isinstance(precoder, str):
        fixed = FixedPrecoding(links.layout, links.layout.padded(precoder)[:, None, None])
        return Merit(objective, fixed, _side_weights(links, objective, fixed.matrix[:, 0]), links.scales)
    layout, streams = replace(links.layout, receivers=0), objective.columns(links.user_rows)
    weights = _side_weights(links, objective, None)
    precoding: Precoding
    if precoder == "rzf":
        precoding = ZeroForcing(layout, has_reach=links.subcarriers == 1 and bool(weights[..., 0].all()))
    elif objective.single_beam:
        precoding = BeamPrecoding(layout)
    elif objective.has_slopes:
        precoding = WMMSEPrecoding(layout, streams, has_radar_floor=objective.floor_alone is not None)
    else:
        precoding = GeneralPrecoding(layout, streams, is_power_law=objective.is_power_law)
    if layout.user_antennas > 1 and isinstance(precoding, WMMSEPrecoding):
        precoding = CombiningPrecoding(layout, precoding)
    return Merit(objective, driving(links.layout, precoding), weights, links.scales)


def _side_weights(links: Links, objective: Objective, precoder: Tensor | None) -> Tensor:
    def reach_by(columns: Callable[[Tensor], Tensor]) -> Tensor:
        direct, incoming = squared_norm(columns(links.direct)), squared_norm(columns(links.incoming), 2)
        return torch.addcmul(direct, squared_norm(links.outgoing), incoming[..., None])

    reach = reach_by(links.layout.driven if precoder is None else lambda link: link @ precoder)
    if links.receivers:
        reach[..., links.user_rows :] *= reach_by(links.layout.listening)[..., links.user_rows :] > 0
    is_live = torch.stack([side.sum((1, 2)) for side in reach.tensor_split([links.user_rows], -1)], -1) > TINY
    beta = objective.radar_weight
    weights = reach.new_tensor([1 - beta, beta]) * is_live
    if beta in (0, 1):
        # Where the only weighted term is out of reach, the other one is served.
        weights = torch.where(weights.sum(-1, keepdim=True) > 0, weights, is_live.to(weights.dtype))
    return (weights / (weights.sum(-1, keepdim=True) + TINY))[:, None, None]
