"""The merit functions with slopes of their own. Each holds a batch's settings, and `free` is the end of a flat point.

`evaluate` gives the value, fills `gradient` with that with respect to E, and fills `tangent` and `scale` along the
free variables. `free_retraction` fills `moved`.
"""

import math
from typing import NamedTuple

from isacsim.base.numerics import TINY
from isacsim.control.kernels.algebra import (
    add,
    adjoint,
    assign,
    conjugate,
    dot,
    invert,
    normalise,
    power,
    product,
    scaled,
)
from isacsim.control.kernels.compiler import Array, helper, with_methods
from isacsim.control.kernels.intrinsics import reals, shaped
from isacsim.control.tuning import BEAM_NOISE, LEAST_LOADING, LOADING_SCALE, MOST_LOADING, RIDGE


@helper
def row_power(matrix: Array, row: int) -> float:
    total = 0.0
    for n in range(matrix.shape[1]):
        total += power(matrix[row, n])
    return total


@helper
def _step_on_sphere(free: Array, step: Array, moved: Array) -> None:
    assign(moved, 1.0, free)
    add(moved, 1.0, step)
    normalise(moved)


@with_methods
class SNRs(NamedTuple):
    """A weighted mean of SNR_c and SNR_r.

    Attributes:
        weights: Of the two, [items, 2].
        in_db: Whether it is the mean of their logarithms.
        fixed: The precoder, [items, antennas, streams]. With no streams, `free` is the beam.
        noise: The fixed noise of `unit_beam`.
    """

    users: int
    weights: Array
    in_db: bool
    fixed: Array
    noise: Array
    work: Array

    def precoder(self, item: int, free: Array) -> Array:
        return self.fixed[item] if self.fixed.shape[2] else shaped(free, len(free), 1)

    def slopes(self, item: int, effective: Array, received: Array) -> tuple[float, float, float]:
        """The value, and its slopes along SNR_c and SNR_r."""
        snr_c, snr_r, weight_c, weight_r = TINY, TINY, self.weights[item, 0], self.weights[item, 1]
        for row in range(len(effective)):
            if row < self.users:
                snr_c += row_power(received, row)
            else:
                snr_r += row_power(received, row) * row_power(effective, row)
        if self.in_db:
            return weight_c * math.log(snr_c) + weight_r * math.log(snr_r), weight_c / snr_c, weight_r / snr_r
        total = weight_c * snr_c + weight_r * snr_r + TINY
        return math.log(total), weight_c / total, weight_r / total

    def differentiate(self, item: int, effective: Array, free: Array, gradient: Array) -> float:
        """The value. It fills `gradient`, and leaves that with respect to the beam in `work[0]`."""
        precoder, work = self.precoder(item, free), self.work
        on_heard, gradient_entries = reals(work[2]), shaped(gradient, 1, gradient.size)[0]
        received = product(effective, precoder, work[1])
        value, slope_c, slope_r = self.slopes(item, effective, received)
        for row in range(len(effective)):
            slope = slope_c if row < self.users else slope_r * row_power(effective, row)
            on_heard[row] = 0.0 if row < self.users else slope_r * row_power(received, row)
            for stream in range(received.shape[1]):
                received[row, stream] = scaled(received[row, stream], slope)
        product(received, adjoint(precoder, work[0]), gradient_entries)
        for row in range(self.users, len(effective)):
            add(reals(gradient[row]), on_heard[row], reals(effective[row]))
        if len(free):
            conjugate(product(adjoint(received, work[2]), effective, work[0]), work[0])
        return value

    def evaluate(
        self, item: int, effective: Array, free: Array, gradient: Array, tangent: Array, scale: Array
    ) -> float:
        value = self.differentiate(item, effective, free, gradient)
        beam, on_beam = reals(free), reals(self.work[0, : len(free)])
        radial, inverse = dot(beam, on_beam), 1 / (2 * math.sqrt(dot(on_beam, on_beam)) + TINY)
        for n in range(len(beam)):
            tangent[n], scale[n] = 2 * (on_beam[n] - radial * beam[n]), inverse
        return value

    def free_retraction(self, free: Array, step: Array, moved: Array) -> None:
        _step_on_sphere(reals(free), step, reals(moved))

    def unit_beam(self, free: Array) -> None:
        normalise(reals(free))
        add(reals(free), BEAM_NOISE, reals(self.noise))
        normalise(reals(free))


