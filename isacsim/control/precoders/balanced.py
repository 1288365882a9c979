"""The precoder that maximises the weakest user's SINR, by uplink-downlink duality.

An uplink with the same channel and total power reaches the same SINRs, and there the best beams are known: they are the
MMSE filters. That leaves the users' powers q, which Newton's method finds. With A = sqrt(q) C and M = (I + A A^H)^-1,
user k has the mean square error t = M_kk, and the SINR (1 - t) / t.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.numerics import TINY
from isacsim.base.tensors import fixed_noise, identity, inner, is_time_to_look, normalised, power, squared_norm
from isacsim.control.precoders.precoding import Precoding, Pullback
from isacsim.control.tuning import BALANCING_STEPS, JACOBIAN_RIDGE, LONGEST_POWER_STEP, NEARLY_ONE, NO_SIGNAL, RIDGE

_EXACT_BALANCE = 1e-9


class Uplink(NamedTuple):
    """The dual uplink at some powers. Each tensor has the channel's leading axes.

    Attributes:
        gains: What each row of the channel is multiplied by in A, [..., users].
        errors: M, [..., users, users].
        filters: M A, [..., users, antennas]: each user's MMSE filter as a conjugated row.
        log_sinr: Of each user, [..., users].
        level: The logarithm of the balanced SINR, to second order in their spread, [..., 1].
        multipliers: y, [..., users]. In the downlink, each filter is a beam with an amplitude in proportion to sqrt(y).
        newton_step: Towards the balance, in the logarithm of the powers, [..., users].
    """

    gains: Tensor
    errors: Tensor
    filters: Tensor
    log_sinr: Tensor
    level: Tensor
    multipliers: Tensor
    newton_step: Tensor

    @staticmethod
    def at(channel: Tensor, powers: Tensor) -> "Uplink":
        """The powers add up to 1. A user with none counts for nothing."""
        noise = 1 + RIDGE * (powers * squared_norm(channel)).sum(-1, keepdim=True)
        gains = (powers / noise).sqrt()
        scaled = channel * gains[..., None]
        eye = identity(powers.shape[-1], powers)
        # Where users are in line, M times A would lose the filters to rounding.
        factors = torch.linalg.lu_factor_ex(scaled @ scaled.mH + eye)[:2]
        errors, filters = torch.linalg.lu_solve(*factors, eye.to(scaled)), torch.linalg.lu_solve(*factors, scaled)
        error = errors.diagonal(0, -2, -1).real.abs()
        # This is 1 - t, which would round to zero at a low SINR.
        explained = torch.where(error < NEARLY_ONE, 1 - error, inner(filters[..., None], scaled[..., None])[..., 0, 0])
        log_sinr = (explained.abs() / error + TINY).log()

        # The derivatives of 1 - t along the logarithms of the powers. In this form the diagonal always dominates.
        interference = (1 - eye) * power(errors)
        own = interference.sum(-1) + squared_norm(filters)
        inverse = torch.linalg.inv_ex(torch.diag_embed(own * (1 + JACOBIAN_RIDGE) + TINY) - interference).inverse
        multipliers = (inverse * powers[..., None, :]).sum(-1).abs()
        multipliers = multipliers / (multipliers * own).sum(-1, keepdim=True)
        level = (multipliers * own * log_sinr).sum(-1, keepdim=True)
        newton_step = (inverse * (own * (level - log_sinr))[..., None, :]).sum(-1)
        return Uplink(gains, errors, filters, log_sinr, level, multipliers, newton_step)

    def on_channel(self) -> Tensor:
        """The derivative of `level` along the conjugate of the channel."""
        return (self.errors @ (self.filters * self.multipliers[..., None])) * self.gains[..., None]

    def precoder(self) -> Tensor:
        """It gives each user the same SINR in the downlink."""
        return normalised((self.filters * self.multipliers.sqrt()[..., None]).mH)


def balanced_uplink(channel: Tensor, is_served: Tensor, spread: float = _EXACT_BALANCE) -> Uplink:
    """For the users' rows of E. The logarithms of the served users' SINRs end within `spread` of their level."""
    channel = channel + NO_SIGNAL * fixed_noise(tuple(channel.shape[-2:]), channel.device)
    # At first, all are received equally well.
    powers = is_served / squared_norm(channel)
    powers = powers / powers.sum(-1, keepdim=True)
    for count in range(1, BALANCING_STEPS + 1):
        uplink = Uplink.at(channel, powers)
        is_uneven = (is_served & ((uplink.log_sinr - uplink.level).abs() > spread)).any(-1, keepdim=True)
        if is_time_to_look(count, channel) and not is_uneven.any():
            break
        moved = powers * uplink.newton_step.clamp(-LONGEST_POWER_STEP, LONGEST_POWER_STEP).exp()
        powers = torch.where(is_uneven, moved / moved.sum(-1, keepdim=True), powers)
    return uplink


@dataclass(frozen=True, eq=False)
class BalancedPrecoding(Precoding):
    """The "optimal" policy for the weakest user's SINR, with no floor. It has no variables.

    Attributes:
        streams: Any beyond the users' would only interfere, and are zero.
        is_served: False for a user whom no design can reach, [items, 1, 1, users].
    """

    streams: int
    is_served: Tensor

    memory = 8

    def linearised(self, effective: Tensor, variables: None) -> tuple[Tensor, Pullback]:
        """The precoder is at its optimum, so its own change adds nothing to the derivative."""
        precoder = balanced_uplink(self.layout.of_users(effective), self.is_served).precoder()
        return pad(precoder, (0, self.streams - self.layout.user_rows)), lambda on_channel, *_: (on_channel, None)

    def __getitem__(self, items: Tensor | slice) -> Self:
        return replace(self, is_served=self.is_served[items])
