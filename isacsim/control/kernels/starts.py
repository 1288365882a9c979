"""The starts for the weighted SNRs, and their closed-form alternations."""

import math
from typing import Any

from isacsim.base.numerics import TINY
from isacsim.control.kernels.algebra import add, adjoint, assign, clear, dot, normalise, product
from isacsim.control.kernels.ascent import effective_channel
from isacsim.control.kernels.compiler import Array, helper
from isacsim.control.kernels.intrinsics import reals, shaped
from isacsim.control.kernels.merits import SNRs
from isacsim.control.tuning import HALF_PACE, LEAST_RISE, MODE_NOISE, MODE_STARTS, OTHER_SIDE, SQUARINGS


@helper
def _leading_subspace(gram: Array, buffer: Array, spare: Array) -> Array:
    out = shaped(buffer, len(gram), len(gram))
    assign(reals(out), 1.0, reals(gram))
    normalise(reals(out))
    for _ in range(SQUARINGS):
        assign(reals(out), 1.0, reals(product(out, out, spare)))
    normalise(reals(out))
    return out


@helper
def _side_weight(start: int, side: int) -> float:
    """The starts go round the users' side, the targets' side and both."""
    return (start % 3 != 1 - side) + OTHER_SIDE


@helper
def _first_gradients(
    merit: SNRs, item: int, incoming: Array, outgoing: Array, direct: Array, noise: Array, out: Array, work: Array
) -> None:
    """What `spectral_surfaces` align with, into `out`, [starts, rows, antennas]."""
    feed = product(adjoint(incoming, work[0]), incoming, work[1])
    normalise(reals(feed))
    if merit.fixed.shape[2]:
        beams = product(merit.fixed[item], adjoint(merit.fixed[item], work[0]), work[2])
        feed = product(product(beams, feed, work[0]), beams, work[1])
    leading_feed = _leading_subspace(feed, work[2], work[0])
    for side in range(2):
        first, last = (merit.user_rows, len(direct)) if side else (0, merit.user_rows)
        own, strong = outgoing[first:last], work[5, : direct[first:last].size]
        spread = product(own, adjoint(own, work[0]), work[3])
        strength = 1 / math.sqrt(dot(reals(own), reals(own)) + TINY)
        normalise(reals(spread))
        leading_spread = _leading_subspace(spread, work[4], work[0])
        for start in range(len(out)):
            left, guess, right = spread, noise[start, first:last], feed
            if start < MODE_STARTS:
                assign(reals(strong), 1.0, reals(direct[first:last]))
                normalise(reals(strong))
                add(reals(strong), MODE_NOISE, reals(guess))
                left, guess, right = leading_spread, shaped(strong, *guess.shape), leading_feed
            mode = reals(product(product(left, guess, work[0]), right, work[6]))
            normalise(mode)
            assign(reals(out[start, first:last]), strength * _side_weight(start, side), mode)


@helper
def _first_beam(merit: SNRs, start: int, effective: Array, probes: Array, beam: Array, work: Array) -> None:
    """As `BeamPrecoding.start`."""
    clear(beam)
    for side in range(2):
        rows = effective[merit.user_rows :] if side else effective[: merit.user_rows]
        # (E^H E)^8 = E^H (E E^H)^7 E, which keeps the matrices small.
        columns = adjoint(rows, work[3])
        gram, wave = product(rows, columns, work[4]), product(rows, probes[side, start], work[5])
        normalise(reals(gram))
        for n in range(2 ** (SQUARINGS - 1) - 1 if len(rows) > 1 else 0):
            wave = product(gram, wave, work[5 if n % 2 else 6])
        normalise(reals(wave))
        own = reals(product(columns, wave, work[4]))
        normalise(own)
        add(reals(beam), _side_weight(start, side), own)
    merit.unit_beam(beam)


def alternate(
    stop: Array,
    manifold: Any,
    merit: SNRs,
    incoming: Array,
    outgoing: Array,
    direct: Array,
    noise: Array,
    probes: Array,
    rounds: int,
    gradients: Array,
    work: Array,
    points: Array,
    values: Array,
) -> None:
    """Fill `points`, [items, starts, entries], and `values` with the best seen from each start.

    `gradients` is a buffer, [starts, rows, antennas].
    """
    beam_size, pace = 0 if merit.fixed.shape[2] else direct.shape[2], HALF_PACE if merit.in_db else 1.0
    point, new_gradient = work[0, : points.shape[2]], shaped(work[2], direct.shape[1], direct.shape[2])
    beam, on_beam = point[len(point) - beam_size :], reals(merit.work[0, :beam_size])
    for item in range(len(points)):
        if stop[0]:
            return
        _first_gradients(merit, item, incoming[item], outgoing[item], direct[item], noise, gradients, work)
        for start in range(points.shape[1]):
            gradient = gradients[start]
            for turn in range(rounds + 1):
                manifold.aligned(item, gradient, point)
                effective = effective_channel(manifold, direct, item, point, work[1])
                if beam_size and not turn:
                    _first_beam(merit, start, effective, probes, beam, work)
                elif beam_size:
                    merit.differentiate(item, effective, beam, new_gradient)
                    normalise(on_beam)
                    assign(reals(beam), 1 - pace, reals(beam))
                    add(reals(beam), pace, on_beam)
                    merit.unit_beam(beam)
                value = merit.differentiate(item, effective, beam, new_gradient)
                assign(reals(gradient), 1 - pace if turn else 0.0, reals(gradient))
                add(reals(gradient), pace if turn else 1.0, reals(new_gradient))
                if not turn or value > values[item, start] + LEAST_RISE:
                    values[item, start] = value
                    assign(reals(points[item, start]), 1.0, reals(point))
