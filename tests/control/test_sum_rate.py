import dataclasses

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from isacsim import (
    Alternating,
    BandConnected,
    Channels,
    Diagonal,
    FullyConnected,
    GroupConnected,
    InputError,
    PenaltyAlternating,
    Stop,
    SumRate,
    TreeConnected,
    WeightedSNR,
    WeightedSNRdB,
    sinr,
    snr,
)
from isacsim.control.optimisation.problem import Point
from isacsim.control.precoders.wmmse import Streams
from isacsim.control.verify import first_fault
from tests.control.test_architectures import closed_form, lone_user
from tests.draws import KINDS, draw, fixed_precoder, gaussian, random_channels
from tests.problems import assert_gradient_matches_finite_differences, posed
from tests.scenes import db
from tests.slow_rates import wmmse

CONTINUOUS = [Diagonal(), GroupConnected(4), TreeConnected(), BandConnected(2), FullyConnected()]


def rate(channels, architecture, objective=None, precoder="optimal"):
    return SumRate()(channels, Alternating(precoder)(channels, architecture, objective or SumRate())).numpy()


def blocked(kind, elements, draws, power_w=1.0, **sizes):
    return dataclasses.replace(draw(kind, elements, draws, **sizes), dfbs_users=None, power_w=power_w)


@pytest.mark.parametrize(
    ("architecture", "size"), [(Diagonal(), 1), (GroupConnected(4), 4), (TreeConnected(), 16), (FullyConnected(), 16)]
)
@pytest.mark.parametrize("precoder", ["optimal", np.ones((1, 1))])
def test_one_user_reaches_the_closed_form(architecture, size, precoder):
    channels = lone_user(8, 16, direct=2)
    expected = np.log2(1 + 10 ** (closed_form(channels, size) / 10))
    np.testing.assert_allclose(rate(channels, architecture, precoder=precoder), expected, atol=2e-3)


def test_orthogonal_users_get_water_filling():
    gains = np.array([20, 3, 0.1])
    channels = Channels(np.zeros((0, 3)), np.zeros((3, 0)), np.diag(gains**0.5), user_noise_w=1)
    level = (1 + 1 / 20 + 1 / 3) / 2
    assert rate(channels, Diagonal()) == pytest.approx(np.log2(level * gains[:2]).sum(), abs=1e-3)


@pytest.mark.parametrize(("antennas", "users", "power_w"), [(4, 3, 1), (4, 3, 1e-2), (2, 5, 0.3)])
def test_textbook_wmmse_finds_no_better_precoder_for_the_final_surface(antennas, users, power_w):
    channels = blocked("rayleigh", 16, 8, power_w, antennas=antennas, users=users)
    config = Alternating()(channels, FullyConnected(), SumRate())
    c = (channels.ris_users @ config.scattering_matrix() @ channels.dfbs_ris).numpy() * np.sqrt(power_w / 1e-13)
    gap = wmmse(c, steps=200) - SumRate()(channels, config).numpy()
    assert -1 < gap.mean() <= gap.max() < 0.01


@pytest.mark.parametrize("architecture", [Diagonal(), FullyConnected()])
@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.parametrize(("users", "power_w"), [(1, 1), (4, 1), (4, 1e-4), (10, 1)])
def test_it_is_never_below_the_snr_design_with_rzf(architecture, kind, users, power_w):
    channels = blocked(kind, 16, 5, power_w, users=users)
    best = rate(channels, architecture)
    for objective in (WeightedSNR(0), WeightedSNRdB(0.5)):
        assert (best >= rate(channels, architecture, objective, "rzf") * (1 - 1e-6)).all()


def test_larger_architectures_reach_higher_rates():
    channels = blocked("rayleigh", 12, 4, antennas=3, users=3)
    diagonal, groups, tree, band, full = (rate(channels, architecture).mean() for architecture in CONTINUOUS)
    assert diagonal < groups < full
    assert diagonal < tree < band < full + 0.01


@pytest.mark.parametrize("architecture", CONTINUOUS)
def test_a_floor_is_held_where_it_can_be_and_marked_where_not(architecture):
    channels = dataclasses.replace(
        draw("rayleigh", 8, 1, antennas=4, users=2), reflectivity=torch.tensor([[1e3], [2], [1.1], [0.8], [0]])
    )
    most = db(snr(channels[1], Alternating()(channels[1], architecture, WeightedSNR(1)))[1]) - db(4)
    config = Alternating()(channels, architecture, SumRate(radar_floor_db=most))
    margin = db(snr(channels, config)[1][:4]) - most
    assert (config.stop == Stop.FLOOR_NOT_MET).tolist() == [False, False, False, True, True]
    assert margin[0] > 1
    np.testing.assert_allclose(margin[1:], [0, 0, db(0.64)], atol=0.01)
    rates = SumRate()(channels, config).numpy()
    assert rates[0] > rates[1] > rates[2] > rates[3] - 1e-3
    assert rates[4] == pytest.approx(rates[0], abs=0.05)


