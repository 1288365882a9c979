from dataclasses import replace

import numpy as np
import pytest
import torch

from isacsim import (
    Alternating,
    BandConnected,
    Channels,
    Configuration,
    CustomObjective,
    Diagonal,
    Dipole,
    FullyConnected,
    GroupConnected,
    InputError,
    MaxMinSINR,
    PenaltyAlternating,
    RadarSNR,
    Rician,
    Stop,
    SumRate,
    TreeConnected,
    Users,
    ValidityWarning,
    Varactor,
    WeightedSNR,
    WeightedSNRdB,
    outcome,
)
from isacsim.control.realisation import ideal_channels, realised
from isacsim.control.verify import first_fault
from tests import slow_circuits
from tests.draws import fixed_precoder, gaussian
from tests.hardware import close_dipoles, draws_of, four_dipoles, from_impedances, passive_matrix, shadowed
from tests.scenes import db

PART = Varactor()


def designed_db(channels, architecture, objective=None, controller=None):
    objective = objective or WeightedSNRdB()
    config = (controller or Alternating())(channels, architecture, objective)
    assert first_fault(channels, architecture, config) is None
    return db(objective(channels, config))


@pytest.mark.parametrize(
    ("architecture", "best"), [(FullyConnected(), 11.1816), (TreeConnected(), 11.1816), (Diagonal(), 8.9055)]
)
def test_four_coupled_dipoles_reach_their_known_optima(architecture, best):
    assert designed_db(from_impedances(*four_dipoles()), architecture, WeightedSNR(0)) == pytest.approx(
        db(best), abs=1e-3
    )


