"""Small contiguous complex matrices."""

import math

from isacsim.base.numerics import TINY
from isacsim.control.kernels.compiler import Array, helper
from isacsim.control.kernels.intrinsics import (
    TILE_BYTES,
    TILE_ROWS,
    WIDE_TILE_BYTES,
    multiply_tile,
    multiply_wide_tile,
    reals,
    shaped,
)


@helper
def power(x: complex) -> float:
    return x.real * x.real + x.imag * x.imag


@helper
def scaled(x: complex, factor: float) -> complex:
    return complex(x.real * factor, x.imag * factor)


@helper
def phase(x: complex) -> complex:
    """x / |x|, and 1 where x is zero."""
    x = complex(x.real + TINY, x.imag)
    return scaled(x, 1 / math.sqrt(power(x)))


@helper
def dot(a: Array, b: Array) -> float:
    """Of real vectors, as far as the first goes."""
    total = a.dtype.type(0)
    for n in range(len(a)):
        total += a[n] * b[n]
    return total + 0.0


@helper
def add(target: Array, factor: float, source: Array) -> None:
    """target += factor source, for real vectors."""
    weight = source.dtype.type(factor)
    for n in range(len(target)):
        target[n] += weight * source[n]


@helper
def assign(target: Array, factor: float, source: Array) -> None:
    """The first entries of the target = factor source, for real vectors."""
    weight = source.dtype.type(factor)
    for n in range(len(source)):
        target[n] = weight * source[n]


@helper
def normalise(x: Array) -> float:
    """Scale a real vector to unit norm, unless it is zero, and give the factor."""
    factor = 1 / math.sqrt(dot(x, x) + TINY)
    for n in range(len(x)):
        x[n] *= factor
    return factor


@helper
def clear(x: Array) -> None:
    parts = reals(x)
    for n in range(len(parts)):
        parts[n] = 0


@helper
def add_products(target: Array, a: Array, b: Array) -> None:
    """target += a b, entry by entry, for complex vectors."""
    for n in range(len(target)):
        target[n] += a[n] * b[n]


@helper
def product(a: Array, b: Array, buffer: Array) -> Array:
    """a @ b."""
    (rows, depth), columns, tile = a.shape, b.shape[1], TILE_BYTES // a.itemsize
    out = shaped(buffer, rows, columns)
    if not columns * a.itemsize % WIDE_TILE_BYTES:
        for i in range(0, rows, TILE_ROWS):
            for j in range(0, columns, WIDE_TILE_BYTES // a.itemsize):
                multiply_wide_tile(a, b, out, i, j, j)
        return out
    if columns >= tile:
        for i in range(0, rows, TILE_ROWS):
            for j in range(0, columns, tile):
                multiply_tile(a, b, out, i, min(j, columns - tile), min(j, columns - tile))
        return out
    for i in range(rows):
        for j in range(columns):
            total = 0j
            for k in range(depth):
                total += a[i, k] * b[k, j]
            out[i, j] = total
    return out


@helper
def transposed(a: Array, buffer: Array) -> Array:
    out = shaped(buffer, a.shape[1], a.shape[0])
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[j, i] = a[i, j]
    return out


@helper
def conjugate(a: Array, buffer: Array) -> Array:
    out = shaped(buffer, a.shape[0], a.shape[1])
    source, target = reals(a), reals(out)
    for n in range(a.size):
        target[2 * n], target[2 * n + 1] = source[2 * n], -source[2 * n + 1]
    return out


@helper
def adjoint(a: Array, buffer: Array) -> Array:
    out = shaped(buffer, a.shape[1], a.shape[0])
    for j in range(a.shape[1]):
        for i in range(a.shape[0]):
            out[j, i] = a[i, j].conjugate()
    return out


@helper
def invert(a: Array, buffer: Array) -> None:
    """In place, by Gauss-Jordan steps. They choose no pivots, so the Hermitian part must be positive definite.

    The buffer needs (size + 1)^2 entries.
    """
    size = len(a)
    column, row = shaped(buffer, size, 1), shaped(buffer[size:], 1, size)
    for k in range(size):
        pivot = scaled(a[k, k].conjugate(), 1 / power(a[k, k]))
        for n in range(size):
            column[n, 0], row[0, n] = -pivot * a[n, k], a[k, n]
            a[n, k] = a[k, n] = 0
        column[k, 0], row[0, k] = pivot, 1
        add(reals(a), 1.0, reals(product(column, row, buffer[2 * size :])))
