"""What a user makes of its antennas: its rate, and the combiner of `CombiningPrecoding`.

A point's free variables begin with the combiners, and a step with a real matrix for each. One antenna has neither.
"""

import math
from typing import NamedTuple

from isacsim.control.kernels.algebra import adjoint, assign, invert, power, product, scaled
from isacsim.control.kernels.compiler import Array, helper, with_methods
from isacsim.control.kernels.intrinsics import reals, shaped
from isacsim.control.tuning import COMBINER_SCALE

# Of a Gram matrix's trace. It keeps the sum with I regular where I is lost to rounding.
_RIDGE = 1e-15


@helper
def _add_identity(gram: Array) -> None:
    trace = 0.0
    for n in range(len(gram)):
        trace += gram[n, n].real
    for n in range(len(gram)):
        gram[n, n] += 1 + _RIDGE * trace


@helper
def _log_determinant(gram: Array) -> float:
    """Of I + gram, by elimination, which spoils the matrix. It is accurate for a very small one too."""
    total = 0.0
    for k in range(len(gram)):
        gain = max(gram[k, k].real, 0.0)
        total += math.log1p(gain)
        for i in range(k + 1, len(gram)):
            factor = scaled(gram[i, k], 1 / (1 + gain))
            for j in range(k + 1, len(gram)):
                gram[i, j] -= factor * gram[k, j]
    return total


@helper
def _columns(matrix: Array, first: int, count: int, buffer: Array) -> Array:
    out = shaped(buffer, len(matrix), count)
    for i in range(len(matrix)):
        for j in range(count):
            out[i, j] = matrix[i, first + j]
    return out


@helper
def _set_columns(matrix: Array, first: int, factor: float, columns: Array) -> None:
    for i in range(len(matrix)):
        for j in range(columns.shape[1]):
            matrix[i, first + j] = scaled(columns[i, j], factor)


@with_methods
class Receivers(NamedTuple):
    """The users, with so many `antennas` each and `rows` in all."""

    rows: int
    antennas: int
    work: Array

    def combiner_entries(self) -> int:
        return self.rows * self.antennas if self.antennas > 1 else 0

    def rate_slopes(self, received: Array, first: int) -> float:
        """The SINR of the user whose rows of E P begin here. They become the gradient of its rate, in nats."""
        if self.antennas > 1:
            return math.expm1(self.log_determinant_slopes(received, first) / self.antennas)
        signal, rest = power(received[first, first]), 1.0
        for stream in range(received.shape[1]):
            rest += power(received[first, stream]) if stream != first else 0.0
        on_signal = 1 / (signal + rest)
        on_rest = -signal / rest * on_signal
        for stream in range(received.shape[1]):
            received[first, stream] = scaled(received[first, stream], on_signal if stream == first else on_rest)
        return signal / rest

    def log_determinant_slopes(self, received: Array, first: int) -> float:
        """With the user's own streams S and the others R, Q = I + R R^H and M = I + S^H Q^-1 S.

        The gradient of log det M is Q^-1 S M^-1 along S, and that times -S^H Q^-1 R along R.
        """
        size, work = self.antennas, self.work
        rows = received[first : first + size]
        signal = _columns(rows, first, size, work[0])
        _set_columns(rows, first, 0.0, signal)
        inverse = product(rows, adjoint(rows, work[1]), work[2])
        _add_identity(inverse)
        invert(inverse, work[1])
        filters = product(inverse, signal, work[3])
        filter_rows = adjoint(filters, work[4])
        errors = product(filter_rows, signal, work[2])
        rate = _log_determinant(_columns(errors, 0, size, work[1]))
        _add_identity(errors)
        invert(errors, work[1])
        on_signal = product(filters, errors, work[0])
        on_others = product(on_signal, product(filter_rows, rows, work[1]), work[2])
        assign(reals(rows), -1.0, reals(on_others))
        _set_columns(rows, first, 1.0, on_signal)
        return rate

    def combine(self, free: Array, effective: Array) -> None:
        """In place."""
        size = self.antennas
        for first in range(0, self.combiner_entries() // size, size):
            rows = effective[first : first + size]
            assign(reals(rows), 1.0, reals(product(shaped(free[first * size :], size, size), rows, self.work[0])))

    def pull_back(self, free: Array, combined: Array, gradient: Array, tangent: Array, scale: Array) -> None:
        """From the gradient along the combined rows to that along E, in place, and along the combiners."""
        size, work, entries = self.antennas, self.work, self.combiner_entries()
        for first in range(0, entries // size, size):
            rows, turn = gradient[first : first + size], shaped(tangent[first * size :], size, size)
            on_turn = product(rows, adjoint(combined[first : first + size], work[0]), work[1])
            for i in range(size):
                for j in range(size):
                    turn[i, j] = (on_turn[i, j] - on_turn[j, i]).real + (on_turn[i, j] + on_turn[j, i]).imag
            back = adjoint(shaped(free[first * size :], size, size), work[0])
            assign(reals(rows), 1.0, reals(product(back, rows, work[1])))
        for n in range(entries):
            scale[n] = COMBINER_SCALE * scale[entries]

    def turn_combiners(self, free: Array, step: Array, moved: Array) -> None:
        size, half = self.antennas, shaped(self.work[0], self.antennas, self.antennas)
        for first in range(0, self.combiner_entries(), size * size):
            turn = shaped(step[first:], size, size)
            for i in range(size):
                for j in range(size):
                    half[i, j] = complex(0.5 * (i == j) - (turn[i, j] - turn[j, i]) / 8, -(turn[i, j] + turn[j, i]) / 8)
            invert(half, self.work[1])
            for i in range(size):
                half[i, i] -= 1
            turned = product(half, shaped(free[first:], size, size), self.work[1])
            assign(reals(moved[first:]), 1.0, reals(turned))