def test_ignoring_the_mutual_terms_of_four_dipoles_costs_its_known_amount():
    z_ii, z_it, z_ri = four_dipoles()
    truth, alone = (from_impedances(z, z_it, z_ri)[None] for z in (z_ii, np.diag(np.diag(z_ii))))
    config = realised(alone, Diagonal(), Alternating()(ideal_channels(alone), Diagonal(), WeightedSNR(0)))
    assert float(outcome(truth, config).snr_c) == pytest.approx(6.6288, abs=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_coupled_fully_connected_surface_reaches_the_closed_form(seed):
    rng, s = np.random.default_rng(seed), close_dipoles(1, shape=(17, 1)).ris_ris[0].numpy()
    z_ii, z_it, z_ri = 50 * np.linalg.solve(np.eye(17) - s, np.eye(17) + s), gaussian(rng, 17, 1), gaussian(rng, 1, 17)
    conductance = np.linalg.inv(z_ii.real) / 200
    gains = abs(z_ri @ conductance @ z_ri.conj().T) * abs(z_it.conj().T @ conductance @ z_it)
    bound = (abs(z_ri @ conductance @ z_it) + np.sqrt(gains)).item() ** 2
    assert designed_db(from_impedances(z_ii, z_it, z_ri), FullyConnected(), WeightedSNR(0)) == pytest.approx(
        db(bound), abs=1e-3
    )


@pytest.mark.parametrize(
    "architecture",
    [
        Diagonal(component=PART),
        GroupConnected(3, component=PART),
        TreeConnected(PART),
        BandConnected(2, PART),
        FullyConnected(component=PART),
    ],
    ids=lambda a: type(a).__name__,
)
def test_a_varactor_design_is_its_circuit_and_matches_a_slow_search(architecture):
    channels = draws_of(shadowed((3, 2)))
    config = Alternating()(channels, architecture, WeightedSNRdB())
    capacitance, problem = (
        config.capacitance_matrix()[0].numpy(),
        slow_circuits.CircuitProblem(channels[0], architecture, 0.5),
    )
    exists = np.zeros((6, 6), bool)
    exists[problem.i, problem.j] = exists[problem.j, problem.i] = True
    assert ((capacitance >= 0.35e-12) & (capacitance <= 3.2e-12) == exists).all()
    assert not capacitance[~exists].any()
    assert exists[np.triu_indices(6)].sum() == architecture.components(6)
    np.testing.assert_allclose(
        config.scattering_matrix()[0], slow_circuits.scattering(PART, capacitance, 2.4e9), atol=1e-10
    )
    assert db(WeightedSNRdB()(channels, config))[0] > problem.searched(9) - 0.1


@pytest.mark.parametrize("architecture", [Diagonal(), Diagonal(component=PART)], ids=["ideal", "varactors"])
def test_a_coupled_diagonal_design_matches_a_slow_search(architecture):
    channels = close_dipoles(1, shape=(7, 1))
    assert (
        designed_db(channels, architecture)[0]
        > slow_circuits.CircuitProblem(channels[0], architecture, 0.5).searched(9) - 0.05
    )


@pytest.mark.parametrize("architecture", [Diagonal(), GroupConnected(3), TreeConnected(), FullyConnected()], ids=repr)
def test_lossless_parts_of_a_wide_range_match_ideal_ones(architecture):
    channels, part = draws_of(shadowed((6, 3)), 3), Varactor(0, (1e-4, 1e6), 0.005, 0.001)
    gaps = designed_db(channels, architecture) - designed_db(channels, replace(architecture, component=part))
    assert abs(gaps).max() < 0.05


def test_a_fair_design_under_tight_coupling_is_no_worse_than_zero_forcing_on_its_own_surface():
    scene = shadowed((8, 4), 0.25, Dipole(0.24, 1), propagation=Rician(10), antennas=4)
    channels = draws_of(replace(scene, users=Users([(19, -2, 1.5), (22, 0, 1.5), (25, 2, 1.5)])), 2)[1]
    found = outcome(channels, Alternating(max_iterations=60)(channels, Diagonal(), MaxMinSINR()))
    gains = np.linalg.svd(found.to_users.numpy(), compute_uv=False) ** 2 * channels.power_w / channels.user_noise_w
    assert found.sinr.min() > 1 / (1 / gains).sum() > 10


def test_loss_costs_most_where_there_are_most_components():
    rng = np.random.default_rng(0)
    channels = Channels(gaussian(rng, 6, 32, 1) / 1e3, gaussian(rng, 6, 1, 32) / 1e3, carrier_hz=2.4e9)
    ideal = designed_db(channels, Diagonal()).mean()

    def gains(resistance):
        sizes = (1, 8, 32)
        return [
            designed_db(channels, GroupConnected(size, component=Varactor(resistance))).mean() - ideal for size in sizes
        ]

    (diagonal, groups, full), (lossy_diagonal, lossy_groups, lossy_full) = gains(0), gains(5)
    assert diagonal < 0 < groups < full
    assert lossy_groups > max(lossy_diagonal, lossy_full)
    assert full - lossy_full > groups - lossy_groups > diagonal - lossy_diagonal > 0


@pytest.mark.parametrize(
    ("objective", "precoder", "architecture"),
    [
        (SumRate(-60, True), "optimal", Diagonal(component=PART)),
        (SumRate(), "rzf", TreeConnected(PART)),
        (MaxMinSINR(), "optimal", Diagonal()),
        (MaxMinSINR(), "fixed", FullyConnected(component=PART)),
        (RadarSNR(5), "optimal", Diagonal(component=PART)),
        (CustomObjective(lambda o: o.rate[..., 0] + 2 * o.rate[..., 1]), "optimal", Diagonal(component=PART)),
        (WeightedSNR(0.2), "optimal", GroupConnected(5, bits=2)),
        (SumRate(), "optimal", Diagonal(2)),
    ],
    ids=lambda x: x if isinstance(x, str) else type(x).__name__,
)
def test_knowing_the_hardware_never_loses_to_ignoring_it(objective, precoder, architecture):
    channels = close_dipoles(1)
    controller = Alternating(fixed_precoder(3, 2) if precoder == "fixed" else precoder, 60)
    aware, blind = controller(channels, architecture, objective), replace(channels, ris_ris=None)
    unaware = realised(blind, architecture, controller(blind, architecture.ideal, objective))
    assert first_fault(channels, architecture, aware) is first_fault(channels, architecture, unaware) is None
    assert objective.floor_met(outcome(channels, aware)).all()
    is_rival = objective.floor_met(outcome(channels, unaware))
    assert (objective(channels, aware) >= objective(channels, unaware) * is_rival).all()


def test_coupled_designs_keep_their_order_whether_or_not_the_coupling_is_reciprocal():
    rng = np.random.default_rng(1)
    for reciprocal in (True, False):
        channels = replace(draws_of(shadowed((4, 1))), ris_ris=passive_matrix(rng, 2, 4, reciprocal=reciprocal))
        levels = [
            designed_db(channels, a)
            for a in (Diagonal(2), Diagonal(), GroupConnected(2), TreeConnected(), FullyConnected())
        ]
        assert np.diff(levels, axis=0).min() > -0.02


def test_coupled_phases_of_one_bit_are_the_best_of_all():
    channels = replace(close_dipoles(3, antennas=1), ris_targets=None, dfbs_targets=None, reflectivity=1)
    every = np.pi * (np.arange(32)[:, None] >> np.arange(5) & 1)
    best = outcome(
        channels, Configuration.from_phases(every[:, None], np.full((1, 1), channels.power_w**0.5))
    ).snr_c.amax(0)
    np.testing.assert_allclose(designed_db(channels, Diagonal(1), WeightedSNR(0)), db(best), atol=1e-6)


def test_a_varactor_design_keeps_to_previous_and_does_not_depend_on_its_batch():
    channels, architecture, objective = (
        draws_of(shadowed((3, 2)), 4),
        GroupConnected(2, component=PART),
        WeightedSNRdB(),
    )
    best = Alternating()(channels, architecture, objective)
    for previous in (best, Configuration(best.scattering_matrix(), best.precoder)):
        again = Alternating(max_iterations=1)(channels, architecture, objective, previous)
        assert (objective(channels, again) >= objective(channels, best) * (1 - 1e-9)).all()
    alone = Alternating()(channels[2], architecture, objective)
    torch.testing.assert_close(objective(channels[2], alone), objective(channels, best)[2], rtol=2e-4, atol=0)


def test_hardware_that_a_controller_cannot_design_for_is_named():
    channels, objective = draws_of(shadowed(), 1), WeightedSNRdB()
    with pytest.raises(InputError, match="needs the carrier"):
        Alternating()(replace(channels, carrier_hz=None), Diagonal(component=PART), objective)
    for given, architecture in ((channels, Diagonal(component=PART)), (close_dipoles(1), Diagonal())):
        with pytest.raises(InputError, match="ideal_hardware=True"):
            PenaltyAlternating()(given, architecture, objective)
    with pytest.warns(ValidityWarning, match="resonates from 1.09 to 3.29 GHz.*28 GHz"):
        config = Alternating()(replace(channels, carrier_hz=28e9), Diagonal(component=PART), objective)
    assert config.stop == Stop.CONVERGED
