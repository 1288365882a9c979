"""How far any design can reach along a direction v of the users' received vector: the support function.

With the beam p turned so that u^T p is real, and q = conj(u) / ||u||, it bounds the product

    Re(v^H C p)^w1 (u^T p)^w2 (u^T q)^w3.

A weighted sum of the three factors bounds their product. That sum is linear in the surface, whose best has a closed
form for each group. What remains is below a quadratic form in s = [p; q], and so below one eigenvalue.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from isacsim.base.tensors import complex_normal

Array = NDArray[np.complex128]
Reals = NDArray[np.float64]

# The search replaces s by a matrix of this many columns, which removes its local optima.
_COLUMNS = 3
# How fast the weights of the three factors follow their shares of the sum.
_PACE = 0.4
# These keep Gram matrices definite: a share of the trace of a group's weaker modes, and of all its modes.
_PAD_WEAKER, _PAD = 1e-4, 1e-9
_SMALL = 1e-60


class Gram(NamedTuple):
    """Hermitian 2 x 2 matrices, by their entries, which NumPy handles far faster. Each is [cuts, groups]."""

    first: Reals
    cross: Array
    second: Reals

    @property
    def determinant(self) -> Reals:
        return self.first * self.second - _power(self.cross)

    @property
    def trace(self) -> Reals:
        return self.first + self.second

    @property
    def adjugate(self) -> "Gram":
        return Gram(self.second, -self.cross, self.first)

    def plus(self, other: "Gram", factor: Reals | float = 1.0) -> "Gram":
        return Gram(*(own + factor * added for own, added in zip(self, other, strict=True)))

    def padded(self, amount: Reals) -> "Gram":
        return Gram(self.first + amount, self.cross, self.second + amount)

    def trace_with(self, other: "Gram") -> Reals:
        """Of their product."""
        return self.first * other.first + self.second * other.second + 2 * (self.cross * other.cross.conj()).real


def _power(x: Array) -> Reals:
    return x.real**2 + x.imag**2


class Cuts(NamedTuple):
    """The search along some directions.

    Attributes:
        directions: v, [cuts, users].
        beams: What stands for p and q, each at unit norm, [cuts, 2, antennas, columns].
        weights: Of the three factors in the sum, [cuts, 3].
        bound: The logarithm of the proven bound, [cuts].
        estimate: The logarithm of what the search has reached, which the bound falls towards.
    """

    directions: Array
    beams: Array
    weights: Reals
    bound: Reals
    estimate: Reals

    def picked(self, index: NDArray[np.intp]) -> "Cuts":
        return Cuts._make(part[index] for part in self)


class _Rows(NamedTuple):
    """What a direction makes of the links: the Gram matrix of v^H H and a in each group, and v^H F."""

    gram: Gram
    direct: Array


class _Form(NamedTuple):
    """The sum is at most sqrt(total s^H matrix s) for every design. `shares` are the factors' parts of `total`."""

    matrix: Array
    total: Reals
    shares: Reals


