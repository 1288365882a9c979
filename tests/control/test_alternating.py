import dataclasses

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from isacsim import (
    Alternating,
    Channels,
    Configuration,
    Diagonal,
    FullyConnected,
    PenaltyAlternating,
    Stop,
    WeightedSNR,
    WeightedSNRdB,
    snr,
)
from isacsim.control.one_beam import spectral_point
from tests.draws import KINDS, draw, fixed_precoder, gaussian, random_channels, shadowed_draws, steering
from tests.problems import assert_gradient_matches_finite_differences, posed
from tests.scenes import db
from tests.slow_search import slow_search

EXACT_DB = 0.02
ARCHITECTURES = [Diagonal(), FullyConnected()]


def reached(channels, architecture, objective, precoder="optimal"):
    return db(objective(channels, Alternating(precoder)(channels, architecture, objective)))


@pytest.mark.parametrize("objective", [WeightedSNR(0), WeightedSNRdB(0.5)])
@pytest.mark.parametrize("direct", [0, 0.3, 30, 3000])
@pytest.mark.parametrize(("architecture", "size"), [(Diagonal(), 1), (FullyConnected(), 64)])
def test_one_antenna_and_one_user_reach_the_closed_form(architecture, size, direct, objective):
    rng = np.random.default_rng(0)
    g, h, f = gaussian(rng, 50, 64, 1), gaussian(rng, 50, 1, 64), direct * gaussian(rng, 50, 1, 1)
    norms = np.linalg.norm(g.reshape(50, -1, size), axis=-1) * np.linalg.norm(h.reshape(50, -1, size), axis=-1)
    channels = Channels(g, h, f, user_noise_w=1)
    snr_c, _ = snr(channels, Alternating()(channels, architecture, objective))
    np.testing.assert_allclose(db(snr_c), db((abs(f[:, 0, 0]) + norms.sum(-1)) ** 2), atol=1e-3)


def test_fully_connected_gains_2_db_over_diagonal_in_rayleigh_fading():
    rng = np.random.default_rng(1)
    channels = Channels(gaussian(rng, 1500, 64, 1), gaussian(rng, 1500, 1, 64), user_noise_w=1)
    for architecture, mean in zip(ARCHITECTURES, (2551.14, 4096), strict=True):
        values = 10 ** (reached(channels, architecture, WeightedSNR(0)) / 10)
        assert abs(values.mean() - mean) < 3.5 * values.std() / np.sqrt(len(values))


def test_diagonal_equals_fully_connected_in_line_of_sight():
    rng = np.random.default_rng(2)
    g = steering(rng, 32, 20)[:, :, None] * steering(rng, 4, 20)[:, None]
    channels = Channels(g, steering(rng, 32, 20, 1), user_noise_w=1)
    for architecture in ARCHITECTURES:
        np.testing.assert_allclose(reached(channels, architecture, WeightedSNR(0)), db(32**2 * 4), atol=1e-3)


@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.parametrize("elements", [4, 64])
def test_radar_alone_reaches_the_top_singular_value(kind, elements):
    channels = draw(kind, elements, 40)
    expected = elements**2 * np.linalg.norm(channels.dfbs_ris, 2, axis=(1, 2)) ** 4 / 1e-13
    np.testing.assert_allclose(reached(channels, FullyConnected(), WeightedSNR(1)), db(expected), atol=EXACT_DB)


def test_no_surface_gives_the_direct_links_top_eigenvalue():
    f = gaussian(np.random.default_rng(3), 100, 4, 8)
    channels = Channels(np.zeros((0, 8)), np.zeros((4, 0)), f, user_noise_w=1)
    expected = db(np.linalg.norm(f, 2, axis=(1, 2)) ** 2)
    np.testing.assert_allclose(reached(channels, Diagonal(), WeightedSNR(0)), expected, atol=1e-3)


def test_the_db_objective_splits_power_by_beta_between_orthogonal_directions():
    channels = Channels(np.zeros((1, 2)), np.zeros((1, 1)), [[100, 0]], dfbs_targets=[[0, 0.01]])
    config = Alternating()(channels, Diagonal(), WeightedSNRdB(0.3))
    np.testing.assert_allclose(config.precoder.abs()[:, 0] ** 2, [0.7, 0.3], atol=1e-4)


