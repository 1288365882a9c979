"""Takagi's factorisation of a small complex symmetric matrix, which is quick where its rank is low."""

import math

from isacsim.control.kernels.algebra import dot, normalise, phase, power, scaled
from isacsim.control.kernels.compiler import Array, helper
from isacsim.control.kernels.intrinsics import reals

# In squares, of a matrix at unit norm: a column that counts as zero, and an entry that is left off the diagonal.
_EMPTY, _SMALL = 1e-14, 1e-3
_SWEEPS = 8


@helper
def _turn_rows(matrix: Array, p: int, q: int, cosine: float, sine: complex, columns: int) -> None:
    for n in range(columns):
        x, y = matrix[p, n], matrix[q, n]
        matrix[p, n], matrix[q, n] = scaled(x, cosine) + sine * y, scaled(y, cosine) - sine.conjugate() * x


@helper
def _turn(matrix: Array, factor: Array, p: int, q: int, tangent: complex, size: int) -> None:
    """J matrix J^T within the leading `size` rows and columns, and J factor, for a rotation J of axes p and q."""
    cosine = 1 / math.sqrt(1 + power(tangent))
    sine = scaled(tangent, cosine)
    _turn_rows(factor, p, q, cosine, sine, len(factor))
    _turn_rows(matrix, p, q, cosine, sine, size)
    for n in (p, q):
        x, y = matrix[n, p], matrix[n, q]
        matrix[n, p], matrix[n, q] = scaled(x, cosine) + sine * y, scaled(y, cosine) - sine.conjugate() * x
    for n in range(size):
        matrix[n, p], matrix[n, q] = matrix[p, n], matrix[q, n]


@helper
def _compress(matrix: Array, factor: Array, column: Array) -> int:
    """Turn the matrix's range into its leading rows, as a pivoted QR factorisation would, and give their number."""
    size = len(matrix)
    for rank in range(size):
        most, chosen = _EMPTY, -1
        for j in range(size):
            total = dot(reals(matrix[j, rank:]), reals(matrix[j, rank:]))
            if total > most:
                most, chosen = total, j
        if chosen < 0:
            return rank
        for i in range(size):
            column[i] = matrix[chosen, i]
        head = column[rank] + 1e-30
        for i in range(rank + 1, size):
            tangent = scaled(head * column[i].conjugate(), 1 / power(head))
            head = scaled(head, math.sqrt(1 + power(tangent)))
            _turn(matrix, factor, rank, i, tangent, size)
    return size


@helper
def takagi(matrix: Array, factor: Array, buffer: Array) -> None:
    """Set the unitary `factor` V so that V matrix V^T is about diagonal and not negative. The matrix is used up."""
    normalise(reals(matrix))
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            factor[i, j] = i == j
    rank = _compress(matrix, factor, buffer)
    for _ in range(_SWEEPS):
        is_diagonal = True
        for p in range(rank):
            for q in range(p + 1, rank):
                a, b, d = matrix[p, p], matrix[p, q], matrix[q, q]
                if power(b) > _SMALL * math.sqrt(power(a) * power(d)) + _EMPTY:
                    # Jacobi's rotation. Its phase makes the equation for its angle real.
                    turn = phase(d * b.conjugate() + a.conjugate() * b).conjugate()
                    gap = ((turn * d - turn.conjugate() * a) * b.conjugate()).real / power(b)
                    _turn(
                        matrix,
                        factor,
                        p,
                        q,
                        scaled(turn, -2 / (gap + math.copysign(math.sqrt(gap * gap + 4), gap))),
                        rank,
                    )
                    is_diagonal = False
        if is_diagonal:
            break
    for p in range(rank):
        turn = phase(matrix[p, p]).conjugate()
        half = phase(1 + turn) if turn.real > 0 else 1j * phase(1 - turn)
        for j in range(len(factor)):
            factor[p, j] *= half
