import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from isacsim import OFDM, Channels, GroupConnected, Rician, TreeConnected
from isacsim.control.dwells import band_beams, band_wave, pointed, rotated
from tests.draws import gaussian
from tests.hardware import draws_of, shadowed


@pytest.mark.parametrize("architecture", [GroupConnected(1), GroupConnected(2), GroupConnected(6), TreeConnected()])
def test_a_dwell_reaches_the_bound_of_its_own_architecture(architecture):
    rng = np.random.default_rng(0)
    wave, aims = 1e-3 * gaussian(rng, 6, 1), np.exp(2j * np.pi * rng.random((3, 1, 6)))
    size = architecture.group_size(6)
    phi = pointed(Channels(wave, aims), architecture).dense().numpy()
    bound = math.sqrt(size) * np.linalg.norm(wave.reshape(-1, size), axis=1).sum()
    np.testing.assert_allclose(abs(aims @ phi @ wave).ravel(), bound, rtol=3e-3)
    np.testing.assert_allclose(phi @ phi.conj(), np.broadcast_to(np.eye(6), phi.shape), atol=1e-6)


def test_the_wave_for_a_band_gives_nearly_the_most_power_over_that_band():
    scene = shadowed((4, 2), band=OFDM(60e6, 16), propagation=Rician(-math.inf, delay_spread_s=50e-9))
    for feed in draws_of(scene, 3).dfbs_ris:
        powers = [(band_wave(feed, size).mH @ feed).abs().square().sum().item() for size in (1, 8)]
        columns = feed.transpose(0, 1).flatten(1).numpy()
        assert powers[1] == pytest.approx(np.linalg.norm(columns, 2) ** 2, rel=0.03)
        tried = np.exp(2j * np.pi * np.random.default_rng(0).random((50_000, 8)))
        assert powers[0] > (abs(tried @ columns) ** 2).sum(1).max()


@given(st.integers(1, 5), st.integers(0, 99))
def test_each_subcarriers_beam_is_matched_and_its_turn_is_unitary(antennas, seed):
    feed = torch.tensor(gaussian(np.random.default_rng(seed), 3, 4, antennas))
    wave = band_wave(feed, 1)
    common, beams = band_beams(feed, wave)
    np.testing.assert_allclose((wave.mH @ feed @ beams).abs().ravel(), (wave.mH @ feed).norm(dim=(1, 2)))
    turns = rotated(torch.eye(antennas, dtype=beams.dtype), common, beams)
    np.testing.assert_allclose(turns @ common, beams, atol=1e-9)
    np.testing.assert_allclose(turns @ turns.mH, torch.eye(antennas).expand_as(turns), atol=1e-9)
