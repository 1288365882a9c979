"""From bounds along single directions to a bound along all: the farthest corner of their half-spaces.

Each design has a point z = C p (|u^T p| ||u||)^(w2 / w1), and its objective is a power of ||z||. A cut along v proves
that Re(v^H z) <= U(v)^(1 / w1) for every design. Cuts are added at the farthest corners until those are near enough.
"""

import math

import numpy as np
import scipy

from isacsim.control.certificates.support import Array, Cuts, Reals, Support

# It stops this close to the highest cut. Where the design lies below that, it allows a share of the gap, up to a limit.
_TOLERANCE_DB, _SHARE_OF_GAP, _MOST_SLACK_DB = 0.02, 0.25, 0.05
# The steps along a new direction; and the most rounds of twice as many, for a cut that could set the bound.
_STEPS, _POLISHING_ROUNDS = 12, 8
# A round adds at least so many cuts, if it finds corners for them among so many.
_CUTS_IN_A_ROUND, _CORNERS = 48, 4000
# A new cut starts from the nearest one's beams, which count so much more than a guiding design's.
_TRUST_IN_A_NEIGHBOUR = 3
# No half-space is taken nearer than this share of the farthest, which keeps the corners well defined.
_NEAREST = 0.02


def covered_db(support: Support, received: Array, beams: Array, found_db: float, most_cuts: int) -> float:
    """A bound on the objective, from a design with this C p, this [p; q] and this objective, as a guide."""
    rng, (of_users, of_echo, _) = np.random.default_rng(0), support.exponents
    to_db = 20 / math.log(10) / (of_users + of_echo)
    basis = np.linalg.qr(received[:, None], mode="complete").Q.T
    directions = np.concatenate([basis, -basis, 1j * basis, -1j * basis])
    new = support.started(directions, beams[..., None], support.exponents, rng)
    if not of_echo:
        # With no target the beam's phase is free, so take z real and positive along the first direction.
        new.bound[len(basis) :: len(basis)] = -math.inf
    cuts, highest, bound = new.picked(np.arange(0)), found_db / to_db, math.inf

    while True:
        new = _polished(support, new, highest, _TOLERANCE_DB / to_db / 4)
        cuts = Cuts._make(np.concatenate(both) for both in zip(cuts, new, strict=True))
        highest = cuts.bound.max()
        try:
            corners = _corners(cuts.directions, np.exp((cuts.bound - highest) / of_users).clip(_NEAREST))
        except scipy.spatial.QhullError:
            return bound * to_db
        lengths = np.linalg.norm(corners, axis=1)
        excess = of_users * np.log(lengths)
        bound = min(bound, highest + excess.max())
        slack = (_TOLERANCE_DB + np.clip(_SHARE_OF_GAP * (highest * to_db - found_db), 0, _MOST_SLACK_DB)) / to_db
        if bound <= highest + slack or len(cuts.bound) >= most_cuts:
            return float(bound * to_db)

        count = min(max(_CUTS_IN_A_ROUND, len(cuts.bound) // 2), most_cuts - len(cuts.bound))
        farthest = np.argsort(-excess, kind="stable")[: min(_CORNERS, np.count_nonzero(excess > slack))]
        directions = _far_apart(corners[farthest], count)
        nearest = cuts.picked((directions.conj() @ cuts.directions.T).real.argmax(1))
        new = support.started(directions, nearest.beams * _TRUST_IN_A_NEIGHBOUR, nearest.weights, rng)


def _polished(support: Support, cuts: Cuts, highest: float, tolerance: float) -> Cuts:
    """Cuts that would pass the highest so far go on until their search has converged."""
    cuts = support.tightened(cuts, _STEPS)
    for rounds_done in range(_POLISHING_ROUNDS):
        is_loose = (cuts.bound > cuts.estimate + tolerance) | (not rounds_done)
        if not len(busy := np.flatnonzero(is_loose & (cuts.bound > highest + tolerance))):
            break
        for whole, part in zip(cuts, support.tightened(cuts.picked(busy), 2 * _STEPS), strict=True):
            whole[busy] = part
    return cuts


def _corners(directions: Array, distances: Reals) -> Array:
    """Of the set where Re(v^H z) <= distance for each v. Each is a facet of the convex hull of the v / distance."""
    points = np.ascontiguousarray(directions).view(float) / distances[:, None]
    facets = scipy.spatial.ConvexHull(points).equations
    return np.ascontiguousarray(facets[:, :-1] / -facets[:, -1:]).view(complex)


def _far_apart(corners: Array, count: int) -> Array:
    """The directions of the first corners, less those that a cut along an earlier one will probably remove."""
    directions = list[Array]()
    while len(corners) and len(directions) < count:
        directions.append(corners[0] / np.linalg.norm(corners[0]))
        corners = corners[1:][(corners[1:] @ directions[-1].conj()).real < 1]
    return np.array(directions)
