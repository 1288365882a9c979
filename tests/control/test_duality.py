"""The weakest user's SINR by uplink-downlink duality, and floors that cost it dearly."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from isacsim import Alternating, Channels, Diagonal, FullyConnected, MaxMinSINR, RadarSNR, Stop, WeightedSNR, sinr, snr
from isacsim.control.alternating.starts.own import random_surfaces
from isacsim.control.optimisation import duality
from isacsim.control.optimisation.problem import Point
from isacsim.control.precoders.balanced import balanced_uplink
from isacsim.metrics.rates import user_sinr
from tests.draws import draw, gaussian, random_channels, shadowed_draws
from tests.problems import assert_gradient_matches_finite_differences, posed
from tests.scenes import db


def best_sinr(channel):
    """By Perron and Frobenius: MMSE filters, and the powers that balance the uplink for those, in turn."""
    users, antennas = channel.shape
    powers = np.full(users, 1 / users)
    for _ in range(200):
        filters = np.linalg.solve(np.eye(antennas) + (channel.conj().T * powers) @ channel, channel.conj().T)
        heard = abs(channel @ (filters / np.linalg.norm(filters, axis=0))).T ** 2
        coupling = (heard - np.diag(heard.diagonal()) + 1) / heard.diagonal()[:, None]
        values, vectors = np.linalg.eig(coupling)
        powers = abs(vectors[:, values.real.argmax()]) / abs(vectors[:, values.real.argmax()]).sum()
    return 1 / values.real.max()


def balanced_sinrs(channel):
    channel = torch.as_tensor(channel)
    precoder = balanced_uplink(channel, torch.ones(len(channel), dtype=torch.bool)).precoder()
    assert precoder.norm() == pytest.approx(1)
    return user_sinr((channel @ precoder)[:, None]).numpy()


@given(st.integers(1, 6), st.integers(1, 6), st.floats(-60, 60), st.integers(0, 99))
def test_every_user_gets_the_best_sinr_that_all_can_have(users, antennas, level_db, seed):
    rng = np.random.default_rng(seed)
    channel = gaussian(rng, users, antennas) * 10 ** (level_db / 20 + rng.uniform(-1, 1, (users, 1)))
    np.testing.assert_allclose(balanced_sinrs(channel), best_sinr(channel), rtol=1e-5)


@given(st.floats(-200, 100), st.integers(0, 99))
def test_clusters_of_users_in_line_reach_the_closed_form(level_db, seed):
    rng, clusters = np.random.default_rng(seed), np.array([0, 0, 0, 1, 1, 2])
    amplitudes = 10 ** (level_db / 20) * rng.uniform(0.1, 1, 6)
    found = balanced_sinrs(np.linalg.qr(gaussian(rng, 4, 4))[0][clusters] * amplitudes[:, None]).min()
    # Each cluster has a beam of its own, which needs this power to give every member the share s of what it hears.
    share, needs = found / (1 + found), np.bincount(clusters, amplitudes**-2.0)
    low, high = 0, 1 / 3
    for _ in range(200):
        middle = (low + high) / 2
        fits = (middle * needs / (1 - middle * np.bincount(clusters))).sum() < 1
        low, high = (middle, high) if fits else (low, middle)
    assert share == pytest.approx(low, rel=1e-3, abs=0)


@pytest.mark.parametrize("size", [1, 3, 6])
def test_the_balanced_merits_gradient_matches_finite_differences(size, monkeypatch):
    monkeypatch.setattr(duality, "ROUGH_BALANCE", 1e-10)
    problem = posed(random_channels(np.random.default_rng(size), 6, 3, 3, 1, (2,)), MaxMinSINR(), manifold=size)
    problem = replace(problem, merit=duality.BalancedMerit.of(problem.merit))
    assert_gradient_matches_finite_differences(problem, Point(random_surfaces(problem, 3)))


@pytest.mark.parametrize("kernels", ["0", "1"])
def test_a_user_out_of_reach_takes_no_power_from_the_others(kernels, monkeypatch):
    monkeypatch.setenv("ISACSIM_KERNELS", kernels)
    rng = np.random.default_rng(0)
    g, h = gaussian(rng, 6, 3), gaussian(rng, 3, 6) * [[1], [0], [1]]
    with_it, without = (Channels(g, rows, user_noise_w=1) for rows in (h, h[::2]))
    found = [
        sinr(each, Alternating()(each, Diagonal(), MaxMinSINR(sensing_stream=True))) for each in (with_it, without)
    ]
    np.testing.assert_allclose(found[0], [found[1][0], 0, found[1][1]], rtol=1e-3)


def test_a_subclass_with_other_terms_is_not_balanced():
    class FirstIsWorthTen(MaxMinSINR):
        def terms(self, found):
            return found.sinr * torch.tensor([0.1, 1, 1])

    channels = shadowed_draws(2)
    found = sinr(channels, Alternating()(channels, Diagonal(), FirstIsWorthTen()))
    assert db(found[:, 0] / found[:, 1:].amin(-1)).min() > 9.95


@pytest.mark.parametrize("architecture", [Diagonal(), FullyConnected()])
def test_a_floor_that_the_fairest_design_meets_costs_nothing(architecture):
    channels = shadowed_draws(8)
    free = Alternating()(channels, architecture, MaxMinSINR())
    objective = MaxMinSINR(float(db(snr(channels, free)[1]).min()) - 1)
    found = Alternating()(channels, architecture, objective)
    assert db(objective(channels, found) / objective(channels, free)).min() > -0.01


def test_a_tight_floor_leaves_the_users_an_sinr_that_the_radars_design_shows_to_be_possible():
    channels = draw("rayleigh", 32, 24, antennas=4, users=3)
    for_radar = Alternating()(channels, Diagonal(), RadarSNR(25))
    most_db = db(snr(channels, Alternating()(channels, Diagonal(), WeightedSNR(1)))[1])
    reached_db = db(snr(channels, for_radar)[1])
    assert (for_radar.stop != Stop.FLOOR_NOT_MET).all()
    assert np.median(most_db - reached_db) < 2
    for draw_number, floor_db in enumerate(reached_db - 0.1):
        one, objective = channels[draw_number], MaxMinSINR(float(floor_db))
        assert db(objective(one, Alternating()(one, Diagonal(), objective))) > 25
