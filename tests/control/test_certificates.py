"""`upper_bound`: that no design passes it, that it is tight where it should be, and that its effort is limited."""

import math
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import scipy
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.contested import channels_of
from benchmarks.contested_cases import Case
from isacsim import (
    OFDM,
    Alternating,
    Channels,
    Configuration,
    CustomObjective,
    Diagonal,
    Dipole,
    EntryPhases,
    FullyConnected,
    GroupConnected,
    InputError,
    MaxMinSINR,
    PenaltyAlternating,
    RadarSNR,
    SumRate,
    TreeConnected,
    Varactor,
    WeightedSNR,
    WeightedSNRdB,
    upper_bound,
)
from isacsim.channel.channels import map_channels, without_surface
from isacsim.control.certificates import covering, snrs, whitening
from tests.awkward import awkward
from tests.dense_search import dense_search, random_design, small_problem
from tests.draws import draw, gaussian, shadowed_draws
from tests.hardware import draws_of, shadowed
from tests.scenes import db

pytestmark = pytest.mark.slow

TIGHT = [WeightedSNRdB(), MaxMinSINR()]


def gaps_db(channels, architecture, objective, controller=None):
    config = (controller or Alternating())(channels, architecture, objective)
    return db(upper_bound(channels, config, architecture, objective) / objective(channels, config))


@settings(max_examples=60)
@given(st.integers(1000, 10**6), st.booleans())
def test_no_bound_is_below_a_dense_search(seed, is_guided_well):
    problem, rng = small_problem(seed), np.random.default_rng(seed)
    job = (problem.architecture, problem.objective)
    config = Alternating()(problem.channels, *job)
    bound = upper_bound(problem.channels, config if is_guided_well else random_design(problem, rng), *job)
    assert bound >= dense_search(problem, rng)
    assert bound >= problem.objective(problem.channels, config)


@pytest.mark.parametrize("objective", TIGHT)
def test_a_bound_holds_before_its_search_has_converged(objective, monkeypatch):
    monkeypatch.setattr(covering, "_STEPS", 0)
    monkeypatch.setattr(whitening, "_OPTIMISER", whitening.LBFGS(1, 0))
    channels = awkward((3, 2, 1, 8), 1)
    for architecture in (Diagonal(), GroupConnected(4), FullyConnected()):
        config = Alternating()(channels, architecture, objective)
        assert (upper_bound(channels, config, architecture, objective) >= objective(channels, config)).all()


@pytest.mark.parametrize("size", [1, 2, 8])
@pytest.mark.parametrize("objective", [WeightedSNRdB(0), WeightedSNR(0), MaxMinSINR()])
def test_for_one_antenna_and_one_user_it_is_the_closed_form(size, objective):
    g, h, f = (gaussian(np.random.default_rng(n), 3, *shape) for n, shape in enumerate([(8, 1), (1, 8), (1, 1)]))
    groups = np.linalg.norm(g.reshape(3, -1, size), axis=2) * np.linalg.norm(h.reshape(3, -1, size), axis=2)
    best, channels = (abs(f[:, 0, 0]) + groups.sum(1)) ** 2, Channels(g, h, f, user_noise_w=1)
    bound = upper_bound(channels, Configuration(np.eye(8), [[1]]), GroupConnected(size), objective)
    assert db(bound.numpy() / best).min() >= 0
    assert db(bound.numpy() / best).max() < 0.02


@pytest.mark.parametrize("architecture", [Diagonal(), FullyConnected()])
@pytest.mark.parametrize(("objective", "most_db"), [(WeightedSNRdB(), 0.05), (MaxMinSINR(), 1)])
def test_it_is_tight_in_the_main_scene(architecture, objective, most_db):
    gaps = gaps_db(channels_of(Case(architecture, 12)), architecture, objective)
    assert gaps.min() > 0
    assert gaps.mean() < most_db


@pytest.mark.parametrize("objective", [*TIGHT, WeightedSNRdB(0.9)])
def test_with_no_surface_it_is_the_optimum(objective):
    gaps = gaps_db(without_surface(shadowed_draws(3)), Diagonal(), objective)
    assert 0 < gaps.min() <= gaps.max() < 0.002


@pytest.mark.parametrize("beta", [1e-6, 0.999])
def test_it_stays_tight_where_one_side_hardly_counts(beta):
    gaps = gaps_db(shadowed_draws(2), FullyConnected(), WeightedSNRdB(beta))
    assert 0 < gaps.min() <= gaps.max() < 0.1


def test_a_poor_guide_hardly_loosens_it():
    channels, objective = shadowed_draws(3), WeightedSNRdB()
    best = objective(channels, Alternating()(channels, Diagonal(), objective))
    for precoder in (np.eye(4, 1), np.zeros((4, 1))):
        bound = upper_bound(channels, Configuration(np.eye(32), precoder), Diagonal(), objective)
        assert 0 < db(bound / best).min() <= db(bound / best).max() < 0.15


@pytest.mark.parametrize("objective", TIGHT)
@pytest.mark.parametrize(
    ("changes", "architecture"),
    [
        ({}, TreeConnected()),
        ({}, Diagonal(2)),
        ({}, GroupConnected(4, component=Varactor())),
        ({"spacing": 0.25, "element": Dipole()}, Diagonal()),
        ({"spacing": 0.25, "element": Dipole()}, FullyConnected()),
        ({"band": OFDM(100e6, 4)}, FullyConnected()),
    ],
)
def test_it_holds_on_real_hardware_and_in_a_band(changes, architecture, objective):
    assert gaps_db(draws_of(shadowed((8, 1), **changes), 2), architecture, objective).min() > 0


