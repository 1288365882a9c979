"""Designs for two-sided, several, measured and active surfaces."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch

from benchmarks.surfaces import KINDS, STATES
from isacsim import (
    OFDM,
    Alternating,
    Amplifier,
    BandConnected,
    Channels,
    CustomObjective,
    Diagonal,
    FullyConnected,
    GroupConnected,
    InputError,
    MaxMinSINR,
    RadarSNR,
    RandomSurface,
    Rician,
    States,
    Stop,
    SumRate,
    Varactor,
    WeightedSNR,
    WeightedSNRdB,
    best_precoder,
    outcome,
    upper_bound,
)
from isacsim.control.manifolds.bounces import Bounces
from isacsim.control.manifolds.gains import Gains
from isacsim.control.verify import first_fault
from isacsim.surface.several import arranged
from tests.draws import fixed_precoder, gaussian, random_channels
from tests.hardware import draws_of, passive_matrix
from tests.problems import assert_gradient_matches_finite_differences, point_at, posed
from tests.scenes import db
from tests.slow_circuits import scattering
from tests.slow_surfaces import corner, every_setting, slow_search, street, two_sites

ACTIVE, FULL = Diagonal(component=Amplifier(50)), FullyConnected()


def level_db(channels, architecture, objective, controller=None):
    config = (controller or Alternating())(channels, architecture, objective)
    assert first_fault(channels, arranged(architecture, channels.surface_ports), config) is None
    return db(objective(channels, config))


def radiated_w(channels, config, noise_w):
    phi, precoder = config.scattering_matrix().numpy(), config.precoder.numpy()
    phi = phi if channels.offsets_hz is None else phi[:, None]
    parts = (precoder, phi @ channels.dfbs_ris.numpy() @ precoder, phi * math.sqrt(noise_w))
    return sum((abs(part) ** 2).reshape(len(part), -1).sum(1) for part in parts)


def strongly_linked(norm=0.6, draws=2):
    rng = np.random.default_rng(5)
    between = gaussian(rng, draws, 4, 4)
    between *= norm / np.linalg.norm(between, 2, (1, 2), keepdims=True)
    coupling = np.block([[0 * between, between.swapaxes(1, 2)], [between, 0 * between]])
    return replace(random_channels(rng, 8, 3, 2, 1, (draws,)), ris_ris=coupling, surface_ports=(4, 4))


@pytest.mark.parametrize(
    ("kind", "k_db", "is_fair"),
    [
        ("two sides, coupled phases", 10, True),
        ("two sites, one of each", 10, True),
        ("corner, diagonal", -math.inf, False),
        ("corner, fully connected", -math.inf, True),
        ("unit cell", -math.inf, False),
        ("repeater, 70 dB", -math.inf, True),
        ("active, 30 dB", 10, False),
    ],
)
def test_a_design_is_as_good_as_a_slow_search(kind, k_db, is_fair):
    scene_of, architecture, searched = KINDS[kind]
    channels = draws_of(scene_of(k_db=k_db))
    best_db = slow_search(channels, is_fair=is_fair, **searched | {"starts": 8}, steps=200)
    gaps = best_db - level_db(channels, architecture, MaxMinSINR() if is_fair else WeightedSNRdB())
    assert gaps.clip(0).mean() < 0.1
    assert gaps.max() > -0.5


@pytest.mark.parametrize(("architecture", "size"), [(Diagonal(), 1), (FULL, 4)], ids=repr)
def test_surfaces_that_return_much_to_each_other_are_designed_for_that(architecture, size):
    channels = strongly_linked()
    best_db = slow_search(channels, [size, size], is_fair=False, starts=12, steps=200)
    assert (best_db - level_db(channels, architecture, WeightedSNRdB())).clip(0).mean() < 0.1


@pytest.mark.parametrize("objective", [WeightedSNR(), MaxMinSINR()], ids=repr)
@pytest.mark.parametrize("case", ["near line of sight", "Rayleigh", "coupled"])
def test_measured_states_are_as_good_as_trying_every_setting(case, objective):
    channels, values = draws_of(street((4, 2), 10 if "sight" in case else -math.inf), 8), STATES["two states"]
    if case == "coupled":
        channels = replace(channels, ris_ris=passive_matrix(np.random.default_rng(0), 8, norm=0.7))
    gaps = every_setting(channels, values, objective == MaxMinSINR())
    gaps -= level_db(channels, Diagonal(component=States(values)), objective)
    assert gaps.mean() < 0.02
    assert gaps.min() > -1e-3


def test_a_single_state_is_a_fixed_reflector():
    channels = draws_of(street((3, 1)))
    config = Alternating()(channels, Diagonal(component=States([0.8j])), SumRate())
    np.testing.assert_allclose(config.scattering_matrix(), np.tile(0.8j * np.eye(3), (2, 1, 1)))


@pytest.mark.parametrize("objective", [WeightedSNRdB(), SumRate(10), MaxMinSINR()], ids=repr)
@pytest.mark.parametrize("manifold", ["gains", "coupled gains", "bounces"])
def test_a_new_manifolds_gradient_matches_finite_differences(manifold, objective):
    channels, topology = strongly_linked(0.05), Diagonal(component=Amplifier(10, 10)).topology(8)
    channels = replace(channels, ris_ris=None, surface_ports=()) if manifold == "gains" else channels
    angles = torch.tensor(np.random.default_rng(0).normal(size=(2, 3, 2, 8)))
    if manifold == "bounces":
        problem = posed(channels, objective, manifold=lambda x: Bounces(x.incoming, x.outgoing, x.coupling))
        surface = torch.exp(1j * angles[:, :, 0])
    else:
        problem, surface = posed(channels, objective, manifold=lambda x: Gains.of(x, topology, None)), angles
    assert_gradient_matches_finite_differences(problem, point_at(problem, surface))


@pytest.mark.parametrize("band", [None, OFDM(20e6, 4)])
@pytest.mark.parametrize(
    "controller",
    [Alternating(), Alternating("rzf"), Alternating(fixed_precoder(4, 2) * 10**0.3), RandomSurface()],
    ids=["optimal", "rzf", "fixed", "random"],
)
def test_the_dfbs_and_the_amplifiers_share_the_whole_budget(controller, band):
    amplifier = Amplifier(60)
    channels = draws_of(replace(street((3, 1), band=band), propagation=Rician(5)))
    config = controller(channels, Diagonal(component=amplifier), MaxMinSINR())
    np.testing.assert_allclose(radiated_w(channels, config, amplifier.noise_w), channels.power_w, rtol=1e-6)
    assert (config.precoder.abs().square().flatten(1).sum(1) < 0.995 * channels.power_w).all()


def test_amplifiers_whose_own_noise_would_pass_the_budget_are_turned_down():
    channels, amplifier = replace(draws_of(street((3, 1))), power_w=1e-6), Amplifier(100, -60)
    config = Alternating()(channels, Diagonal(component=amplifier), WeightedSNR(0))
    np.testing.assert_allclose(radiated_w(channels, config, amplifier.noise_w), 1e-6, rtol=1e-6)


@pytest.mark.parametrize(
    ("scene", "architecture"), [(street((4, 1)), ACTIVE), (corner(), FULL), (two_sites(), [FULL, Diagonal(2)])]
)
def test_floors_hold_on_the_true_channels_and_bounds_hold_over_the_design(scene, architecture):
    channels = draws_of(scene, 3)
    floor_db = float(level_db(channels, architecture, MaxMinSINR()).min()) - 3
    config = Alternating()(channels, architecture, RadarSNR(floor_db))
    assert (config.stop != Stop.FLOOR_NOT_MET).all()
    assert (db(outcome(channels, config).sinr) > floor_db - 0.005).all()
    objective = WeightedSNRdB()
    config = Alternating()(channels[0], architecture, objective)
    assert objective(channels[0], config) <= upper_bound(channels[0], config, architecture, objective) < math.inf


@pytest.mark.parametrize(("scene", "architecture"), [(street((4, 2)), ACTIVE), (corner(k_db=0), [FULL, Diagonal()])])
def test_a_design_never_ends_below_the_previous_one_or_depends_on_its_batch(scene, architecture):
    channels, objective = draws_of(scene, 3), MaxMinSINR()
    good = Alternating()(channels, architecture, objective)
    brief = Alternating(max_iterations=1)(channels, architecture, objective, good)
    assert (db(objective(channels, brief) / objective(channels, good)) > -0.005).all()
    np.testing.assert_allclose(
        level_db(channels[1], architecture, objective), db(objective(channels, good))[1], atol=1e-3
    )
    again = best_precoder(channels, good, objective)
    np.testing.assert_allclose(db(objective(channels, again)), db(objective(channels, good)), atol=0.005)


def test_connected_surfaces_never_end_below_diagonal_ones():
    channels, objective = draws_of(corner(k_db=-math.inf), 4), SumRate()
    diagonal = level_db(channels, Diagonal(), objective)
    for architecture in (GroupConnected(2), [BandConnected(1), Diagonal()]):
        assert (level_db(channels, architecture, objective) > diagonal - 1e-3).all()


def test_varactors_on_one_of_several_surfaces_follow_the_frequency():
    channels, part = draws_of(two_sites((2, 1), band=OFDM(400e6, 3)), 1)[0], Varactor()
    config = Alternating()(channels, [Diagonal(), FullyConnected(component=part)], WeightedSNR(0))
    farads, phi = config.capacitance_matrix().numpy(), config.scattering_matrix().numpy().copy()
    assert not farads[:2].any()
    for n, offset_hz in enumerate(channels.offsets_hz.tolist()):
        phi[2:, 2:] = scattering(part, farads[2:, 2:], 2.4e9 + offset_hz)
        g, h, f, s = (
            x[n].numpy() for x in (channels.dfbs_ris, channels.ris_users, channels.dfbs_users, channels.ris_ris)
        )
        expected = f + h @ np.linalg.solve(np.eye(4) - phi @ s, phi @ g)
        np.testing.assert_allclose(outcome(channels, config).to_users[n], expected, rtol=1e-8)


def test_a_custom_objective_works_on_an_active_surface_unless_it_would_leave_out_the_noise():
    channels = draws_of(street((4, 1)))
    own, built_in = CustomObjective(lambda found: found.sinr), MaxMinSINR()
    np.testing.assert_allclose(level_db(channels, ACTIVE, own), level_db(channels, ACTIVE, built_in), atol=0.03)
    raw = CustomObjective(lambda found: (found.to_users @ found.unit_precoder).abs().sum((-2, -1)))
    for controller in (Alternating(), RandomSurface()):
        with pytest.raises(InputError, match="reads `to_users`, which leaves out the noise and the power of an Ampl"):
            controller(channels, ACTIVE, raw)


@pytest.mark.parametrize(
    ("architecture", "norm", "words"),
    [
        (Diagonal(component=Amplifier(20)), 0.11, "loop of amplifiers could oscillate: a wave can gain 0.828 dB"),
        ([Diagonal(component=Amplifier(40)), Diagonal()], 0.11, "loop of amplifiers could oscillate"),
        (Diagonal(), 1 + 1e-9, "loop of surfaces could oscillate"),
        ([ACTIVE, FULL], 0.001, "one with an Amplifier cannot join FullyConnected"),
    ],
)
def test_a_loop_that_could_oscillate_is_refused(architecture, norm, words):
    with pytest.raises(InputError, match=words):
        Alternating()(strongly_linked(norm), architecture, WeightedSNR())


def test_a_loop_just_short_of_oscillation_is_designed():
    channels = strongly_linked(0.09)
    assert np.isfinite(level_db(channels, [Diagonal(component=Amplifier(40, 0)), Diagonal()], WeightedSNR())).all()
    with pytest.raises(InputError, match="amplifiers could oscillate"):
        Alternating()(replace(channels, surface_ports=()), Diagonal(component=Amplifier(21)), WeightedSNR())


def test_single_precision_channels_give_single_precision_designs():
    exact = draws_of(two_sites((2, 1)))
    links = {name: getattr(exact, name).to(torch.complex64) for name in ("dfbs_ris", "ris_users", "ris_ris")}
    channels = Channels(**links, surface_ports=(2, 2))
    for architecture in (Diagonal(component=Amplifier()), [FULL, Diagonal(component=States([1, -1]))]):
        config = Alternating()(channels, architecture, SumRate())
        assert (config.precoder.dtype, config.scattering_matrix().dtype) == (torch.complex64,) * 2
        assert (SumRate()(channels, config) > 0).all()
