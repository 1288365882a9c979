"""Exact zeros in the channels: rows that only some networks reach, and subcarriers that are not in use."""

import numpy as np
import pytest
import torch

from isacsim import (
    OFDM,
    Alternating,
    Channels,
    CustomObjective,
    Diagonal,
    FullyConnected,
    GroupConnected,
    MaxMinSINR,
    PenaltyAlternating,
    RadarSNR,
    Stop,
    SumRate,
    TreeConnected,
    Varactor,
    WeightedSNRdB,
    sinr,
    snr,
)
from tests.draws import fixed_precoder, gaussian
from tests.scenes import db

# The DFBS lights the even elements, and the second user and the target see the odd ones alone.
G, H = np.zeros((8, 2), complex), np.zeros((2, 8), complex)
G[::2] = 1e-3 * np.array([[1, 1], [1, -1], [1, 1j], [1, -1j]])
H[0, ::2], H[1, 1::2] = 1e-3 * np.array([[1, 1j, -1, 1], [1, 1, 1j, -1]])


def off_diagonal(feed=G, to_users=H, **more):
    return Channels(feed, to_users, ris_targets=300 * H[1:], user_noise_w=1e-12, carrier_hz=2.4e9, **more)


@pytest.mark.parametrize("objective", [MaxMinSINR(), CustomObjective(lambda found: found.sinr)], ids=["fair", "own"])
@pytest.mark.parametrize("band", [None, 4])
def test_a_full_network_shares_the_power_with_a_user_whom_no_diagonal_surface_reaches(objective, band):
    # Both of G's modes have the gain 4e-6, as both users have, so each can get half of an SNR of 16.
    channels = off_diagonal(G * np.ones((band, 1, 1)), offsets_hz=np.arange(band) * 1e5) if band else off_diagonal()
    diagonal, full = Alternating().designs(channels, [Diagonal(), FullyConnected()], objective)
    np.testing.assert_allclose(sinr(channels, full).tolist(), [8, 8], rtol=2e-3)
    np.testing.assert_allclose(sinr(channels, diagonal).tolist(), [16, 0], rtol=2e-3)


@pytest.mark.parametrize(
    ("architecture", "coupling"),
    [
        (GroupConnected(2), None),
        (TreeConnected(), None),
        (GroupConnected(2, bits=2), None),
        (GroupConnected(2, component=Varactor()), None),
        (Diagonal(), 0.3j * (np.eye(8, k=1) + np.eye(8, k=-1))),
    ],
)
def test_any_way_between_two_elements_serves_that_user_and_holds_floors(architecture, coupling):
    channels = off_diagonal(ris_ris=coupling)
    first, second = sinr(channels, Alternating()(channels, architecture, MaxMinSINR())).tolist()
    assert first == pytest.approx(second, rel=0.01)
    assert second > 2.5
    assert Alternating()(channels, architecture, RadarSNR(0)).stop == Stop.CONVERGED


def test_a_floor_holds_for_a_target_that_no_diagonal_surface_reaches():
    channels = off_diagonal(to_users=H[:1])
    assert db(snr(channels, Alternating()(channels, FullyConnected(), SumRate(5)))[1]) == pytest.approx(5, abs=0.01)


def test_a_user_who_is_silent_on_the_carrier_alone_is_served_on_the_other_subcarriers():
    rng, offsets = np.random.default_rng(0), OFDM(1e6, 2).offsets_hz
    to_users = 1e-3 * gaussian(rng, 2, 6) * np.eye(2)[..., None]
    channels = Channels(1e-3 * gaussian(rng, 6, 2), to_users, offsets_hz=offsets)
    assert sinr(channels, Alternating()(channels, Diagonal(), MaxMinSINR())).min() > 10


@pytest.mark.parametrize(
    ("controller", "architecture", "objective"),
    [
        (PenaltyAlternating(), Diagonal(), WeightedSNRdB()),
        (Alternating(carrier_only=True), FullyConnected(), WeightedSNRdB()),
        (Alternating(fixed_precoder(4, 2), carrier_only=True), Diagonal(), WeightedSNRdB()),
        (Alternating(), Diagonal(), SumRate()),
        (Alternating(), Diagonal(), MaxMinSINR()),
    ],
)
def test_empty_dc_and_guard_subcarriers_cost_a_flat_channel_their_own_share_alone(controller, architecture, objective):
    rng, number = np.random.default_rng(0), np.arange(32) - 16
    feed, to_users = 1e-3 * gaussian(rng, 17, 4), 1e-3 * gaussian(rng, 2, 17)
    is_used = np.stack([number != 0, (number != 0) & (abs(number) < 13), abs(number) > 2, number > -99])
    # Measured channels may hold a little noise there, and either link may be the one that is zeroed.
    feeds = feed * is_used[..., None, None] + 1e-6 * gaussian(rng, 4, 32, 17, 4) * ~is_used[..., None, None]
    flat = controller(Channels(feed, to_users), architecture, objective)
    for links in ((feeds, to_users), (feed, to_users * is_used[..., None, None])):
        channels = Channels(*links, offsets_hz=number * 1e5)
        found = objective(channels, controller(channels, architecture, objective))
        assert (db(found / objective(channels, flat)) > -0.01).all()
        assert torch.isfinite(found).all()
