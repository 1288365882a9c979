"""What the echoes of the users' data say of the tracks: range and speed, but no angles.

The radar knows the symbols, the precoder, and what the surface sends out. So it matches a filter to the echo that it
expects of each track, over all antennas and streams. It sums each `interval_s` of symbols, which gives one row of a
dwell, and makes the same maps of those.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isacsim.sensing.apertures import Aperture
from isacsim.sensing.maps import hann
from isacsim.sensing.measurements import Measurement, range_and_speed
from isacsim.sensing.peaks import Peak, find_peaks
from isacsim.sensing.tracks import Track
from isacsim.sensing.waveform import Waveform, ramp

# Of a static echo that counts.
_LEAST_SNR = 10


@dataclass(frozen=True, eq=False)
class Transmission:
    """What the radar knows of how the data go out.

    Attributes:
        precoder: In units of the budget, [subcarriers, antennas, streams].
        waves: What the surface's elements send out for each antenna, [subcarriers, elements, antennas].
        symbols: How many each sum is worth.
    """

    precoder: np.ndarray
    waves: np.ndarray
    symbols: float


@dataclass(frozen=True, eq=False)
class Filters:
    """One for each track. On each subcarrier it is a combiner of the antennas times one of the streams, at unit norm.

    Attributes:
        apertures: By which each expects its echo.
        of_antennas: [tracks, subcarriers, antennas].
        of_streams: [tracks, subcarriers, streams].
        expected: The amplitude of each track's echo in one sum, over the noise's, [tracks, subcarriers].
    """

    tracks: Sequence[Track]
    apertures: Sequence[Aperture]
    of_antennas: np.ndarray
    of_streams: np.ndarray
    expected: np.ndarray


def matched_filters(tracks: Sequence[Track], dfbs: Aperture, sent: Transmission) -> Filters:
    """For the direct echo of a track that the DFBS sees, which is by far the stronger, and else for the other."""
    apertures = [dfbs if dfbs in track.strengths else next(iter(track.strengths)) for track in tracks]
    rows = np.empty((len(tracks), *sent.precoder.shape[:2]), complex)
    for row, track, aperture in zip(rows, tracks, apertures, strict=True):
        distance, _, *cosines = track.expected(aperture)[0]
        steering = aperture.steering(np.array(cosines), distance) * track.strengths[aperture]
        row[:] = steering if aperture is dfbs else steering @ sent.waves
    lit = np.einsum("tfa,fas->tfs", rows, sent.precoder)
    heard_norm, lit_norm = (np.linalg.norm(x, axis=-1, keepdims=True) + 1e-150 for x in (rows, lit))
    expected = (heard_norm * lit_norm)[..., 0] * np.sqrt(sent.symbols)
    return Filters(tracks, apertures, rows.conj() / heard_norm, lit.conj() / lit_norm, expected)


def _profile(expected: np.ndarray) -> np.ndarray:
    power = (expected**2).sum(0) + 1e-300
    return np.sqrt(power / power.mean())


def data_measurements(
    sums: np.ndarray, filters: Filters, waveform: Waveform, false_alarm: float
) -> dict[Measurement, Peak]:
    """From the filters' outputs, [tracks, sums, subcarriers]. An echo that several of them hear is measured once."""
    found: dict[Measurement, Peak] = {}
    for aperture in dict.fromkeys(filters.apertures):
        own = [each is aperture for each in filters.apertures]
        peaks = find_peaks(sums[own, None], np.ones((1, 1)), false_alarm, _profile(filters.expected[own]))[0]
        found |= {Measurement(aperture, *range_and_speed(waveform, peak), 0): peak for peak in peaks}
    return found


def static_echoes(sums: np.ndarray, filters: Filters, waveform: Waveform) -> dict[Track, float]:
    """The amplitude of the static echo at each track's range, over that of its own; zero if it is lost in noise."""
    found = {}
    for own, track, aperture, expected in zip(sums, filters.tracks, filters.apertures, filters.expected, strict=True):
        weights = expected * hann(waveform.subcarriers)
        shape = weights * ramp(track.expected(aperture)[0][0] / waveform.range_bin_m, waveform.subcarriers)
        amplitude = abs(own.mean(0) @ shape.conj())
        is_heard = len(own) * amplitude**2 > _LEAST_SNR * (weights @ weights)
        found[track] = amplitude / (weights @ expected) if is_heard else 0.0
    return found
