import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isacsim import Detector
from isacsim.scene.arrays import Panel
from isacsim.sensing.apertures import Aperture, fit
from isacsim.sensing.maps import cfar, range_doppler, training_cells
from isacsim.sensing.peaks import find_peaks
from tests.radar import SHAPE, detection_rate, echo, estimation_errors, false_alarm_rate, noise, processing_loss_db


@pytest.mark.parametrize("stated", [1e-2, 1e-3, 1e-4])
def test_noise_alone_passes_at_the_stated_rate(stated):
    assert false_alarm_rate(stated, 1500) == pytest.approx(stated, rel=0.15)


def test_the_threshold_follows_the_noise_and_maps_are_in_its_units():
    maps = range_doppler(noise(np.random.default_rng(0), 400))
    np.testing.assert_allclose(maps.mean((0, 2))[1:], 1, atol=0.05)
    assert (cfar(maps, 1e-3) == cfar(1024 * maps, 1e-3)).all()
    assert training_cells(SHAPE)[8, 0] == 54


@pytest.mark.parametrize("integrated_db", [13, 16, 19])
def test_detection_follows_the_detectors_curve_less_the_processing_loss(integrated_db):
    detector = Detector(1e-4, samples=np.prod(SHAPE))
    expected = detector.probability(10 ** ((integrated_db - processing_loss_db(1e-4)) / 10) / detector.samples)
    assert detection_rate(integrated_db, 1e-4, 1000) == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize("integrated_db", [25, 50])
def test_range_and_speed_come_near_their_cramer_rao_bounds(integrated_db):
    assert estimation_errors(integrated_db, 150) == pytest.approx([1, 1], abs=0.2)


@given(st.floats(0.3, 15), st.sampled_from([-1, 1]), st.floats(0, 60), st.floats(0, 60))
def test_clutter_60_db_stronger_neither_hides_nor_moves_a_target(speed, sign, distance, clutter_range):
    heard = noise(np.random.default_rng(1), 1) + echo(50, sign * speed, distance) + echo(110, 0, clutter_range)
    first = find_peaks(heard[None], np.ones((1, 1)), 1e-8)[0][0]
    assert (first.speed, first.range) == pytest.approx((sign * speed, distance), abs=0.03)
    assert abs(first.amplitudes.item()) / first.gain == pytest.approx(abs(echo(50, 0, 0)[0, 0]), rel=0.1)


def test_a_strong_echo_brings_no_ghosts_and_does_not_pull_a_weak_one():
    heard = noise(np.random.default_rng(2), 1) + echo(70, 3.4, 10.5) + echo(35, -6.2, 31.3)
    peaks = find_peaks(heard[None], np.ones((1, 1)), 1e-8)[0]
    np.testing.assert_allclose([(peak.speed, peak.range) for peak in peaks], [(3.4, 10.5), (-6.2, 31.3)], atol=0.03)


def test_a_direction_is_found_to_the_covariance_that_is_claimed():
    rng, surface = np.random.default_rng(3), Aperture(np.zeros(3), Panel((8, 6), 0.05, np.eye(3)), 0.1)
    truth = np.array([0.31, -0.22])
    squints = 0.25 * surface.beamwidths * [[1, 0], [-1, 0], [0, 1], [0, -1]]
    waves = surface.steering(np.vstack([truth + 0.02 + squints, surface.directions(1.5)])).conj().T

    def signature(steering):
        return (steering @ waves / 48) ** 2

    expected = 15 * signature(surface.steering(truth))
    fits = [fit(surface, signature, expected + noise(rng, 1).ravel()[: len(expected)], 1e6) for _ in range(100)]
    errors = np.array([each.cosines for each in fits]) - truth
    np.testing.assert_allclose(
        (errors**2).mean(0) / np.mean([each.covariance.diagonal() for each in fits], 0), 1, atol=0.4
    )
    assert abs(errors).max() < 0.15 * surface.beamwidths.max()


@given(st.floats(0.7, 2.2), st.floats(-2, 2), st.floats(-12, 0))
def test_two_echoes_that_a_map_shows_as_one_are_told_apart(speeds_apart, ranges_apart, weaker_db):
    truth = [(4.3, 20.2), (4.3 + speeds_apart, 20.2 + ranges_apart)]
    heard = noise(np.random.default_rng(4), 1) + echo(50, *truth[0]) + echo(50 + weaker_db, *truth[1])
    peaks = find_peaks(heard[None], np.ones((1, 1)), 1e-8)[0]
    np.testing.assert_allclose(sorted((peak.speed, peak.range) for peak in peaks), truth, atol=0.1)


def test_an_echo_that_is_known_from_elsewhere_is_measured_below_the_threshold():
    (known,) = find_peaks(echo(40, 5.3, 20.4)[None, None] + noise(np.random.default_rng(5), 1), np.ones((1, 1)), 1e-8)[
        0
    ]
    weak = (echo(6, 5.3, 20.4) + noise(np.random.default_rng(6), 200))[:, None]
    assert not find_peaks(weak, np.ones((1, 1)), 1e-10)[0]
    (peak,) = find_peaks(weak, np.ones((1, 1)), 1e-10, hints=[known])[0]
    assert (abs(peak.amplitudes.mean()) ** 2, peak.amplitudes.var()) == pytest.approx((10**0.6, 1), rel=0.2)
