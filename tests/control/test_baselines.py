"""A random surface, the best precoder for a given one, and what a run tells a user's controller."""

import functools
from dataclasses import replace

import numpy as np
import pytest
import torch
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from isacsim import (
    OFDM,
    Alternating,
    BandConnected,
    Channels,
    Configuration,
    CustomObjective,
    Deployment,
    Diagonal,
    Dipole,
    EntryPhases,
    FullyConnected,
    GroupConnected,
    InputError,
    Knowledge,
    MaxMinSINR,
    RadarSNR,
    RandomSurface,
    Scenario,
    Stop,
    SumRate,
    TreeConnected,
    Varactor,
    WeightedSNR,
    WeightedSNRdB,
    best_precoder,
    draw_channels,
    iterate,
    outcome,
    simulate,
    snr,
)
from isacsim.control.verify import first_fault
from isacsim.surface.settings import Settings
from tests.control.test_duality import best_sinr
from tests.draws import gaussian, shadowed_draws
from tests.hardware import draws_of, shadowed
from tests.scenes import db, small

ARCHITECTURES = [
    Diagonal(),
    Diagonal(2),
    Diagonal(component=Varactor()),
    GroupConnected(2),
    GroupConnected(3, bits=1),
    FullyConnected(),
    FullyConnected(3),
    FullyConnected(component=Varactor()),
    TreeConnected(),
    BandConnected(2, Varactor()),
    EntryPhases(),
    EntryPhases(4, passive=False),
]
OBJECTIVES = [
    WeightedSNRdB(),
    WeightedSNR(),
    SumRate(-70),
    MaxMinSINR(),
    RadarSNR(0),
    CustomObjective(lambda x: x.rate),
]


@pytest.mark.parametrize("elements", [16, 64])
def test_a_random_surface_gains_l_and_a_designed_one_l_squared(elements):
    rng, draws = np.random.default_rng(0), 3000
    channels = Channels(gaussian(rng, draws, elements, 1), gaussian(rng, draws, 1, elements), user_noise_w=1)
    for architecture in (Diagonal(), GroupConnected(4)):
        gains = snr(channels, RandomSurface()(channels, architecture, WeightedSNR(0)))[0].numpy()
        assert abs(gains.mean() - elements) < 3 * stats.sem(gains) < 0.07 * elements
    designed = snr(channels, Alternating()(channels, Diagonal(), WeightedSNR(0)))[0].numpy()
    assert abs(designed.mean() - elements - elements * (elements - 1) * np.pi**2 / 16) < 3 * stats.sem(designed)


