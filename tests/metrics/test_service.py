import dataclasses

import numpy as np
import pytest
import torch
from scipy import stats

import isacsim
from isacsim import (
    BDRIS,
    Alternating,
    Channels,
    Configuration,
    Detector,
    Diagonal,
    FreeSpace,
    FullyConnected,
    InputError,
    Rician,
    SumRate,
    Target,
    iterate,
    received_signals,
    simulate,
    sinr,
    snr,
)
from tests.draws import gaussian, random_channels
from tests.scenes import small, street

SAMPLES = 200_000


def any_configuration(rng, elements, antennas, streams, scale=0.3):
    return Configuration.from_phases(rng.uniform(0, 7, elements), scale * gaussian(rng, antennas, streams))


@pytest.mark.parametrize("targets", [0, 1, 3])
def test_sampled_signals_have_the_snrs_and_sinrs_of_the_formulas(targets):
    rng = np.random.default_rng(0)
    channels, config = random_channels(rng, 5, 3, 2, targets), any_configuration(rng, 5, 3, 3)
    y_c, y_r, symbols = (x.numpy() for x in received_signals(channels, config, SAMPLES, seed=1))
    measured = np.mean(abs(y_c) ** 2, 1).sum() / 0.3 - 2, np.mean(abs(y_r) ** 2, 1).sum() / 5 - 3
    np.testing.assert_allclose(measured, snr(channels, config), rtol=0.01, atol=0.02)
    gain = np.mean(y_c * symbols[:2].conj(), 1)
    rest = np.mean(abs(y_c - gain[:, None] * symbols[:2]) ** 2, 1)
    np.testing.assert_allclose(abs(gain) ** 2 / rest, sinr(channels, config), rtol=0.03)


def test_a_seed_fixes_the_signals_and_each_item_has_its_own():
    rng = np.random.default_rng(0)
    one, config = random_channels(rng, 5, 3, 2, 1), any_configuration(rng, 5, 3, 2)
    channels = dataclasses.replace(one, reflectivity=np.ones((2, 1)))
    with torch.device("meta"):
        first, again, other = (received_signals(channels, config, 4, seed).y_r for seed in (1, 1, 2))
    assert torch.equal(first, again)
    assert not torch.equal(first, other)
    assert not torch.equal(first[0], first[1])
    with pytest.raises(InputError, match="limit"):
        received_signals(channels, config, 10**8)


def test_a_single_beam_goes_to_the_user_who_hears_it_best():
    channels = Channels(np.zeros((0, 1)), np.zeros((3, 0)), [[1], [3], [2]], user_noise_w=1)
    assert sinr(channels, Configuration(np.zeros((0, 0)), [[1]])).tolist() == [0, 9, 0]


@pytest.mark.parametrize("swerling", [0, 1])
@pytest.mark.parametrize("strength", [0, 0.4, 1])
def test_a_matched_filter_on_sampled_echoes_detects_as_predicted(swerling, strength):
    rng, trials, detector = np.random.default_rng(2), 40_000, Detector(0.01, 8, swerling)
    one, config = random_channels(rng, 4, 2, 1, 1), any_configuration(rng, 4, 2, 1)
    one = dataclasses.replace(one, reflectivity=one.reflectivity * strength / snr(one, config)[1].sqrt())
    fading = gaussian(rng, trials, 1) if swerling else np.exp(1j * rng.uniform(0, 7, (trials, 1)))
    _, y_r, symbols = received_signals(
        dataclasses.replace(one, reflectivity=one.reflectivity.numpy() * fading), config, 8
    )
    u = one.dfbs_targets + one.ris_targets @ config.scattering_matrix() @ one.dfbs_ris
    template = u.T @ u @ config.precoder @ symbols
    statistic = (template.conj() * y_r).sum((1, 2)).abs() ** 2 / (template.abs() ** 2).sum((1, 2)) / one.radar_noise_w
    detections = int((statistic > -np.log(0.01)).sum())
    assert stats.binomtest(detections, trials, float(detector.probability(strength**2))).pvalue > 0.002


def test_detection_rises_from_the_false_alarm_rate_to_one():
    found = Detector(1e-12, 1).probability([0, 1e-30, 1, 30, 1e3, 1e30])
    np.testing.assert_allclose(found[[0, 1, 4, 5]], [1e-12, 1e-12, 1, 1], rtol=1e-3)
    np.testing.assert_allclose(found[2:4], stats.ncx2.sf(-2 * np.log(1e-12), 2, [2, 60]), rtol=1e-6)