@pytest.mark.parametrize(("architecture", "allowed_db"), [(Diagonal(), 0.1), (FullyConnected(), 0.03)])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("elements", "objective", "fixed"), [(16, WeightedSNRdB(0.5), False), (64, WeightedSNR(1e-3), True)]
)
def test_alternating_keeps_up_with_a_slow_search(architecture, allowed_db, kind, elements, objective, fixed):
    channels, precoder = draw(kind, elements, 4, seed=5), fixed_precoder() if fixed else None
    slow = slow_search(channels, architecture.group_size(elements), objective, precoder, starts=10, steps=200).numpy()
    gap = slow - reached(channels, architecture, objective, precoder if fixed else "optimal")
    assert gap.mean() > -0.3
    assert gap.clip(0).mean() < allowed_db


def test_a_large_diagonal_surface_does_not_settle_on_the_users():
    channels, precoder = draw("rayleigh", 256, 10), fixed_precoder()
    mixed = Alternating(precoder)(channels, Diagonal(), WeightedSNR(1e-3))
    assert (db(snr(channels, mixed)[1]) > reached(channels, Diagonal(), WeightedSNR(1), precoder) - 0.1).all()


@pytest.mark.parametrize("precoder", ["optimal", "rzf", "fixed"])
@pytest.mark.parametrize("objective", [WeightedSNR(0.3), WeightedSNRdB(0.3)])
@pytest.mark.parametrize("size", [1, 3, 12])
def test_gradients_match_finite_differences(precoder, objective, size):
    policy = torch.as_tensor(fixed_precoder(3, 2))[None] if precoder == "fixed" else precoder
    problem = posed(random_channels(np.random.default_rng(4), 12, 3, 2, 2, (1,)), objective, policy, size)
    assert_gradient_matches_finite_differences(problem, spectral_point(problem, 3))


@pytest.mark.parametrize("controller", [Alternating, PenaltyAlternating])
@pytest.mark.parametrize("architecture", ARCHITECTURES)
@given(
    st.tuples(st.integers(1, 20), st.integers(1, 4), st.integers(1, 5), st.integers(0, 2)),
    st.sampled_from(["random", "rank one", "zero", "faint"]),
    st.sampled_from([(torch.complex128, 1e-10), (torch.complex64, 1e-5)]),
    st.sampled_from(["optimal", "rzf"]),
    st.sampled_from([WeightedSNR(0), WeightedSNR(0.5), WeightedSNRdB(0.5), WeightedSNRdB(1)]),
)
def test_every_design_is_symmetric_unitary_and_on_budget(
    controller, architecture, size, kind, precision, policy, objective
):
    base = random_channels(np.random.default_rng(size), *size, batch=(2,))
    change = {
        "random": lambda x: x,
        "rank one": torch.ones_like,
        "zero": torch.zeros_like,
        "faint": lambda x: x * 1e-12,
    }
    links = {f.name: getattr(base, f.name) for f in dataclasses.fields(base)[:5]}
    channels = Channels(**{name: change[kind](link).to(precision[0]) for name, link in links.items()}, power_w=2)
    config = controller(policy)(channels, architecture, objective)
    phi = config.scattering_matrix()
    assert phi.dtype == config.precoder.dtype == precision[0]
    np.testing.assert_allclose(phi, phi.mT, atol=precision[1], rtol=0)
    np.testing.assert_allclose(phi.mH @ phi, torch.eye(size[0]).expand(2, -1, -1), atol=precision[1], rtol=0)
    np.testing.assert_allclose(config.precoder.abs().square().sum((1, 2)), 2, rtol=precision[1])
    if architecture == Diagonal():
        assert torch.equal(phi, phi.diagonal(0, 1, 2).diag_embed())
    if kind == "zero":
        assert (config.stop == Stop.NO_SIGNAL).all()
        assert not any(x.any() for x in snr(channels, config))


@pytest.mark.parametrize("controller", [Alternating(), Alternating("rzf"), PenaltyAlternating()])
@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_an_item_does_not_depend_on_its_batch(controller, architecture):
    channels = draw("two targets", 16, 9)
    together = snr(channels, controller(channels, architecture, WeightedSNRdB()))
    for item in (0, 4, 8):
        alone = snr(channels[item], controller(channels[item], architecture, WeightedSNRdB()))
        np.testing.assert_allclose([x[item] for x in together], alone, rtol=1e-5)