def test_it_is_tight_for_a_fully_connected_surface_under_coupling():
    channels = draws_of(shadowed((8, 1), 0.25, Dipole()), 2)
    assert gaps_db(channels, FullyConnected(), WeightedSNRdB()).max() < 0.1


def test_it_allows_for_the_gain_of_a_surface_that_is_not_passive():
    channels, objective, amplifying = shadowed_draws(2), WeightedSNRdB(), EntryPhases(passive=False)
    config = PenaltyAlternating()(channels, amplifying, objective)
    assert (upper_bound(channels, config, FullyConnected(), objective) < objective(channels, config)).all()
    assert (upper_bound(channels, config, amplifying, objective) > objective(channels, config)).all()


def test_an_objective_with_a_formula_of_its_own_gets_no_built_in_bound():
    class Tenfold(MaxMinSINR):
        def terms(self, found):
            return 10 * found.sinr

        def bound(self, snr_c, snr_r, users, targets):
            return 10 * super().bound(snr_c, snr_r, users, targets)

    channels = shadowed_draws(1)
    assert gaps_db(channels, Diagonal(), Tenfold()).min() > 0
    config = Configuration(np.eye(32), np.eye(4, 3) / 2)
    assert upper_bound(channels, config, Diagonal(), CustomObjective(lambda found: found.snr_c)) == math.inf


@pytest.mark.parametrize("objective", [*TIGHT, SumRate(), RadarSNR()])
@pytest.mark.parametrize(
    "sizes", [{"elements": 16, "users": 24}, {"elements": 16, "antennas": 128}, {"elements": 20_000, "users": 2}]
)
def test_its_effort_is_limited_at_any_size(sizes, objective):
    channels = draw("near line of sight", sizes["elements"], 1, **{k: x for k, x in sizes.items() if k != "elements"})
    config = Alternating(max_iterations=3)(channels, Diagonal(), objective)
    with (
        mock.patch.object(scipy.spatial, "ConvexHull", wraps=scipy.spatial.ConvexHull) as hulls,
        mock.patch.object(torch.linalg, "eigvalsh", wraps=torch.linalg.eigvalsh) as eigenvalues,
    ):
        bound = upper_bound(channels, config, Diagonal(), objective)
    assert objective(channels, config) < bound < math.inf
    assert all(call.args[0].shape[0] <= 500 and call.args[0].shape[1] <= 6 for call in hulls.call_args_list)
    assert all(call.args[0].shape[-1] <= 200 for call in eigenvalues.call_args_list)


def test_where_the_hull_fails_the_closed_form_stands(monkeypatch):
    monkeypatch.setattr(scipy.spatial, "ConvexHull", mock.Mock(side_effect=scipy.spatial.QhullError))
    failed = gaps_db(shadowed_draws(2), Diagonal(), WeightedSNRdB())
    monkeypatch.setattr(snrs, "_FEWEST_CUTS", math.inf)
    np.testing.assert_allclose(failed, gaps_db(shadowed_draws(2), Diagonal(), WeightedSNRdB()))
    assert 1 < failed.min() <= failed.max() < 6


@pytest.mark.parametrize("architecture", [Diagonal(), GroupConnected(4), FullyConnected()])
@pytest.mark.parametrize("objective", [*TIGHT, SumRate()])
def test_a_frames_bound_does_not_depend_on_its_batch(architecture, objective):
    channels = shadowed_draws(5)
    config = Alternating()(channels, architecture, objective)
    together = upper_bound(channels, config, architecture, objective)
    alone = upper_bound(channels[3], config[3], architecture, objective)
    assert alone.shape == ()
    torch.testing.assert_close(alone, together[3], rtol=1e-9, atol=0)


@pytest.mark.parametrize("objective", TIGHT)
def test_it_takes_single_precision_under_inference_mode_and_keeps_no_gradient(objective):
    channels = shadowed_draws(1)
    expected = gaps_db(channels, Diagonal(), objective)
    with torch.inference_mode():
        single = map_channels(channels, lambda x, _: x.to(torch.complex64))
        assert gaps_db(single, Diagonal(), objective) == pytest.approx(expected, abs=0.05)
    learned = replace(channels, dfbs_ris=channels.dfbs_ris.clone().requires_grad_())
    config = Alternating()(channels, Diagonal(), objective)
    assert not upper_bound(learned, config, Diagonal(), objective).requires_grad


@pytest.mark.parametrize("objective", [*TIGHT, SumRate(), RadarSNR(), WeightedSNR()])
def test_with_no_signal_the_bound_is_zero(objective):
    channels = Channels(np.ones((4, 2)), np.zeros((2, 4)), ris_targets=np.zeros((1, 4)))
    assert upper_bound(channels, Configuration(np.eye(4), np.eye(2) / 2), Diagonal(), objective) == 0


def test_bad_arguments_are_refused_by_name():
    channels, config = Channels(np.ones((4, 2)), np.ones((2, 4))), Configuration(np.eye(4), np.eye(2) / 2)
    for arguments, cause in [
        ((config, channels, Diagonal(), MaxMinSINR()), "channels"),
        ((channels, Configuration(np.eye(3), np.eye(2)), Diagonal(), MaxMinSINR()), "3 elements"),
        ((channels, config, MaxMinSINR(), Diagonal()), "architecture"),
        ((channels, config, GroupConnected(3), MaxMinSINR()), "3"),
        ((channels, config, Diagonal(), RadarSNR()), "needs targets"),
    ]:
        with pytest.raises(InputError, match=cause):
            upper_bound(*arguments)