def test_random_phases_and_levels_are_uniform_and_random_blocks_are_those_of_the_circular_orthogonal_ensemble():
    channels = Channels(np.ones((2000, 4, 1)), np.ones((1, 4)), user_noise_w=1)
    phi = {
        x: RandomSurface()(channels, x, WeightedSNR(0)).scattering_matrix().numpy()
        for x in ARCHITECTURES[:2] + ARCHITECTURES[5:6]
    }
    phases, levels = (np.angle(np.diagonal(phi[x], 0, 1, 2)).ravel() for x in ARCHITECTURES[:2])
    assert stats.kstest(phases, stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01
    assert stats.chisquare(np.bincount(np.round(levels / (np.pi / 2)).astype(int) % 4)).pvalue > 0.01
    np.testing.assert_allclose((abs(phi[FullyConnected()]) ** 2).mean(0), (1 + np.eye(4)) / 5, rtol=0.08)


@pytest.mark.parametrize("architecture", ARCHITECTURES, ids=repr)
@given(st.lists(st.sampled_from([-1.0, 0.0, 1.0]) | st.floats(-1, 1), min_size=21, max_size=21))
def test_every_setting_is_one_that_the_hardware_can_take(architecture, numbers):
    settings, channels = Settings(architecture, 6, 2.4e9), Channels(np.ones((6, 1)), np.ones((1, 6)), carrier_hz=2.4e9)
    assert settings.count == architecture.components(6)
    scattering = settings.scattering(torch.tensor(numbers[: settings.count], dtype=torch.float64))
    assert first_fault(channels, architecture, Configuration(scattering, [[1]])) is None


@pytest.mark.filterwarnings("ignore::isacsim.ValidityWarning")
@pytest.mark.parametrize("objective", OBJECTIVES, ids=lambda x: type(x).__name__)
@pytest.mark.parametrize("changes", [{}, {"band": OFDM(20e6, 2), "element": Dipole()}], ids=["plain", "coupled band"])
def test_a_random_surface_runs_on_every_architecture(objective, changes):
    some = ARCHITECTURES if objective == OBJECTIVES[0] else ARCHITECTURES[OBJECTIVES.index(objective) :: 6]
    deployments = {repr(x): Deployment(RandomSurface(), architecture=x) for x in some}
    deployments["none"] = Deployment(RandomSurface("rzf"), has_surface=False)
    result = simulate(Scenario(shadowed((3, 2), **changes), deployments, objective, frames=1, trials=2))
    assert (result["objective"][:-1] > 0).all()
    assert (result["objective"] <= result["objective_bound"] * (1 + 1e-9)).all()


def test_a_random_baseline_follows_the_seed_and_nothing_else():
    scenario = small(deployments={"random": Deployment(RandomSurface(), architecture=Diagonal())}, frames=3, trials=3)
    whole = simulate(scenario)
    xr.testing.assert_allclose(whole, simulate(scenario, chunk=1, workers=2))
    xr.testing.assert_allclose(whole.isel(trial=[0]), simulate(replace(scenario, trials=1)))
    phases = [
        [x.configuration.scattering_matrix()[0, 0].angle() for x in iterate(replace(scenario, seed=n))] for n in (0, 1)
    ]
    assert len(np.unique(phases)) == 18


def test_the_best_precoder_for_a_given_surface_is_the_closed_form():
    channels, rng = shadowed_draws(3), np.random.default_rng(0)
    phi = np.eye(32) * np.exp(2j * np.pi * rng.random(32))
    scaled = (channels.dfbs_users + channels.ris_users @ torch.tensor(phi) @ channels.dfbs_ris).numpy()
    scaled *= np.sqrt(channels.power_w / channels.user_noise_w)
    for objective, best in (
        (WeightedSNR(0), np.linalg.norm(scaled, 2, (1, 2)) ** 2),
        (MaxMinSINR(), list(map(best_sinr, scaled))),
    ):
        config = best_precoder(channels, phi, objective)
        np.testing.assert_array_equal(config.scattering_matrix()[2], phi)
        np.testing.assert_allclose(objective(channels, config), best, rtol=1e-4)
    assert (best_precoder(channels, phi, RadarSNR(90)).stop == Stop.FLOOR_NOT_MET).all()
    assert best_precoder(channels[0], np.stack([phi, -phi]), SumRate()).batch_shape == (2,)


@pytest.mark.parametrize("objective", OBJECTIVES[:5], ids=lambda x: type(x).__name__)
def test_the_best_precoder_for_a_designed_surface_is_as_good_as_the_designs_own(objective):
    channels = draws_of(shadowed((4, 2), element=Dipole(), band=OFDM(100e6, 4)), 2)
    design = Alternating()(channels, Diagonal(component=Varactor()), objective)
    again = best_precoder(channels, design, objective)
    torch.testing.assert_close(outcome(channels, again).to_users, outcome(channels, design).to_users)
    assert db(objective(channels, again) / objective(channels, design)).min() > -0.05


@pytest.mark.parametrize(
    ("phi", "cause"), [(np.eye(31), "31 elements"), (np.ones(32), "from_phases"), (np.full((32, 32), np.nan), "NaN")]
)
def test_a_bad_surface_is_refused(phi, cause):
    with pytest.raises(InputError, match=cause):
        best_precoder(shadowed_draws(1), phi, MaxMinSINR())


def noisy(channels, architecture, objective, trials, frame, rngs):
    """Its power tells the trial and the frame."""
    phases = np.stack([rng.uniform(0, 6, channels.elements) for rng in rngs])
    amplitudes = 0.1 * np.array(trials) + 0.01 * frame + 0.1
    return Configuration.from_phases(phases, amplitudes[:, None, None] * np.eye(channels.antennas, 1))


def test_a_controller_learns_its_trials_and_frame_and_its_draws_survive_chunks_workers_and_resume(tmp_path):
    scenario = small(deployments={"mine": Deployment(noisy, architecture=Diagonal())}, frames=3, trials=4)
    for frame in iterate(scenario):
        assert frame.configuration.precoder.norm() == pytest.approx(0.1 * frame.trial + 0.01 * frame.frame + 0.1)
    whole = simulate(scenario)
    xr.testing.assert_allclose(whole, simulate(scenario, chunk=2, workers=2))
    simulate(replace(scenario, trials=2), chunk=3, checkpoints=tmp_path)
    xr.testing.assert_allclose(whole, simulate(scenario, chunk=3, checkpoints=tmp_path))


def test_a_controller_with_such_arguments_of_its_own_keeps_them():
    seen = []

    def released(channels, architecture, objective, previous=None, frame="mine", *, rngs, **others):
        seen.append((frame, rngs, others))
        return Alternating()(channels, architecture, objective)

    simulate(small(deployments={"mine": Deployment(functools.partial(released, rngs=7))}, frames=1))
    assert seen == [("mine", 7, {})]


def test_drawn_channels_are_those_of_the_run_and_nothing_is_designed(monkeypatch):
    other = replace(small().scene.ris, shape=(2, 1), element=Dipole())
    scenario = small(deployments={"none": None, "own": Diagonal(), "other": other}, knowledge=Knowledge(nmse_db=-5))
    frames = list(iterate(scenario))
    monkeypatch.setattr(Alternating, "designs", None)
    monkeypatch.setattr("isacsim.engine.training._ENTRIES_AT_ONCE", 1)
    drawn = {
        "own": draw_channels(scenario),
        "none": draw_channels(scenario, "none"),
        "other": draw_channels(scenario, "Other"),
    }
    for frame in frames:
        found = drawn[frame.deployment][frame.trial, frame.frame]
        for name in ("dfbs_ris", "ris_users", "dfbs_users", "ris_targets", "dfbs_targets", "reflectivity", "ris_ris"):
            torch.testing.assert_close(getattr(found, name), getattr(frame.channels, name), rtol=1e-12, atol=0)
    assert drawn["other"].ris_ris.stride()[:2] == (0, 0)
    with pytest.raises(InputError, match="use 'none', 'own' or 'other'"):
        draw_channels(scenario, "missing")
    with pytest.raises(InputError, match="past the limit"):
        draw_channels(replace(scenario, trials=10**6, frames=6))
