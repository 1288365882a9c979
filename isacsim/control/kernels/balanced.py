"""The merit function of the weakest user's SINR, by duality. It has no free variables."""

import math
from typing import NamedTuple

from isacsim.base.numerics import TINY
from isacsim.control.kernels.algebra import add, adjoint, assign, clear, dot, invert, power, product
from isacsim.control.kernels.compiler import Array, helper, with_methods
from isacsim.control.kernels.intrinsics import reals, shaped
from isacsim.control.kernels.merits import row_power
from isacsim.control.tuning import (
    BALANCING_STEPS,
    JACOBIAN_RIDGE,
    LONGEST_POWER_STEP,
    NEARLY_ONE,
    NO_SIGNAL,
    RIDGE,
    ROUGH_BALANCE,
)


@helper
def _to_unit_sum(x: Array) -> None:
    total = 0.0
    for n in range(len(x)):
        total += x[n]
    assign(x, 1 / total, x)


@with_methods
class Balanced(NamedTuple):
    """As `BalancedMerit`, with the names of `Uplink`.

    Attributes:
        is_served: [items, users].
        noise: The fixed noise of `balanced_uplink`.
        vectors: Six real buffers, [6, users].
    """

    is_served: Array
    noise: Array
    vectors: Array
    work: Array

    def uplink_at(self, channel: Array, powers: Array) -> float:
        """The level. It fills the other vectors, and leaves M in `work[1]` and the filters in `work[2]`."""
        (users, antennas), work, vectors = channel.shape, self.work, self.vectors
        gains, log_sinr, own, multipliers, newton_step = vectors[1], vectors[2], vectors[3], vectors[4], vectors[5]
        scaled, noise = shaped(work[3], users, antennas), 1.0
        for user in range(users):
            noise += RIDGE * powers[user] * row_power(channel, user)
        for user in range(users):
            gains[user] = math.sqrt(powers[user] / noise)
            assign(reals(scaled[user]), gains[user], reals(channel[user]))
        errors = product(scaled, adjoint(scaled, work[4]), work[1])
        for user in range(users):
            errors[user, user] += 1
        invert(errors, work[4])
        filters, inverse = product(errors, scaled, work[2]), shaped(work[5], users, users)

        for user in range(users):
            error = abs(errors[user, user].real)
            explained = 1 - error if error < NEARLY_ONE else dot(reals(filters[user]), reals(scaled[user]))
            log_sinr[user], own[user] = math.log(abs(explained) / error + TINY), row_power(filters, user)
            for other in range(users):
                inverse[user, other] = -power(errors[user, other]) if other != user else 0.0
                own[user] -= inverse[user, other].real
            inverse[user, user] = own[user] * (1 + JACOBIAN_RIDGE) + TINY
        invert(inverse, work[4])

        for user in range(users):
            total = 0.0
            for other in range(users):
                total += inverse[user, other].real * powers[other]
            multipliers[user] = abs(total)
        assign(multipliers, 1 / dot(multipliers, own), multipliers)
        level = 0.0
        for user in range(users):
            level += multipliers[user] * own[user] * log_sinr[user]
        for user in range(users):
            newton_step[user] = 0
            for other in range(users):
                newton_step[user] += inverse[user, other].real * (own[other] * (level - log_sinr[other]))
        return level

    def evaluate(
        self, item: int, effective: Array, free: Array, gradient: Array, tangent: Array, scale: Array
    ) -> float:
        (users, antennas), is_served, work, vectors = self.noise.shape, self.is_served[item], self.work, self.vectors
        powers, gains, log_sinr, multipliers, newton_step = vectors[0], vectors[1], vectors[2], vectors[4], vectors[5]
        channel, level = shaped(work[0], users, antennas), 0.0
        assign(reals(channel), 1.0, reals(effective[:users]))
        add(reals(channel), NO_SIGNAL, reals(self.noise))
        for user in range(users):
            powers[user] = is_served[user] / row_power(channel, user)
        for _ in range(BALANCING_STEPS):
            _to_unit_sum(powers)
            level, is_uneven = self.uplink_at(channel, powers), False
            for user in range(users):
                is_uneven |= is_served[user] and abs(log_sinr[user] - level) > ROUGH_BALANCE
                powers[user] *= math.exp(min(max(newton_step[user], -LONGEST_POWER_STEP), LONGEST_POWER_STEP))
            if not is_uneven:
                break

        errors, filters = shaped(work[1], users, users), shaped(work[2], users, antennas)
        for user in range(users):
            assign(reals(filters[user]), multipliers[user], reals(filters[user]))
        on_scaled = product(errors, filters, work[3])
        clear(gradient)
        for user in range(users):
            assign(reals(gradient[user]), gains[user], reals(on_scaled[user]))
        return level

    def free_retraction(self, free: Array, step: Array, moved: Array) -> None:
        """There is nothing to move."""