@with_methods
class Rates(NamedTuple):
    """The sum rate under a precoder of WMMSE's form. `free` is the mix, [rows, streams], and then the loadings.

    Attributes:
        floors: For each item: the logarithm of the SNR_r to hold, its multiplier and its penalty, which is 0 for none.
    """

    users: int
    streams: int
    floors: Array
    work: Array

    def rate_slopes(self, item: int, effective: Array, received: Array, on_heard: Array) -> float:
        """The value. It turns E P into the gradient with respect to that, and fills the slopes along ||u||^2."""
        users, rate, snr_r = self.users, TINY, TINY
        for user in range(users):
            rest, signal = 1.0, power(received[user, user])
            for stream in range(self.streams):
                rest += power(received[user, stream]) if stream != user else 0.0
            rate += math.log1p(signal / rest)
            for stream in range(self.streams):
                received[user, stream] *= (1.0 if stream == user else -signal / rest) / (signal + rest)
        assign(reals(received), 1 / rate, reals(received[:users]))
        for row in range(users, len(effective)):
            snr_r += row_power(received, row) * row_power(effective, row)
        floor, multiplier, penalty = self.floors[item, 0], self.floors[item, 1], self.floors[item, 2]
        force = max(multiplier - penalty * (math.log(snr_r) - floor), 0.0) if penalty else 0.0
        for row in range(users, len(effective)):
            on_heard[row] = force / snr_r * row_power(received, row)
            assign(reals(received[row]), force / snr_r * row_power(effective, row), reals(received[row]))
        return math.log(rate) - ((force - multiplier) * (force + multiplier) / (2 * penalty) if penalty else 0.0)

    def evaluate(
        self, item: int, effective: Array, free: Array, gradient: Array, tangent: Array, scale: Array
    ) -> float:
        """As `WMMSEPrecoding`, but with the beams and the streams as conjugated rows."""
        users, streams, work, (rows, antennas) = self.users, self.streams, self.work, effective.shape
        mix, loading = shaped(free, rows, streams), free[rows * streams :]
        loads, lengths, on_heard = reals(work[0]), reals(work[1]), reals(work[2])

        loaded = shaped(work[3], users, antennas)
        for user in range(users):
            loads[user] = math.exp(loading[user].real)
            assign(reals(loaded[user]), loads[user], reals(effective[user]))
        loaded_columns = adjoint(loaded, work[4])
        inverse, ridge = product(loaded, loaded_columns, work[5]), 1 + RIDGE * dot(reals(loaded), reals(loaded))
        for user in range(users):
            inverse[user, user] += ridge
        invert(inverse, work[6])
        weights = shaped(work[6], rows, users)
        assign(reals(weights), 1.0, reals(inverse))
        overlap = product(product(effective[users:], loaded_columns, work[7]), inverse, work[8])
        assign(reals(weights[users:]), -1.0, reals(overlap))
        beams, unit = product(weights, loaded, work[7]), shaped(work[8], rows, antennas)
        add(reals(beams[users:]), 1.0, reals(effective[users:]))
        assign(reals(unit), 1.0, reals(beams))
        for row in range(rows):
            lengths[row] = normalise(reals(unit[row]))
        sent = product(adjoint(mix, work[9]), unit, work[10])
        shrink = normalise(reals(sent))

        received = product(effective, adjoint(sent, work[9]), work[11])
        value = self.rate_slopes(item, effective, received, on_heard)
        assign(reals(gradient), 1.0, reals(product(received, sent, work[9])))
        on_sent = product(adjoint(received, work[9]), effective, work[12])

        add(reals(on_sent), -dot(reals(sent), reals(on_sent)), reals(sent))
        assign(reals(on_sent), shrink, reals(on_sent))
        on_mix, on_beams = product(unit, adjoint(on_sent, work[9]), work[10]), product(mix, on_sent, work[11])
        for row in range(rows):
            own = reals(on_beams[row])
            add(own, -dot(own, reals(unit[row])), reals(unit[row]))
            assign(own, lengths[row], own)
        through = product(product(on_beams, loaded_columns, work[9]), inverse, work[12])
        add(reals(on_beams), -1.0, reals(product(through, loaded, work[9])))
        on_loaded = product(adjoint(weights, work[9]), on_beams, work[8])
        add(reals(on_loaded), -1.0, reals(product(adjoint(through, work[9]), beams, work[5])))
        for row in range(rows):
            if row < users:
                add(reals(gradient[row]), loads[row], reals(on_loaded[row]))
                tangent[2 * mix.size + row] = 2 * dot(reals(loaded[row]), reals(on_loaded[row]))
            else:
                add(reals(gradient[row]), on_heard[row], reals(effective[row]))
                add(reals(gradient[row]), 1.0, reals(on_beams[row]))
            for stream in range(streams):
                on_mix[row, stream] *= row == stream or row >= users
        assign(tangent, 2.0, reals(on_mix))
        inverse_slope = 1 / (4 * abs(dot(reals(effective), reals(gradient))) + TINY)
        for n in range(len(scale)):
            scale[n] = inverse_slope if n < 2 * mix.size else LOADING_SCALE * inverse_slope
        return value

    def free_retraction(self, free: Array, step: Array, moved: Array) -> None:
        size = len(free) - self.users
        _step_on_sphere(reals(free[:size]), step, reals(moved[:size]))
        for user in range(self.users):
            moved[size + user] = min(max(free[size + user].real + step[2 * size + user], LEAST_LOADING), MOST_LOADING)
