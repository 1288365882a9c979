"""The merit function of the weighted SNRs. `streams` and `balanced` hold the others, which have the same methods.

Each holds a batch's settings, and `free` is the end of a flat point. `evaluate` gives the value, fills `gradient` with
that with respect to E, and fills `tangent` and `scale` along the free variables. `free_retraction` fills `moved`.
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
    normalise,
    power,
    product,
    scaled,
)
from isacsim.control.kernels.compiler import Array, helper, with_methods
from isacsim.control.kernels.intrinsics import reals, shaped
from isacsim.control.tuning import BEAM_NOISE


@helper
def row_power(matrix: Array, row: int) -> float:
    total = 0.0
    for n in range(matrix.shape[1]):
        total += power(matrix[row, n])
    return total


@helper
def step_on_sphere(free: Array, step: Array, moved: Array) -> None:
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

    user_rows: int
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
            if row < self.user_rows:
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
            slope = slope_c if row < self.user_rows else slope_r * row_power(effective, row)
            on_heard[row] = 0.0 if row < self.user_rows else slope_r * row_power(received, row)
            for stream in range(received.shape[1]):
                received[row, stream] = scaled(received[row, stream], slope)
        product(received, adjoint(precoder, work[0]), gradient_entries)
        for row in range(self.user_rows, len(effective)):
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
        step_on_sphere(reals(free), step, reals(moved))

    def unit_beam(self, free: Array) -> None:
        normalise(reals(free))
        add(reals(free), BEAM_NOISE, reals(self.noise))
        normalise(reals(free))
