"""The manifold of sparse networks, at a cost that is linear in their elements."""

import math
from typing import NamedTuple

from isacsim.base.numerics import LARGEST_SUSCEPTANCE, TINY
from isacsim.control.kernels.algebra import assign, conjugate, power, product, scaled, transposed
from isacsim.control.kernels.compiler import Array, with_methods
from isacsim.control.kernels.intrinsics import reals, shaped
from isacsim.control.tuning import LEAST_RESPONSE


@with_methods
class Susceptances(NamedTuple):
    """A surface is the diagonal of X and those above it, [elements, width + 1]. The methods are as in `manifolds`.

    `reflected` leaves in `work` what `riemannian_gradient` then needs: the factors of I + jX, and outgoing S.
    """

    outgoing: Array
    incoming: Array
    width: int
    work: Array

    def diagonals(self, buffer: Array) -> Array:
        return shaped(buffer, self.incoming.shape[1], self.width + 1)

    def factorised(self, point: Array) -> Array:
        """I + jX = U^T D U, with 1 / D on the diagonal of U. Its real part is I, so that needs no pivots."""
        susceptance, factors = self.diagonals(point), self.diagonals(self.work[0])
        for i in range(len(factors)):
            for k in range(self.width + 1):
                factors[i, k] = complex(0.0 if k else 1.0, susceptance[i, k].real)
        for i in range(len(factors)):
            factors[i, 0] = scaled(factors[i, 0].conjugate(), 1 / power(factors[i, 0]))
            reach = min(self.width + 1, len(factors) - i)
            for k in range(1, reach):
                ratio = factors[i, k] * factors[i, 0]
                for m in range(k, reach):
                    factors[i + k, m - k] -= ratio * factors[i, m]
                factors[i, k] = ratio
        return factors

    def solve(self, factors: Array, waves: Array) -> None:
        """Turn waves [elements, columns] into S waves."""
        elements, columns = waves.shape
        for i in range(elements):
            for k in range(1, min(self.width + 1, elements - i)):
                for n in range(columns):
                    waves[i + k, n] -= factors[i, k] * waves[i, n]
        for i in range(elements - 1, -1, -1):
            for n in range(columns):
                total = factors[i, 0] * waves[i, n]
                for k in range(1, min(self.width + 1, elements - i)):
                    total -= factors[i, k] * waves[i + k, n]
                waves[i, n] = total

    def response(self, factors: Array) -> Array:
        """The same diagonals of S, by Takahashi's recursion; and in `work[5]`, the norm of each row of S."""
        response, norms = self.diagonals(self.work[2]), reals(self.work[5])
        for i in range(len(factors) - 1, -1, -1):
            reach, own = min(self.width + 1, len(factors) - i), factors[i, 0]
            for k in range(1, reach):
                total = 0j
                for m in range(1, reach):
                    total -= factors[i, m] * response[i + min(k, m), abs(k - m)]
                response[i, k] = total
                own -= factors[i, k] * total
            response[i, 0], norms[i] = own, math.sqrt(max(own.real, LEAST_RESPONSE))
        return response

    def reflected(self, item: int, point: Array, buffer: Array) -> Array:
        outgoing = self.outgoing[item]
        waves, turned = transposed(outgoing, self.work[1]), shaped(self.work[3], *outgoing.shape)
        self.solve(self.factorised(point), waves)
        for row in range(len(outgoing)):
            for n in range(len(waves)):
                turned[row, n] = scaled(waves[n, row], 2.0) - outgoing[row, n]
        return product(turned, self.incoming[item], buffer)

    def riemannian_gradient(self, item: int, point: Array, gradient: Array, tangent: Array, scale: Array) -> None:
        work, (rows, elements) = self.work, self.outgoing.shape[1:]
        factors, left, norms = self.diagonals(work[0]), shaped(work[1], elements, rows), reals(work[5])
        right = product(self.incoming[item], conjugate(transposed(gradient, work[3]), work[3]), work[4])
        self.solve(factors, right)
        self.response(factors)
        count, strength = 0, 0.0
        for i in range(elements):
            for j in range(i, min(i + self.width + 1, elements)):
                total = 0j
                for n in range(rows):
                    total += left[i, n] * right[j, n] + left[j, n] * right[i, n]
                total = scaled(total, (1 if i == j else 2) / (norms[i] * norms[j]))
                tangent[count] = total.imag
                count, strength = count + 1, strength + math.sqrt(power(total))
        for n in range(count):
            scale[n] = 1 / (1.1 * strength / count + TINY)

    def retraction(self, item: int, point: Array, step: Array, moved: Array) -> None:
        response, norms, count = self.response(self.factorised(point)), reals(self.work[5]), 0
        susceptance = self.diagonals(moved)
        assign(reals(moved), 1.0, reals(self.diagonals(point)))
        for i in range(len(response)):
            for k in range(min(self.width + 1, len(response) - i)):
                change = step[count] / (2 * norms[i] * norms[i + k])
                if not k:
                    turn = math.tan(step[count] / 2)
                    change = turn / (norms[i] * norms[i] + turn * response[i, 0].imag)
                susceptance[i, k] = min(max(susceptance[i, k].real + change, -LARGEST_SUSCEPTANCE), LARGEST_SUSCEPTANCE)
                count += 1
