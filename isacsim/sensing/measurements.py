"""What an echo says of its target, once it is known by which path it came.

A target in the DFBS's view answers three times: directly, by the surface one way, and by the surface both ways. The
first is the same in every dwell of the surface, and is subtracted. The second follows the surface's pattern, and the
third its square.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from isacsim.sensing.apertures import Aperture, Fit, fit
from isacsim.sensing.peaks import Peak, find_peaks
from isacsim.sensing.waveform import Waveform

# In bins: the error in range and speed that is left at any SNR; that in speed beside the clutter's notch; and what
# another echo beside it adds.
_FLOOR, _FLOOR_WHEN_SLOW, _FLOOR_IN_A_CROWD = 0.015, 0.2, 0.05
# The share of an echo's power that an imperfect pattern may leave unexplained.
_MISFIT = 0.5
# The first sidelobe is 0.22 of the peak.
_IN_A_BEAM = 0.3
# With less `coherence`, an echo that goes by the surface one way has no one range. With more, each
# share that is missing blurs its range by so many bins.
_COHERENT, _BLUR = 0.8, 4
# A direct echo that is weaker than the strongest by more than this may have come by the surface.
_DIRECT_RANGE = 10**-3.5


@dataclass(frozen=True, eq=False)
class Settings:
    """What the surface's dwells sent.

    Attributes:
        beam: The DFBS's precoder, at unit norm, [antennas]. Each subcarrier has its own, and its echoes are turned
            as if it had this one.
        response: The pattern towards where a dwell aims, on each subcarrier, at a mean fourth power of 1.
        waves: What the surface's elements send out, as a mean over the band without that response,
            [dwells, elements].
        peak: The pattern's modulus towards where a dwell aims, on average.
        feed_m: The length of the path from the DFBS out of the surface.
        coherence: The share of the power that takes that path. The rest is delayed scattering.
        searches, repeats: As in their `Plan`.
    """

    beam: np.ndarray
    response: np.ndarray
    waves: np.ndarray
    peak: float
    feed_m: float
    coherence: float
    searches: int
    repeats: int


@dataclass(frozen=True, eq=False)
class Measurement:
    """A target as one aperture sees it.

    Attributes:
        values: Its range, its speed away, and its two cosines if it was seen in dwells.
        strength: The modulus of each entry of that aperture's link to it, as `Links` scales those.
    """

    aperture: Aperture
    values: np.ndarray
    covariance: np.ndarray
    strength: float

    @property
    def has_angles(self) -> bool:
        return len(self.values) > 2


def range_and_speed(waveform: Waveform, peak: Peak) -> tuple[np.ndarray, np.ndarray]:
    """And their covariance."""
    floors = np.array([_FLOOR, _FLOOR_WHEN_SLOW if abs(peak.speed) < 0.7 else _FLOOR])
    variances = peak.variance + floors**2 + peak.is_crowded * _FLOOR_IN_A_CROWD**2
    return waveform.bins * (peak.range, peak.speed), np.diag(variances * waveform.bins**2)


def _measurement(
    aperture: Aperture, waveform: Waveform, peak: Peak, found: Fit, repeats: int, exponent: int = 2
) -> Measurement:
    values, covariance = range_and_speed(waveform, peak)
    covariance = scipy.linalg.block_diag(covariance * (2 / exponent) ** 2, found.covariance)
    values = np.append(values, found.cosines)
    return Measurement(aperture, values, covariance, (found.amplitude / peak.gain / repeats**0.5) ** (1 / exponent))


def _explains(found: Fit, peak: Peak) -> bool:
    count = peak.amplitudes.size
    return bool((abs(peak.amplitudes) ** 2).sum() - found.power < count + 4 * count**0.5 + _MISFIT * found.power)


def direct_measurements(
    echoes: np.ndarray, dfbs: Aperture, waveform: Waveform, false_alarm: float, repeats: int
) -> tuple[list[Measurement], np.ndarray]:
    """From the one dwell in which a single antenna lights up all that the DFBS sees; and its map."""
    beams = dfbs.steering(dfbs.directions(0.7)).conj()
    peaks, highest = find_peaks(echoes[None], beams / np.sqrt(beams.shape[1]), false_alarm)
    strongest = max((peak.snr / peak.gain**2 for peak in peaks), default=0)
    peaks = [peak for peak in peaks if peak.snr / peak.gain**2 > _DIRECT_RANGE * strongest]
    fits = (
        fit(dfbs, lambda steering: steering, peak.amplitudes[0], peak.range * waveform.range_bin_m) for peak in peaks
    )
    return [
        _measurement(dfbs, waveform, peak, found, repeats) for peak, found in zip(peaks, fits, strict=True)
    ], highest


def surface_measurements(
    echoes: np.ndarray,
    surface: Aperture,
    settings: Settings,
    direct: list[Measurement],
    waveform: Waveform,
    false_alarm: float,
    hints: Sequence[Peak] = (),
) -> tuple[list[Measurement], np.ndarray]:
    """From the surface's dwells, given what the DFBS saw directly; and their map, with ranges from the surface.

    `hints` are where the data's echoes show a target.
    """
    to_surface = np.exp(-2j * np.angle(settings.response)).astype(echoes.dtype)
    echoes = (echoes - echoes[-settings.searches :].mean(0)) * to_surface
    peaks, highest = find_peaks(echoes, settings.beam[None], false_alarm, abs(settings.response) ** 2, hints)
    found, is_coherent = [], settings.coherence > _COHERENT
    for peak in peaks:
        # What all dwells share may be the direct echo.
        peak.amplitudes[...] -= peak.amplitudes.mean(0)
        both_ways = _both_ways(peak, surface, settings, waveform)
        one_way = (_one_way(peak, surface, settings, waveform, each) for each in direct if is_coherent)
        best = max([both_ways, *filter(None, one_way)], key=lambda reading: reading[0].power)
        if best is both_ways and any(_is_late_copy(best[1], each, waveform, is_coherent) for each in direct):
            continue
        # An echo that came by sidelobes alone fits many directions. The search will come to it.
        in_a_beam = (
            abs(settings.waves @ surface.steering(best[0].cosines, best[1].values[0])).max()
            > _IN_A_BEAM * settings.peak
        )
        is_clear = (best[0].covariance.diagonal() < (surface.beamwidths / 2) ** 2)[surface.resolves].all()
        if in_a_beam and is_clear and _explains(best[0], peak):
            found.append(best[1])
    return found, highest


def _is_late_copy(seen: Measurement, direct: Measurement, waveform: Waveform, is_coherent: bool) -> bool:
    """Whether it points at a target that the DFBS sees, but from another range.

    The receiver is matched to an echo that goes by the surface both ways. Scattering spreads one that does so one way
    over many ranges. Unless the path `is_coherent`, such copies hide the true echo at its own range too.
    """
    surface, dfbs = seen.aperture, direct.aperture
    toward = surface.view(surface.locate(direct.values[0], seen.values[2:]))[1]
    ahead, feed_m = toward @ (dfbs.centre - surface.centre), dfbs.view(surface.centre)[0]
    # Where that ray is as far from the DFBS as the direct echo says, or comes nearest to that.
    half_chord = np.sqrt(max(direct.values[0] ** 2 - feed_m**2 + ahead**2, 0))
    for range_m in (ahead - half_chord, ahead + half_chord):
        direct_m, direction = dfbs.view(surface.centre + range_m * toward)
        slack = waveform.range_bin_m / 2 + 0.1 * range_m
        off_m = np.append(
            (dfbs.panel.axes[:2] @ direction - direct.values[2:]) * dfbs.resolves * direct_m,
            direct_m - direct.values[0],
        )
        if range_m > 0 and np.linalg.norm(off_m) < slack:
            return not is_coherent or abs(seen.values[0] - range_m) > slack
    return False


def _pattern_fit(
    peak: Peak, surface: Aperture, settings: Settings, arrival: np.ndarray, exponent: int, range_m: float
) -> Fit:
    """For an echo that reaches the antennas as `arrival` times a power of the surface's pattern."""
    scale, length = float(np.linalg.norm(settings.waves)) + 1e-150, float(np.linalg.norm(arrival)) + 1e-150
    waves = (settings.waves / scale).T

    def signature(steering: np.ndarray) -> np.ndarray:
        pattern = (steering @ waves.astype(steering.dtype)) ** exponent
        return pattern - pattern.mean(-1, keepdims=True)

    found = fit(surface, signature, peak.amplitudes @ arrival.conj() / length, range_m)
    return Fit(found.cosines, found.covariance, found.power, found.amplitude / length / scale**exponent)


