"""The manifolds of ideal surfaces. Each holds a batch's links, and a surface is the first entries of a flat `point`.

As in torch: `reflected` is the surface's part of E; `riemannian_gradient` fills the first entries of `tangent` and
`scale`, from the gradient with respect to E; `retraction` and `aligned` fill those of the point `moved`.
"""

import math
from typing import NamedTuple

from isacsim.base.numerics import TINY
from isacsim.control.kernels.algebra import (
    add,
    add_products,
    clear,
    conjugate,
    dot,
    invert,
    phase,
    power,
    product,
    transposed,
)
from isacsim.control.kernels.compiler import Array, helper, with_methods
from isacsim.control.kernels.intrinsics import reals, shaped
from isacsim.control.kernels.takagi import takagi
from isacsim.control.tuning import WEAKEST_PART


@helper
def invert_curvature(strength: Array) -> None:
    total = 0.0
    for n in range(len(strength)):
        total += strength[n]
    least = WEAKEST_PART * total / len(strength) + TINY
    for n in range(len(strength)):
        strength[n] = 1 / (strength[n] + least)


@helper
def _phasor(angle: float) -> complex:
    """By Taylor's series, which runs in vector registers. It is exact to rounding for a step of up to 1.5 radians."""
    square, cosine, sine = angle * angle, 1.0, 1.0
    for n in range(10):
        order = 20 - 2 * n
        cosine = 1 - square * (1 / (order * (order - 1))) * cosine
        sine = 1 - square * (1 / (order * (order + 1))) * sine
    return complex(cosine, angle * sine)


@with_methods
class Phases(NamedTuple):
    """`returning` is `incoming` transposed."""

    outgoing: Array
    incoming: Array
    returning: Array
    work: Array

    def reflected(self, item: int, point: Array, buffer: Array) -> Array:
        outgoing = self.outgoing[item]
        turned = shaped(self.work[0], *outgoing.shape)
        clear(turned)
        for row in range(len(outgoing)):
            add_products(turned[row], outgoing[row], point)
        return product(turned, self.incoming[item], buffer)

    def euclidean_gradient(self, item: int, gradient: Array) -> Array:
        outgoing = self.outgoing[item]
        back = product(conjugate(gradient, self.work[1]), self.returning[item], self.work[0])
        total = self.work[1, : outgoing.shape[1]]
        clear(total)
        for row in range(len(outgoing)):
            add_products(total, back[row], outgoing[row])
        return total

    def riemannian_gradient(self, item: int, point: Array, gradient: Array, tangent: Array, scale: Array) -> None:
        euclidean = self.euclidean_gradient(item, gradient)
        for n in range(len(euclidean)):
            tangent[n], scale[n] = -2 * (euclidean[n] * point[n]).imag, 2 * math.sqrt(power(euclidean[n]))
        invert_curvature(scale[: len(euclidean)])

    def retraction(self, item: int, point: Array, step: Array, moved: Array) -> None:
        for n in range(self.outgoing.shape[2]):
            moved[n] = point[n] * _phasor(step[n])

    def aligned(self, item: int, gradient: Array, moved: Array) -> None:
        euclidean = self.euclidean_gradient(item, gradient)
        for n in range(len(euclidean)):
            moved[n] = phase(euclidean[n]).conjugate()


@with_methods
class Blocks(NamedTuple):
    """`stacked` is [items, groups, rows + antennas, rank]. `reflected` leaves it in `work[4]`, in the basis U."""

    stacked: Array
    rows: int
    work: Array

    def block_gradient(self, links: Array, gradient: Array) -> Array:
        work = self.work
        back = product(conjugate(gradient, work[0]), links[self.rows :], work[1])
        return product(transposed(links[: self.rows], work[0]), back, work[2])

    def reflected(self, item: int, point: Array, buffer: Array) -> Array:
        (groups, height, rank), work = self.stacked.shape[1:], self.work
        for group in range(groups):
            factor = shaped(point[group * rank * rank :], rank, rank)
            links = product(self.stacked[item, group], factor, work[4, group * height * rank :])
            part = product(links[: self.rows], transposed(links[self.rows :], work[0]), work[1] if group else buffer)
            if group:
                add(reals(buffer[: part.size]), 1.0, reals(part))
        return shaped(buffer, self.rows, height - self.rows)

    def riemannian_gradient(self, item: int, point: Array, gradient: Array, tangent: Array, scale: Array) -> None:
        groups, height, rank = self.stacked.shape[1:]
        size, strength = rank * rank, reals(self.work[3])[:groups]
        for group in range(groups):
            block = self.block_gradient(shaped(self.work[4, group * height * rank :], height, rank), gradient)
            strength[group] = math.sqrt(dot(reals(block), reals(block)))
            turn = shaped(tangent[group * size :], rank, rank)
            for i in range(rank):
                for j in range(rank):
                    turn[i, j] = -(block[i, j].imag + block[j, i].imag)
        invert_curvature(strength)
        for group in range(groups):
            own = scale[group * size :]
            for n in range(size):
                own[n] = strength[group]

    def retraction(self, item: int, point: Array, step: Array, moved: Array) -> None:
        groups, _, rank = self.stacked.shape[1:]
        half = shaped(self.work[0], rank, rank)
        for group in range(groups):
            first = group * rank * rank
            turn = shaped(step[first:], rank, rank)
            for i in range(rank):
                for j in range(rank):
                    half[i, j] = complex(0.5 * (i == j), turn[i, j] * -0.125)
            invert(half, self.work[1])
            for i in range(rank):
                half[i, i] -= 1
            product(shaped(point[first:], rank, rank), half, moved[first:])

    def aligned(self, item: int, gradient: Array, moved: Array) -> None:
        (groups, _, rank), work = self.stacked.shape[1:], self.work
        factor = shaped(work[3], rank, rank)
        for group in range(groups):
            block = self.block_gradient(self.stacked[item, group], gradient)
            add(reals(block), 1.0, reals(transposed(block, work[0])))
            takagi(block, factor, work[0])
            transposed(factor, moved[group * rank * rank :])