def test_rzf_is_the_regularised_inverse_of_the_final_channel():
    channels = random_channels(np.random.default_rng(5), 6, 4, 3, 1)
    config = Alternating("rzf")(channels, FullyConnected(), WeightedSNRdB())
    c = (channels.dfbs_users + channels.ris_users @ config.scattering_matrix() @ channels.dfbs_ris).numpy()
    expected = c.conj().T @ np.linalg.inv(c @ c.conj().T + 3 * 0.3 / 2 * np.eye(3))
    np.testing.assert_allclose(config.precoder, expected / np.linalg.norm(expected) * np.sqrt(2), atol=1e-8)


def test_a_batch_of_fixed_precoders_broadcasts_and_comes_back_unchanged():
    precoders = np.stack([fixed_precoder(), fixed_precoder() / 2])[:, None]
    config = Alternating(precoders)(draw("rayleigh", 8, 3), Diagonal(), WeightedSNR())
    assert config.scattering_matrix().shape == (2, 3, 8, 8)
    np.testing.assert_allclose(config.precoder, np.broadcast_to(precoders, (2, 3, 8, 4)))


def test_a_term_out_of_reach_drops_out():
    channels = draw("rayleigh", 16, 5)
    blind = dataclasses.replace(channels, ris_targets=channels.ris_targets * 0)
    expected = reached(channels, FullyConnected(), WeightedSNR(0))
    for objective in (WeightedSNRdB(0.5), WeightedSNRdB(1), WeightedSNR(1)):
        snr_c, _ = snr(blind, Alternating()(blind, FullyConnected(), objective))
        np.testing.assert_allclose(db(snr_c), expected, atol=EXACT_DB)


def test_a_design_says_why_it_stopped():
    channels = draw("two targets", 32, 3)
    short, full = (Alternating(max_iterations=n)(channels, FullyConnected(), WeightedSNRdB()) for n in (1, 500))
    assert (short.stop == Stop.ITERATION_LIMIT).all()
    assert (full.stop == Stop.CONVERGED).all()
    assert (short.iterations < full.iterations).all()


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_a_previous_design_is_never_lost(architecture):
    channels, objective = draw("two targets", 32, 6), WeightedSNRdB()
    good = Alternating()(channels, architecture, objective)
    for previous in (good, Configuration(good.scattering_matrix(), good.precoder)):
        warm = Alternating(max_iterations=1)(channels, architecture, objective, previous=previous)
        assert (db(objective(channels, warm)) > db(objective(channels, good)) - 1e-4).all()


@pytest.mark.parametrize("kernels", ["1", "0"])
@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_a_warm_start_on_drifted_channels_gives_as_good_a_design(monkeypatch, architecture, kernels):
    monkeypatch.setenv("ISACSIM_KERNELS", kernels)
    objective, before = WeightedSNRdB(), shadowed_draws(12)
    drift = 1 + 0.02 * torch.as_tensor(gaussian(np.random.default_rng(0), *before.ris_users.shape))
    channels = dataclasses.replace(before, ris_users=before.ris_users * drift)
    cold = Alternating()(channels, architecture, objective)
    warm = Alternating()(channels, architecture, objective, Alternating()(before, architecture, objective))
    assert db(objective(channels, warm) / objective(channels, cold)).min() > -0.01


@pytest.mark.parametrize("kernels", ["1", "0"])
@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_a_few_steps_from_each_previous_design_add_up_to_a_converged_one(monkeypatch, architecture, kernels):
    monkeypatch.setenv("ISACSIM_KERNELS", kernels)
    objective, channels, brief = WeightedSNRdB(), shadowed_draws(6), Alternating(max_iterations=2)
    first = config = brief(channels, architecture, objective)
    for _ in range(30):
        config = brief(channels, architecture, objective, config)
    best = objective(channels, Alternating()(channels, architecture, objective))
    first_gap, last_gap = (db(best / objective(channels, each)).mean() for each in (first, config))
    assert last_gap < 0.75 * first_gap


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("entry", [0, 1, 1e200, np.nan])
def test_a_useless_previous_design_does_no_harm(architecture, entry):
    channels, objective = shadowed_draws(6), WeightedSNRdB()
    useless = Configuration(np.diag(np.full(32, entry)), np.full((4, 1), entry))
    cold, warm = (Alternating()(channels, architecture, objective, previous) for previous in (None, useless))
    assert db(objective(channels, warm) / objective(channels, cold)).min() > -0.01
