"""The unitary polar factor of a complex symmetric matrix in single precision, by Newton-Schulz steps."""

import math
from typing import NamedTuple

import numpy as np

from isacsim.base.numerics import ROUGH_GAP
from isacsim.control.kernels.algebra import add, assign, conjugate, dot, normalise, product, transposed
from isacsim.control.kernels.compiler import Array, with_methods
from isacsim.control.kernels.intrinsics import TILE_ROWS, WIDE_TILE_BYTES, multiply_wide_tile, reals, shaped

# So many columns of a product stay in cache together.
SLAB = 64
_MOST_STEPS = 40
# From this smallest singular value, a step of the second degree in the Gram matrix ends within the rough gap.
_WITHIN_REACH = 0.875


@with_methods
class Polar(NamedTuple):
    """For a sequence of matrices that differ little.

    Attributes:
        probes: Seven rows of noise. Three follow the largest singular vectors, and three are buffers.
        work: Three buffers, each for a matrix.
        slab: A buffer for `SLAB` columns.
    """

    probes: Array
    work: Array
    slab: Array

    def mirrored_product(self, a: Array, b: Array, buffer: Array, sign: int) -> Array:
        """a @ b from its lower half, where it is symmetric, or with a `sign` of -1 Hermitian."""
        size, tile, flip = len(a), WIDE_TILE_BYTES // 8, np.float32(sign)
        if size < tile:
            return product(a, b, buffer)
        out, panels = shaped(buffer, size, size), shaped(self.slab, SLAB // tile, size * tile)
        parts = shaped(reals(out), size, 2 * size)
        for first in range(0, size, SLAB):
            last = min(first + SLAB, size)
            for i in range(size):
                for j in range(first, last, tile):
                    row, packed = reals(b[i, min(j, size - tile) :]), reals(panels[(j - first) // tile, i * tile :])
                    for n in range(2 * tile):
                        packed[n] = row[n]
            for i in range(first, size, TILE_ROWS):
                for j in range(first, min(last, i + TILE_ROWS), tile):
                    multiply_wide_tile(
                        a, shaped(panels[(j - first) // tile], size, tile), out, i, 0, min(j, size - tile)
                    )
                for k in range(i, min(i + TILE_ROWS, size)):
                    lower, upper = parts[k, 2 * first :], parts[first:, 2 * k :]
                    for n in range(min(last, k) - first):
                        upper[n, 0], upper[n, 1] = lower[2 * n], flip * lower[2 * n + 1]
        return out

    def deflate(self, matrix: Array) -> float:
        """Shrink the two largest singular values where they stand apart, and give about the largest that is left.

        Algorithm 1 adds a beam and its transpose to a matrix near a unitary one. That pair grows with the size.
        """
        rows, work, first, second, third, moved = self.probes[:3], self.work, 0.0, 0.0, 0.0, 1.0
        for _ in range(5):
            turned = conjugate(product(rows, matrix, work[0]), work[0])
            new = conjugate(product(turned, matrix, work[1]), work[1])
            # Gram-Schmidt, by way of the rows' inner products.
            for n in range(3):
                overlaps = product(new[n : n + 1], conjugate(transposed(new[:n], work[0]), work[0]), work[2])
                add(reals(new[n]), -1.0, reals(product(overlaps, new[:n], work[0])))
                first, second, third = second, third, normalise(reals(new[n])) ** -0.5
            overlaps = product(new[:2], conjugate(transposed(rows[:2], work[0]), work[0]), work[2])
            outside = reals(product(overlaps, rows[:2], work[0]))
            add(outside, -1.0, reals(new[:2]))
            moved = math.sqrt(dot(outside, outside))
            assign(reals(rows), 1.0, reals(new))
        if not (second > 1.5 * third > first / 1000 and moved * (third / second) ** 2 < ROUGH_GAP / 4):
            return max(first, second, third)
        images = transposed(product(rows[:2], matrix, work[0]), work[1])
        add(reals(matrix), 0.8 * third / second - 1, reals(product(images, conjugate(rows[:2], work[0]), work[2])))
        return third * max(1.0, 0.8 * first / second)

    def shortfall(self, gram: Array) -> float:
        """About how far the smallest eigenvalue lies below 1, by power iterations."""
        probe, turned, new = self.probes[3], self.probes[4], self.probes[5]
        assign(reals(probe), 1.0, reals(self.probes[6]))
        found = 1.0
        for _ in range(5):
            for n in range(len(gram)):
                turned[n] = 1j * probe[n]
            for n in range(len(gram)):
                new[n] = complex(dot(reals(gram[n]), reals(probe)), -dot(reals(gram[n]), reals(turned)))
            add(reals(probe), -1.0, reals(new))
            found = 1 / normalise(reals(probe))
        return found

    def make_unitary(self, matrix: Array) -> None:
        """In place, to about the rough gap."""
        size, work = len(matrix), self.work
        largest = 1.05 * self.deflate(matrix) if size > 8 else math.sqrt(size)
        assign(reals(matrix), 1 / largest, reals(matrix))
        for _ in range(_MOST_STEPS):
            gram = self.mirrored_product(conjugate(matrix, work[0]), matrix, work[1], -1)
            # The floor leaves room above 1 too, in case the largest singular value was underestimated. A lower one
            # would fold the large values so far down that the next step met the floor again, without end.
            low = math.sqrt(max(1 - 1.12 * self.shortfall(gram), 0.04))
            if low < _WITHIN_REACH:
                factor = math.sqrt(3 / (1 + low + low**2))
                assign(reals(gram), -0.5 * factor**3, reals(gram))
                constant = 1.5 * factor
            else:
                constant = self.inverse_root(gram, low)
            for n in range(size):
                gram[n, n] += constant
            assign(reals(matrix), 1.0, reals(self.mirrored_product(matrix, gram, work[0], 1)))
            if low >= _WITHIN_REACH:
                return

    def inverse_root(self, gram: Array, low: float) -> float:
        """Turn it into its inverse square root, less the multiple of I that is returned. Its eigenvalues are near 1."""
        # Taylor's series about the middle of their range, whose first term left out is folded into those before it.
        middle, radius = (1 + low**2) / 2, (1 - low**2) / (1 + low**2)
        for n in range(len(gram)):
            gram[n, n] -= middle
        if 3 / 16 * radius**2 < ROUGH_GAP:
            assign(reals(gram), -0.5 * middle**-1.5, reals(gram))
            return (1 + 3 / 16 * radius**2) * middle**-0.5
        square = self.mirrored_product(gram, gram, self.work[2], -1)
        assign(reals(gram), -(0.5 + 15 / 64 * radius**2) * middle**-1.5, reals(gram))
        add(reals(gram), (3 / 8 + 35 / 128 * radius**2) * middle**-2.5, reals(square))
        return middle**-0.5