def fisher_bound(frame, scene, target, samples):
    """From autograd on the whole mean echo, with the surface's link rebuilt from the geometry."""
    channels, config, k = frame.channels, frame.configuration, 2 * np.pi / scene.wavelength
    run = np.subtract(scene.targets[target].position, scene.ris.position)
    # The surface faces -y, so across is +x and up is +z.
    across, up = (
        (np.indices(scene.ris.shape).reshape(2, -1).T - (np.array(scene.ris.shape) - 1) / 2).T * scene.wavelength / 2
    )
    offsets, distance = torch.as_tensor(np.stack([across, 0 * up, up], -1)), np.linalg.norm(run)
    truth = torch.tensor([np.arctan2(run[0], -run[1]), np.arcsin(run[2] / distance), 1, 0, 1, 0])

    def phases(x):
        direction = torch.stack([x[1].cos() * x[0].sin(), -x[1].cos() * x[0].cos(), x[1].sin()])
        return (
            -k * (distance * direction - offsets).norm(dim=-1)
            if scene.propagation.spherical
            else k * offsets @ direction
        )

    def echo(x):
        a = channels.ris_targets[target] * torch.exp(1j * (phases(x) - phases(truth)))
        u = channels.dfbs_targets[target] + torch.complex(x[2], x[3]) * (
            a @ config.scattering_matrix() @ channels.dfbs_ris
        )
        return torch.view_as_real(
            torch.complex(x[4], x[5]) * channels.reflectivity[target] * torch.outer(u, u @ config.precoder)
        ).flatten()

    jacobian = torch.autograd.functional.jacobian(echo, truth)
    jacobian = jacobian if channels.dfbs_targets[target].any() else jacobian[:, :4]
    return torch.linalg.inv(2 * samples / channels.radar_noise_w * jacobian.T @ jacobian).diagonal()[:2].numpy()


@pytest.mark.parametrize("spherical", [False, True])
def test_the_cramer_rao_bound_matches_a_fisher_matrix_from_autograd(spherical):
    targets = [Target((20, 6, 1.5), rcs_dbsm=10), Target((13, 12.5, 6))]
    scene = street(targets=targets, propagation=Rician(0, spherical=spherical))
    scenario = small(
        scene,
        deployments={"x": FullyConnected()},
        objective=SumRate(),
        frames=1,
        trials=1,
        detector=Detector(samples=5),
    )
    result, (frame,) = simulate(scenario).isel(deployment=0, trial=0, frame=0), iterate(scenario)
    assert frame.channels.dfbs_targets.any(1).tolist() == [False, True]
    for target in range(2):
        found = [result[name][target] for name in ("crb_azimuth", "crb_elevation")]
        np.testing.assert_allclose(found, fisher_bound(frame, scene, target, 5), rtol=1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {"propagation": FreeSpace()},
        {"propagation": FreeSpace(), "blockers": []},
        {"targets": [Target((15, 20, 5))]},
        {"ris": BDRIS((15, 15, 5), (1, 1), (15, 0, 5))},
        {"ris": BDRIS((15, 15, 5), (6, 1), (15, 0, 5))},
    ],
    ids=["rank one", "rank one and a direct echo", "behind", "one element", "a line, off its plane"],
)
def test_angles_that_cannot_be_identified_have_an_infinite_bound(changes):
    result = simulate(small(street(**changes)))
    assert np.isposinf(result.crb_azimuth).all()
    assert np.isposinf(result.crb_elevation).all()


def test_a_line_of_elements_finds_the_azimuth_in_its_own_plane():
    scene = street(ris=BDRIS((15, 15, 5), (6, 1), (15, 0, 5)), targets=[Target((20, 6, 5))])
    result = simulate(small(scene)).sel(deployment="D-RIS")
    assert np.isfinite(result.crb_azimuth).all()
    assert np.isposinf(result.crb_elevation).all()


def test_the_dataset_holds_each_users_and_targets_figures():
    detector = Detector(1e-3, 400, swerling=1)
    scene = street(targets=[Target((20, 6, 1.5)), Target((22, 9, 1.5))])
    scenario = small(
        scene, deployments={"D-RIS": Diagonal()}, controller=Alternating("rzf"), detector=detector, outage_bps_hz=2
    )
    result, frame = simulate(scenario), list(iterate(scenario))[-1]
    np.testing.assert_allclose(result.sinr[-1, -1, -1], sinr(frame.channels, frame.configuration))
    np.testing.assert_allclose(result.sum_rate, np.log2(1 + result.sinr).sum("user"))
    np.testing.assert_allclose(result.outage, (result.sinr < 3).mean("user"))
    np.testing.assert_allclose(result.target_snr.sum("target"), result.snr_r)
    np.testing.assert_allclose(result.detection_probability, 1e-3 ** (1 / (1 + 400 * result.target_snr)))
    assert 0 < result.outage.mean() < 1
    assert "floor_met" not in result


def test_detection_takes_tensors_that_need_a_gradient_and_hides_no_mistake():
    snrs = torch.tensor([0.0, 1.0], dtype=torch.float64, requires_grad=True)
    for given_as in (snrs, list(snrs)):
        np.testing.assert_allclose(Detector(1e-4, 3, 1).probability(given_as), [1e-4, 0.1])
    assert np.isnan(Detector().probability(np.nan))
    with pytest.raises(isacsim.InputError, match="convert from dB"):
        Detector().probability(-3)
