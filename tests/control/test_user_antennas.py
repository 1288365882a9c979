"""Users with several antennas: their rates, and designs for them."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from isacsim import (
    Alternating,
    Channels,
    Configuration,
    CustomObjective,
    Diagonal,
    FullyConnected,
    GroupConnected,
    InputError,
    MaxMinSINR,
    RadarSNR,
    SumRate,
    WeightedSNRdB,
    best_precoder,
    outcome,
    received_signals,
    upper_bound,
)
from isacsim.control.alternating.starts.own import random_surfaces
from tests.draws import gaussian, random_channels
from tests.problems import point_at, posed
from tests.scenes import db
from tests.slow_mimo import rates, slow_search, street, water_filling


def with_arrays(rng, elements, antennas, users, each, targets=1, batch=()):
    return replace(random_channels(rng, elements, antennas, users * each, targets, batch), user_antennas=each)


def direct_only(c, antennas):
    nothing = np.zeros((0, c.shape[-1])), np.zeros((c.shape[-2], 0))
    return Channels(*nothing, c, user_noise_w=1, user_antennas=antennas)


def found_on(c, p, antennas):
    return outcome(direct_only(c, antennas), Configuration(np.zeros((0, 0)), p))


@given(st.integers(1, 3), st.integers(2, 4), st.integers(1, 6), st.integers(0, 2), st.integers(0, 99))
def test_a_rate_is_the_log_determinant_with_all_other_streams_as_noise(users, each, antennas, spare, seed):
    rng = np.random.default_rng(seed)
    c, p = (
        10 ** rng.uniform(-1, 3) * gaussian(rng, users * each, antennas),
        gaussian(rng, antennas, users * each + spare),
    )
    found, expected = found_on(c, p, each), rates(torch.tensor(c), torch.tensor(p), each)
    torch.testing.assert_close(found.rate, expected, rtol=1e-6, atol=1e-7)
    torch.testing.assert_close(found.sinr, 2 ** (found.rate / each) - 1)
    assert (found.users, found.targets, found.to_users.shape) == (users, 0, c.shape)


@pytest.mark.parametrize("gain", [1e-24, 1e24])
def test_a_rate_is_exact_at_any_snr(gain):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(gaussian(rng, 3, 3))[0] for _ in range(2))
    c = left @ np.diag([2.0, 1, 0]) @ right * gain**0.5
    assert found_on(c, np.eye(3), 3).rate.item() == pytest.approx(np.log1p([4 * gain, gain]).sum() / np.log(2), 1e-6, 0)


def test_with_fewer_streams_the_users_take_equally_many_or_else_the_one_who_hears_best():
    c = gaussian(np.random.default_rng(0), 6, 4) * np.repeat([1, 9], 3)[:, None]
    p = gaussian(np.random.default_rng(1), 4, 4)
    padded = np.insert(p, [2, 4], 0, 1)
    torch.testing.assert_close(found_on(c, p, 3).rate, rates(torch.tensor(c), torch.tensor(padded), 3))
    one_beam = found_on(c, p[:, :1], 3).rate
    assert one_beam.tolist() == pytest.approx([0, np.log2(1 + np.linalg.norm(c[3:] @ p[:, 0]) ** 2)])


def test_sampled_signals_carry_that_rate():
    channels = with_arrays(np.random.default_rng(0), 4, 3, 2, 2)
    config = Alternating()(channels, Diagonal(), MaxMinSINR())
    heard, _, symbols = (x.numpy() for x in received_signals(channels, config, 200_000))
    for user, rate in enumerate(outcome(channels, config).rate):
        own, rows = symbols[2 * user : 2 * user + 2], heard[2 * user : 2 * user + 2]
        error = own - own @ np.linalg.pinv(rows) @ rows
        assert -np.log2(np.linalg.det(np.cov(error)).real) == pytest.approx(rate.item(), abs=0.03)


@pytest.mark.parametrize(("power", "expected"), [(1, [4.0595, 5.2097]), (1e4, [29.7455, 29.7456])])
def test_a_connected_surface_pairs_the_strongest_modes(power, expected):
    channels = Channels(np.diag([3, 1]), np.diag([1, 2]), power_w=power, user_noise_w=1, user_antennas=2)
    found = [SumRate()(channels, Alternating()(channels, each, SumRate())) for each in (Diagonal(), FullyConnected())]
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("k_db", [10, -math.inf])
@pytest.mark.parametrize("objective", [SumRate(), MaxMinSINR(), CustomObjective(lambda found: found.rate)], ids=type)
def test_one_user_reaches_the_water_filling_capacity(k_db, objective):
    channels = replace(street(3, 1, 4, k_db), dfbs_users=None)
    modes = torch.linalg.svdvals(channels.dfbs_ris) * torch.linalg.svdvals(channels.ris_users)
    best = [water_filling(gains, channels.power_w / channels.user_noise_w) for gains in modes.square().numpy()]
    shares = SumRate()(channels, Alternating()(channels, FullyConnected(), objective)).numpy() / best
    assert 0.995 < shares.min() <= shares.max() < 1 + 1e-9


@pytest.mark.parametrize("k_db", [10, -math.inf])
@pytest.mark.parametrize("architecture", [Diagonal(), FullyConnected()], ids=type)
def test_two_users_get_what_a_slow_search_finds(k_db, architecture):
    channels = street(4, k_db=k_db, shape=(4, 3))
    for objective in (SumRate(), MaxMinSINR()):
        best = slow_search(channels, architecture == Diagonal(), objective == MaxMinSINR(), starts=4, steps=300)
        config = Alternating()(channels, architecture, objective)
        found = objective(channels, config).numpy()
        if objective == SumRate():
            assert (best - found).mean() < 0.05
        else:
            best = 2 ** (best / 2) - 1
            assert db(best / found).mean() < 0.1
        assert (upper_bound(channels, config, architecture, objective).numpy() > np.maximum(best, found)).all()


@pytest.mark.parametrize("objective", [SumRate(), SumRate(20, True), MaxMinSINR(), RadarSNR(0)], ids=repr)
def test_the_gradient_is_the_slope_of_the_merit_function(objective):
    problem = posed(with_arrays(np.random.default_rng(1), 6, 4, 2, 2, batch=(2,)), objective, "optimal", 3)
    point = point_at(problem, random_surfaces(problem, 2))
    slope = problem.evaluate(point)[1].slope
    # Away from the start, where the combiners are the channel's modes. A fixed entry of the mix has no slope.
    point = problem.retraction(
        point, 0.3 * torch.randn(slope.shape, generator=torch.manual_seed(0)).double() * slope.sgn()
    )
    slope = problem.evaluate(point)[1].slope
    step = 1e-6 * torch.rand(slope.shape, dtype=torch.float64) * slope.sgn()
    ahead, behind = (problem.value(problem.retraction(point, each)) for each in (step, -step))
    torch.testing.assert_close((ahead - behind) / 2, (slope * step).sum(-1), rtol=1e-4, atol=0)


def test_floors_hold_on_a_users_whole_rate():
    channels = street(4)
    found = outcome(channels, Alternating()(channels, Diagonal(), RadarSNR(10)))
    np.testing.assert_allclose(found.rate, 2 * np.log2(11), atol=0.02)
    floor_db = float(db(found.snr_r).min())
    for objective in (SumRate(floor_db), MaxMinSINR(floor_db)):
        again = outcome(channels, Alternating()(channels, Diagonal(), objective))
        assert (db(again.snr_r) > floor_db - 0.005).all()
        assert (objective.of(again) > 0.98 * objective.of(found)).all()


@pytest.mark.parametrize("objective", [WeightedSNRdB(), SumRate(), MaxMinSINR(), RadarSNR(0)], ids=type)
@pytest.mark.parametrize("kind", ["random", "rank one", "silent user", "silent antenna"])
def test_designs_keep_their_order(objective, kind):
    channels = with_arrays(np.random.default_rng(2), 4, 3, 2, 2, batch=(4,))
    if kind == "rank one":
        channels = replace(channels, dfbs_ris=channels.dfbs_ris[..., :1].expand(-1, -1, 3), dfbs_users=None)
    elif kind != "random":
        heard = torch.tensor([1, 1, kind == "silent antenna", 0])[:, None]
        channels = replace(channels, ris_users=channels.ris_users * heard, dfbs_users=channels.dfbs_users * heard)
    controller, standings = Alternating(), []
    previous = Alternating("rzf")(channels, Diagonal(), objective)
    for architecture in (Diagonal(), GroupConnected(2), FullyConnected()):
        config = controller(channels, architecture, objective, previous if architecture == Diagonal() else None)
        assert config.precoder.isfinite().all()
        standings.append(controller.standing(channels, FullyConnected(), objective, config))
    assert (standings[0] > controller.standing(channels, Diagonal(), objective, previous) - 1e-3).all()
    assert (torch.stack(standings).diff(dim=0) > -5e-3).all()


@pytest.mark.parametrize("streams", [1, 2])
def test_a_previous_design_with_fewer_streams_is_not_lost(streams):
    channels = street(3)
    previous = Alternating()(channels, Diagonal(), CustomObjective(lambda found: found.rate.sum(-1), streams=streams))
    config = Alternating(max_iterations=1)(channels, Diagonal(), SumRate(), previous)
    assert config.precoder.shape[-1] == 4
    assert (SumRate()(channels, config) >= SumRate()(channels, previous) - 1e-6).all()


def test_a_design_does_not_depend_on_its_batch():
    channels = street(5, 3)
    for objective in (SumRate(), MaxMinSINR()):
        whole, alone = (objective(x, Alternating()(x, FullyConnected(), objective)) for x in (channels, channels[3]))
        assert db(whole[3] / alone) == pytest.approx(0, abs=1e-3)


def test_in_a_band_each_subcarrier_fills_its_own_modes():
    c = 3 * gaussian(np.random.default_rng(0), 6, 2, 3)
    channels = Channels(np.zeros((1, 3)), np.zeros((2, 1)), c, user_noise_w=1, offsets_hz=range(6), user_antennas=2)
    found = outcome(channels, best_precoder(channels, np.eye(1), SumRate()))
    best = np.mean([water_filling(np.linalg.svd(each, compute_uv=False) ** 2) for each in c])
    assert found.rate.item() == pytest.approx(best, abs=0.01)
    assert found.effective_sinr.item() == pytest.approx(2 ** (found.rate.item() / 2) - 1)


@pytest.mark.parametrize(
    ("rows", "antennas", "cause"),
    [(5, 2, "5 rows, which do not divide into users"), (4, 0, "user_antennas"), (258, 2, "antennas counted")],
)
def test_rows_that_are_no_users_are_refused(rows, antennas, cause):
    with pytest.raises(InputError, match=cause):
        direct_only(np.ones((rows, 2)), antennas)
