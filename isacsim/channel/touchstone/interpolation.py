"""Scattering parameters between the frequencies of a sweep.

A link's delay turns its phase from one frequency to the next, and a straight line between two such points passes too
near to zero. So each entry's local delay is taken out, the rest is interpolated linearly, and the delay is put back.
"""

from typing import NamedTuple

import numpy as np

# Points to each side of an interval, from which its delay and its error are estimated.
_REACH = 2
# De-embedding can leave a small negative delay. A phase that seems to rise by more has fallen by the rest of a turn.
_MOST_RISE = np.pi / 4


class Interpolated(NamedTuple):
    """Matrices [wanted, ports, ports]; and for each entry, [ports, ports], about the largest error among them."""

    values: np.ndarray
    error: np.ndarray


def interpolated(
    frequencies_hz: np.ndarray, matrices: np.ndarray, places: np.ndarray, is_sound: np.ndarray
) -> Interpolated:
    """At some `places`, which are fractional indices. Only the frequencies that are sound help in an estimate."""
    below = np.floor(places).astype(int)
    values, error, is_between = matrices[below], np.zeros(matrices.shape[1:]), places > below
    for index in np.unique(below[is_between]):
        near = np.arange(max(index - _REACH, 0), min(index + _REACH + 2, len(matrices)))
        near, wanted = near[is_sound[near]], is_between & (below == index)
        # In units of this interval, which runs from 0 to 1.
        positions = (frequencies_hz[near] - frequencies_hz[index]) / (frequencies_hz[index + 1] - frequencies_hz[index])
        turn, own_error = _turn_and_error(positions[:, None, None], matrices[near])
        share = (places[wanted] - index)[:, None, None]
        straight = (1 - share) * matrices[index] + share * matrices[index + 1] * np.exp(-1j * turn)
        values[wanted] = straight * np.exp(1j * turn * share)
        error = np.maximum(error, own_error * 4 * (share * (1 - share)).max())
    return Interpolated(values, error)


def _turn_and_error(positions: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each entry: how far a delay turns it across the interval, in radians; and the error at the middle."""
    if len(samples) == 2:
        # Two points cannot show a delay. This is how far an arc between them lies from its chord.
        error = abs(samples[1] - samples[0]) ** 2 / (4 * abs(samples).sum(0) + 1e-300)
        return np.zeros(error.shape), error
    steps, products = np.diff(positions, axis=0), samples[1:] * samples[:-1].conj()
    angles = np.angle(products)
    angles = np.where(angles > _MOST_RISE, angles - 2 * np.pi, angles)
    turn = (abs(products) * angles).sum(0) / ((abs(products) * steps).sum(0) + 1e-300)
    # An entry that passes through zero, as at a resonance, jumps in phase but has no delay.
    plain, delayed = (_error(positions, x) for x in (samples, samples * np.exp(-1j * turn * positions)))
    has_delay = delayed < plain
    # Past half a turn, several delays fit the points alike.
    delayed = np.where(turn < -np.pi, abs(samples).mean(0), delayed)
    return np.where(has_delay, turn, 0), np.where(has_delay, delayed, plain)


def _error(positions: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Of a straight line at the middle of the interval: an eighth of the second derivative."""
    slopes = np.diff(samples, axis=0) / np.diff(positions, axis=0)
    spans = np.maximum(positions[2:] - positions[:-2], 2)
    return (abs(np.diff(slopes, axis=0)) / spans).mean(0) / 4