@dataclass(frozen=True, eq=False)
class Support:
    """For one frame, with the users' rows first and one target's last.

    Attributes:
        feeds: G^H G of each group, [groups, antennas^2], in parts: that of its strongest mode, and that of the others.
            A diagonal surface has the first part alone.
        row_grams: Of each group's columns of [H; a], [groups, rows, rows].
        direct: [F; d].
        exponents: w, which add up to 1.
    """

    feeds: list[Array]
    row_grams: Array
    direct: Array
    exponents: Reals

    @staticmethod
    def of(incoming: Array, outgoing: Array, direct: Array, size: int, beta: float) -> "Support":
        """For groups of this size. Each side's links should be scaled so that it can reach about 1."""
        feed = incoming.reshape(-1, size, incoming.shape[1])
        rows = outgoing.reshape(len(outgoing), -1, size).swapaxes(0, 1)
        modes = feed
        if size > 1:
            _, values, vectors = np.linalg.svd(feed, full_matrices=False)
            modes = values[..., None] * vectors
        parts = [modes[:, :1], modes[:, 1:]][: 1 + (size > 1)]
        feeds = [(_adjoint(part) @ part).reshape(len(part), -1) for part in parts]
        return Support(feeds, rows @ _adjoint(rows), direct, np.array([1 - beta, beta, beta]) / (1 + beta))

    def started(self, directions: Array, near: Array, weights: Reals, rng: np.random.Generator) -> Cuts:
        """Near these beams, which have one column or all. Noise lets the search leave them."""
        shape = (len(directions), 2, self.direct.shape[1], _COLUMNS)
        beams = 0.4 * _unit(complex_normal(rng, *shape))
        beams[..., : near.shape[-1]] += near
        unknown = np.full(len(directions), np.inf)
        return Cuts(directions, _unit(beams), weights * np.ones((len(directions), 1)), unknown, -unknown)

    def tightened(self, cuts: Cuts, steps: int) -> Cuts:
        """By power iterations on the quadratic form, while the weights move to where the sum equals the product."""
        rows, beams, weights, exponents = self._rows(cuts.directions), cuts.beams, cuts.weights, self.exponents
        for steps_left in reversed(range(steps + 1)):
            form = self._form(rows, beams, weights)
            turned = (form.matrix @ beams.reshape(len(beams), -1, _COLUMNS)).reshape(beams.shape)
            if steps_left:
                change = ((exponents + _SMALL) / (np.maximum(form.shares, exponents / 2) + _SMALL)) ** _PACE
                beams, weights = _unit(turned), weights * change / form.total[:, None]

        # The multipliers of ||p|| = 1 and ||q|| = 1.
        multipliers = np.linalg.norm(turned, axis=(2, 3))
        multipliers += _PAD * multipliers.sum(1, keepdims=True)
        scale = np.repeat(multipliers, beams.shape[2], 1) ** -0.5
        largest = np.linalg.eigvalsh(form.matrix * scale[:, :, None] * scale[:, None])[:, -1]
        # The inequality of the means divides the sum by the product of (weights / exponents)^exponents.
        divisor = np.log((weights + _SMALL) / (exponents + _SMALL)) @ exponents
        bound = np.log(form.total * largest * multipliers.sum(1) + _SMALL) / 2 - divisor
        return Cuts(cuts.directions, beams, weights, np.minimum(bound, cuts.bound), np.log(form.total) - divisor)

    def _rows(self, directions: Array) -> _Rows:
        grams, left = self.row_grams, directions.conj()
        pairs = (left[:, :, None] * directions[:, None]).reshape(len(directions), -1)
        of_users = (pairs @ grams[:, :-1, :-1].reshape(len(grams), -1).T).real
        gram = Gram(np.maximum(of_users, 0), left @ grams[:, :-1, -1].T, grams[:, -1, -1].real)
        return _Rows(gram, left @ self.direct[:-1])

    def _form(self, rows: _Rows, beams: Array, weights: Reals) -> _Form:
        (cuts, _, antennas, _), (users, both, target) = beams.shape, rows.gram
        of_users, of_echo, of_norm = weights.T[:, :, None]
        # A group adds at most the nuclear norm of G [p, q] W. W's rows are the weighted rows that meet p, and q.
        sent = Gram(
            np.maximum(of_users**2 * users + 2 * of_users * of_echo * both.real + of_echo**2 * target, 0),
            of_norm * (of_users * both + of_echo * target),
            of_norm**2 * target,
        )
        arriving = self._arriving(beams)
        if len(arriving) == 1:
            whole, slopes, root = arriving[0].padded(_PAD * arriving[0].trace + _SMALL), [sent], np.zeros(())
        else:
            determinant = (of_users * of_norm) ** 2 * np.maximum(rows.gram.determinant, 0)
            whole, slopes, root = _with_determinants(sent, determinant, *arriving)
        norms = np.sqrt(np.maximum(sent.trace_with(whole), 0) + 2 * root) + _SMALL

        # Block (j, i) of the matrix is each part of the feeds, weighted by entry (i, j) of its slope.
        blocks = [np.stack(slope) / norms @ feed for slope, feed in zip(slopes, self.feeds, strict=True)]
        pp, qp, qq = np.sum(blocks, 0).reshape(3, cuts, antennas, antennas)
        # The direct paths are one more element.
        row = np.concatenate([of_users * rows.direct + of_echo * self.direct[-1], of_norm * self.direct[-1]], 1)
        heard = (row[:, None] @ beams.reshape(cuts, 2 * antennas, -1))[:, 0]
        direct_norm = np.sqrt(_power(heard).sum(1) + _PAD * _power(row).sum(1)) + _SMALL
        matrix = np.block([[pp, _adjoint(qp)], [qp, qq]])
        matrix += row.conj()[:, :, None] * (row / direct_norm[:, None])[:, None]
        total = norms.sum(1) + direct_norm

        def share(in_groups: Reals, direct: Array, beam: Array) -> Reals:
            by_direct = ((direct[:, None] @ beam)[:, 0] * heard.conj()).real.sum(1) / direct_norm
            return (((in_groups + root) / norms).sum(1) + by_direct) / total

        by_users = of_users * (of_users * users + of_echo * both.real) * whole.first
        by_users += of_users * of_norm * (both * whole.cross.conj()).real
        first = share(by_users, of_users * rows.direct, beams[:, 0])
        by_norm = sent.second * whole.second + (sent.cross * whole.cross.conj()).real
        last = share(by_norm, of_norm * self.direct[-1], beams[:, 1])
        return _Form(matrix, total, np.stack([first, 1 - first - last, last], 1))

    def _arriving(self, beams: Array) -> list[Gram]:
        """The Gram matrix of G [p, q], under each part of the feeds."""
        p, q = beams[:, 0], beams[:, 1]
        pairs = np.stack([left.conj() @ right.swapaxes(1, 2) for left, right in ((p, p), (p, q), (q, q))])
        entries = (pairs.reshape(3, len(beams), -1) @ feed.T for feed in self.feeds)
        return [Gram(abs(first.real), cross, abs(second.real)) for first, cross, second in entries]


def _with_determinants(sent: Gram, determinant: Reals, strongest: Gram, weaker: Gram) -> tuple[Gram, list[Gram], Reals]:
    """For connected groups, whose squared nuclear norm is tr(A B) + 2 sqrt(det A det B).

    It gives B; the slopes of a linear bound on that along B's two parts; and the square root.
    """
    weaker = weaker.padded(_PAD_WEAKER * weaker.trace + _PAD * strongest.trace + _SMALL)
    # In a true design the strongest mode's part has rank one. So det B <= det(X) / tau for any tau in (0, 1].
    tau = np.sqrt(weaker.determinant / np.maximum(strongest.determinant, weaker.determinant))
    mixed = weaker.plus(strongest, tau)
    # The root of a determinant is concave, and so lies below its tangent at this X.
    steepness = np.sqrt(determinant / (tau * mixed.determinant))
    slopes = [sent.plus(mixed.adjugate, tau * steepness), sent.plus(mixed.adjugate, steepness)]
    return weaker.plus(strongest), slopes, steepness * mixed.determinant


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def _unit(beams: Array) -> Array:
    return beams / (np.linalg.norm(beams, axis=(2, 3), keepdims=True) + _SMALL)