@pytest.mark.parametrize("sensing_stream", [False, True])
def test_a_floor_splits_power_between_orthogonal_directions(sensing_stream):
    channels = Channels(
        np.zeros((0, 2)), np.zeros((1, 0)), [[10, 0]], dfbs_targets=[[0, 2]], user_noise_w=1, radar_noise_w=1
    )
    config = Alternating()(channels, Diagonal(), SumRate(db(16 * 0.75), sensing_stream))
    assert config.precoder.shape == (2, 1 + sensing_stream)
    assert sinr(channels, config).item() == pytest.approx(25, rel=5e-3)


@pytest.mark.parametrize("streams", [1, 4, 6])
def test_with_a_fixed_precoder_only_the_surface_moves(streams):
    channels, precoder = blocked("rayleigh", 16, 3), fixed_precoder(8, streams)
    config = Alternating(precoder)(channels, FullyConnected(), SumRate())
    np.testing.assert_allclose(config.precoder, np.broadcast_to(precoder, (3, 8, streams)))
    for_snr = rate(channels, FullyConnected(), WeightedSNR(0), precoder)
    assert (SumRate()(channels, config).numpy() > for_snr).all()


def test_a_user_with_no_signal_costs_the_others_nothing():
    channels = blocked("rayleigh", 16, 3)
    cut = dataclasses.replace(channels, ris_users=channels.ris_users * torch.tensor([1, 0, 1, 1])[:, None])
    rest = dataclasses.replace(channels, ris_users=channels.ris_users[:, [0, 2, 3]], dfbs_users=None)
    config = Alternating()(cut, FullyConnected(), SumRate())
    assert not sinr(cut, config)[:, 1].any()
    np.testing.assert_allclose(SumRate()(cut, config), rate(rest, FullyConnected()), rtol=2e-3)


@pytest.mark.parametrize("precoder", ["optimal", "rzf", "fixed"])
def test_gradients_match_finite_differences(precoder):
    rng = np.random.default_rng(4)
    policy = torch.as_tensor(fixed_precoder(3, 3))[None] if precoder == "fixed" else precoder
    problem = posed(random_channels(rng, 6, 3, 2, 2, (1,)), SumRate(39, True), policy)
    mix = torch.as_tensor(gaussian(rng, 1, 4, 1, 4, 3) * [[1, 0, 0], [0, 1, 0], [1, 1, 1], [1, 1, 1]])
    streams = Streams(mix / mix.norm(dim=(3, 4), keepdim=True), torch.as_tensor(rng.normal(size=(1, 4, 1, 2)) - 2))
    point = Point(torch.as_tensor(gaussian(rng, 1, 4, 6)).sgn(), streams if precoder == "optimal" else None)
    assert_gradient_matches_finite_differences(problem, point)


@given(
    st.sampled_from(CONTINUOUS),
    st.tuples(st.integers(1, 3), st.integers(1, 5), st.integers(0, 2)),
    st.sampled_from(
        [lambda x: x, torch.ones_like, torch.zeros_like, lambda x: x * 1e-12, lambda x: x.to(torch.complex64)]
    ),
    st.sampled_from([SumRate(), SumRate(130), SumRate(0, sensing_stream=True)]),
    st.sampled_from(["optimal", "rzf"]),
)
def test_every_design_is_valid_and_uses_its_budget(architecture, sizes, change, objective, policy):
    base = random_channels(np.random.default_rng(sizes), 4, *sizes, batch=(2,))
    channels = Channels(*(change(getattr(base, f.name)) for f in dataclasses.fields(base)[:5]))
    with torch.device("meta"):
        config = Alternating(policy, max_iterations=8)(channels, architecture, objective)
        assert first_fault(channels, architecture, config) is None
        assert objective(channels, config).isfinite().all()
    np.testing.assert_allclose(config.precoder.abs().square().sum((1, 2)), 1, rtol=1e-5)


@pytest.mark.parametrize("objective", [SumRate(), SumRate(45)])
@pytest.mark.parametrize("architecture", [Diagonal(), FullyConnected()])
def test_an_item_does_not_depend_on_its_batch(architecture, objective):
    channels = blocked("two targets", 15, 5, antennas=3, users=3)
    together = sinr(channels, Alternating()(channels, architecture, objective))
    alone = sinr(channels[3], Alternating()(channels[3], architecture, objective))
    np.testing.assert_allclose(together[3], alone, rtol=1e-6, atol=1e-9)


def test_what_cannot_design_for_rates_says_so():
    with pytest.raises(InputError, match=r"SumRate.*: use"):
        PenaltyAlternating()(lone_user(1, 4), FullyConnected(), SumRate())