def _both_ways(peak: Peak, surface: Aperture, settings: Settings, waveform: Waveform) -> tuple[Fit, Measurement]:
    found = _pattern_fit(peak, surface, settings, settings.beam.conj(), 2, peak.range * waveform.range_bin_m)
    return found, _measurement(surface, waveform, peak, found, settings.repeats)


def _one_way(
    peak: Peak, surface: Aperture, settings: Settings, waveform: Waveform, direct: Measurement
) -> tuple[Fit, Measurement] | None:
    """As the echo of a target that was seen directly, if the triangle of its paths closes."""
    dfbs, (direct_m, direct_m_s) = direct.aperture, direct.values[:2]
    range_m = 2 * peak.range * waveform.range_bin_m + settings.feed_m - direct_m
    if range_m <= 0:
        return None
    steering = dfbs.steering(direct.values[2:], direct_m)
    found = _pattern_fit(
        peak, surface, settings, steering + settings.beam.conj() * (steering @ settings.beam), 1, range_m
    )
    half = _measurement(surface, waveform, peak, found, settings.repeats, exponent=1)
    most = waveform.max_speed_m_s
    values = np.array([range_m, (2 * half.values[1] - direct_m_s + most) % (2 * most) - most, *found.cosines])
    slack = waveform.range_bin_m / 2 + range_m * (0.1 + 3 * np.sqrt(found.covariance.trace()))
    if abs(dfbs.view(surface.locate(range_m, found.cosines))[0] - direct_m) > slack:
        return None
    covariance = half.covariance + np.diag(direct.covariance.diagonal() * (1, 1, 0, 0))
    covariance[0, 0] += (_BLUR * waveform.range_bin_m * (1 - settings.coherence)) ** 2
    return found, Measurement(surface, values, covariance, half.strength / direct.strength)
