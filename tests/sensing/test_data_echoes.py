from dataclasses import replace

import numpy as np
import pytest

from isacsim import Detector, outcome
from isacsim.engine.echoes import data_echoes
from tests.data_echoes import CELL, Listening
from tests.draws import gaussian


@pytest.fixture(scope="module")
def listening():
    return Listening()


@pytest.mark.parametrize("snr_db", [7, 10, 13])
def test_detection_follows_the_detectors_curve_at_the_reported_snr_less_the_stated_losses(listening, snr_db):
    found = listening.detections(10 ** (snr_db / 10), 1e-4, 600)[(slice(None), *CELL)].mean()
    assert found == pytest.approx(Detector(1e-4, samples=1).probability(10 ** (snr_db / 10)), abs=0.05)


def test_noise_alone_passes_at_the_stated_rate(listening):
    assert listening.detections(0, 1e-3, 300)[:, 1:].mean() == pytest.approx(1e-3, rel=0.15)


def test_the_sums_are_those_of_every_symbol():
    listening, rng = Listening(max_speed_m_s=200), np.random.default_rng(0)
    channels, sent, filters = listening.frame.channels, listening.sent, listening.filters
    count = int(listening.waveform.interval_s / listening.waveform.symbol_s)
    symbols = np.exp(0.5j * np.pi * rng.integers(4, size=(32, 64, 2, count)))
    u = outcome(channels, listening.frame.configuration).to_targets[:, 0].numpy()
    times = np.arange(32)[:, None] - 16 + (np.arange(count) + 0.5) / count - 0.5
    amplitude = channels.reflectivity.item() * (channels.power_w / channels.radar_noise_w) ** 0.5
    turning = amplitude * np.exp(-2j * np.pi * CELL[0] / 32 * times)
    clean = np.einsum("fa,fb,fbs,nfsm,nm->nfam", u, u, sent.precoder, symbols, turning, optimize=True)

    def summed(received):
        each = received @ np.linalg.pinv(symbols) * np.sqrt(sent.symbols)
        return np.einsum("nfas,fa,fs->nf", each, filters.of_antennas[0], filters.of_streams[0])

    ours = listening.sums(1e6, rng) / 1e6
    assert np.linalg.norm(summed(clean) - ours) < 0.04 * np.linalg.norm(ours)
    assert summed(gaussian(rng, *clean.shape)).var() == pytest.approx(listening.sums(0, rng).var(), rel=0.1)


def test_filters_that_overlap_hear_the_same_noise(listening):
    filters = listening.filters
    other = np.stack([filters.of_streams[0, :, 1], -filters.of_streams[0, :, 0]], -1).conj()
    three = replace(
        filters,
        of_antennas=filters.of_antennas[[0, 0, 0]],
        of_streams=np.stack([filters.of_streams[0], 1j * filters.of_streams[0], other]),
        expected=filters.expected[[0, 0, 0]],
    )
    silent = replace(listening.reflectors, amplitudes=0 * listening.reflectors.amplitudes)
    scattering = listening.frame.configuration.scattering
    noise = data_echoes(silent, scattering, listening.sent, three, np.random.default_rng(0)).reshape(3, -1)
    np.testing.assert_allclose(np.cov(noise), [[1, -1j, 0], [1j, 1, 0], [0, 0, 1]], atol=0.08)
