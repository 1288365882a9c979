"""A bistatic receiver."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import isacsim
from isacsim import (
    BDRIS,
    DFBS,
    OFDM,
    TR38901,
    Alternating,
    Amplifier,
    Channels,
    Configuration,
    Deployment,
    Diagonal,
    Dipole,
    FullyConnected,
    GroupConnected,
    InputError,
    Knowledge,
    MaxMinSINR,
    Pilots,
    RadarSNR,
    RandomSurface,
    Rayleigh,
    Receiver,
    Scenario,
    Scene,
    SumRate,
    Target,
    Users,
    Waypoints,
    WeightedSNR,
    WeightedSNRdB,
    iterate,
    simulate,
)
from isacsim.report.publish import publish
from tests import slow_radars
from tests.draws import gaussian
from tests.hardware import draws_of
from tests.problems import assert_gradient_matches_finite_differences, point_at, posed
from tests.scenes import assert_same_snrs, db, sample, slim_street, small, street

APART = Receiver((30, -10, 6), 3, -95)


def random_channels(seed, elements=4):
    rng = np.random.default_rng(seed)
    links = (1e-3 * gaussian(rng, 1, *shape) for shape in ((elements, 3), (2, elements), (2, 3), (2, elements), (2, 3)))
    return Channels(
        *links, 30, receiver_ris=gaussian(rng, 1, elements, 2) / 30, receiver_targets=1e-4 * gaussian(rng, 1, 2, 2)
    )


def test_a_direct_echo_follows_the_bistatic_radar_equation():
    target, receiver = Target((20, -15, 1), rcs_dbsm=7), replace(APART, gain_dbi=4)
    scene = Scene(3.5e9, DFBS((0, 0, 8), 4, 33, gain_dbi=2), street().ris, Users([]), [target], receiver=receiver)
    result = simulate(Scenario(scene, {"none": None}, WeightedSNR(1), frames=1, trials=1))
    ranges = math.dist((0, 0, 8), target.position) * math.dist(receiver.position, target.position)
    received_dbm = 33 + 2 + 4 + 7 + db(4 * 3 * scene.wavelength**2 / (4 * math.pi) ** 3 / ranges**2)
    assert db(result.snr_r.item()) == pytest.approx(received_dbm + 95, abs=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"propagation": Rayleigh()},
        {
            "propagation": TR38901(),
            "dfbs": DFBS((0, 0, 8), 4, noise_dbm=-90),
            "users": Users([]),
            "band": OFDM(20e6, 4),
        },
        {"ris": BDRIS((15, 15, 5), (3, 1), (15, 0, 5), element=Dipole(), insertion_loss_db=1)},
        {"targets": [Target((20, 6, 1.5), (2, 1, 0), kind="vehicle")]},
    ],
    ids=["plain", "Rayleigh", "band", "coupling", "vehicle"],
)
def test_a_receiver_that_copies_the_dfbs_gives_the_monostatic_result(changes):
    scene = street(**changes)
    copy = replace(scene, receiver=Receiver(scene.dfbs.position, 4, scene.dfbs.noise_dbm))
    alone, copied = (simulate(small(each, frames=1)) for each in (scene, copy))
    np.testing.assert_allclose(db(copied.objective[1:] / alone.objective[1:]), 0, atol=0.02)
    for frame in iterate(small(scene, frames=1, trials=1, deployments={"it": FullyConnected()})):
        assert isacsim.snr(sample(copy)[0, 0], frame.configuration)[1] == pytest.approx(frame.snr_r, rel=1e-9)


def test_sensors_hear_the_target_directly_and_no_ris_has_them_too():
    scene = slow_radars.sensors()
    channels, result = draws_of(scene), simulate(small(scene, frames=1, objective=WeightedSNR(1)))
    assert not channels.receiver_ris.any()
    distance = math.dist(scene.ris.position, scene.targets[0].position)
    np.testing.assert_allclose(channels.receiver_targets.abs(), scene.wavelength / (4 * math.pi * distance))
    lit, heard = (link.abs().square().sum((1, 2)) for link in (channels.dfbs_targets, channels.receiver_targets))
    expected = lit * heard * channels.reflectivity[:, 0].abs().square() * channels.power_w / channels.radar_noise_w
    np.testing.assert_allclose(result.snr_r.sel(deployment="no RIS")[:, 0], expected, rtol=1e-6)
    elsewhere = replace(scene.ris, position=(15, -16, 5))
    assert isacsim.draw_channels(small(scene), Deployment(ris=elsewhere)).receiver_ris.abs().min() > 0


def test_a_receiver_changes_no_draw_of_the_other_links_and_no_pilot():
    knowledge = Knowledge(pilots=Pilots())
    scenarios = (small(street(receiver=each), frames=1, trials=1, knowledge=knowledge) for each in (None, APART))
    for alone, bistatic in zip(*map(iterate, scenarios), strict=True):
        for name in ("dfbs_ris", "ris_users", "dfbs_users", "ris_targets"):
            np.testing.assert_allclose(getattr(bistatic.estimate, name), getattr(alone.estimate, name), rtol=1e-9)


@pytest.mark.parametrize("component", [None, Amplifier(40, -70)])
def test_snr_r_is_that_of_sampled_signals(component):
    channels = draws_of(street(receiver=replace(APART, position=(17, 13, 5), noise_dbm=-110)), 1)[0]
    config = Alternating()(channels, Diagonal(component=component), WeightedSNRdB())
    _, heard, symbols = isacsim.received_signals(channels, config, 200_000)
    echo = heard @ symbols.mH / 200_000
    noise = heard - echo @ symbols
    measured = (echo.mH @ torch.linalg.solve(noise @ noise.mH / 200_000, echo)).real.item()
    assert heard.shape[0] == 3
    assert measured == pytest.approx(isacsim.snr(channels, config)[1].item(), rel=0.03)


@pytest.mark.parametrize("size", [1, 4])
@pytest.mark.parametrize(
    ("objective", "precoder"),
    [(WeightedSNRdB(), "optimal"), (WeightedSNRdB(), "rzf"), (SumRate(60), "optimal"), (RadarSNR(5, True), "optimal")],
)
def test_the_gradient_matches_finite_differences(objective, precoder, size):
    problem = posed(random_channels(0), objective, precoder, size)
    surface = problem.manifold.aligned(torch.tensor(gaussian(np.random.default_rng(1), 1, 1, 1, 4, 5)))
    assert_gradient_matches_finite_differences(problem, point_at(problem, surface))


@given(st.integers(0, 999), st.sampled_from([WeightedSNR(1), RadarSNR(-30), MaxMinSINR()]))
def test_no_design_passes_its_bound_and_none_drives_the_receiver(seed, objective):
    channels = random_channels(seed, 2)
    config = Alternating(max_iterations=2)(channels, FullyConnected(), objective)
    assert config.precoder.shape[-2] == 3
    assert config.precoder.abs().square().sum() == pytest.approx(1)
    assert objective(channels, config) <= isacsim.upper_bound(channels, config, FullyConnected(), objective)


@pytest.mark.slow
@pytest.mark.parametrize("k_db", [10, -math.inf])
@pytest.mark.parametrize("size", [1, 6])
def test_one_beam_is_as_good_as_a_slow_search(k_db, size):
    channels = draws_of(slow_radars.hidden_receiver((3, 2), k_db))
    ours = db(WeightedSNRdB()(channels, Alternating()(channels, GroupConnected(size), WeightedSNRdB())))
    np.testing.assert_allclose(ours, slow_radars.slow_one_beam(channels, size, starts=8, steps=300), atol=0.02)


def test_baselines_agents_and_a_fixed_precoder_count_the_receiver():
    scenario = small(slim_street(receiver=APART), frames=1, trials=1)
    fixed = Deployment(Alternating(np.eye(4, 2) / 2), architecture=Diagonal())
    for frame in iterate(replace(scenario, deployments={"random": Deployment(RandomSurface()), "fixed": fixed})):
        one, config = frame.channels[None], frame.configuration
        expected = slow_radars.echo_snr(one, config.scattering_matrix()[None, None], config.precoder[None, None])
        assert frame.snr_r == pytest.approx(expected.item())
    environment = isacsim.Environment(scenario, Diagonal())
    environment.reset(options={"trial": 0})
    channels, config = draws_of(scenario.scene, 1)[0], Configuration.from_phases(np.zeros(5), np.ones((4, 1)))
    best = scenario.objective(channels, isacsim.best_precoder(channels, config, scenario.objective))
    assert environment.step(np.zeros(5))[1] == pytest.approx(best.item(), rel=1e-4)


@pytest.mark.parametrize("form", ["mat", "npz"])
def test_an_export_holds_the_receiver_and_reads_back(tmp_path, form):
    scenario = small(slim_street(receiver=APART), frames=1, deployments={"it": Diagonal()})
    channels = isacsim.read_channels(isacsim.export(scenario, tmp_path, form)["it"])
    assert (channels.receivers, channels.radar_noise_w) == (3, pytest.approx(10**-12.5))
    assert_same_snrs(simulate(replace(scenario, scene=channels)), simulate(scenario))


def test_maps_and_the_report_show_it(tmp_path):
    scenario = small(slim_street(receiver=APART), frames=1, deployments={"none": None, "it": Diagonal()})
    maps = isacsim.coverage(scenario, cells=8).coverage_snr_r.sel(deployment="none")
    cell = maps.argmax(...)
    assert math.dist((maps.ground_x_m[cell["ground_x_m"]], maps.ground_y_m[cell["ground_y_m"]]), (15, -5)) > 10
    assert "bistatic receiver" in publish("run", simulate(scenario, certify=True), tmp_path)
    assert "receiver" in (tmp_path / "scene.csv").read_text()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: street(receiver=Receiver((20, 6, 1.5))), "Receiver and target 0 are both at"),
        (lambda: small(street(receiver=Receiver((20.4, 6, 1.5)))), "Receiver and target 0 are .* at 0.2 s"),
        (lambda: street(receiver=Receiver(Waypoints([(15, 15.01, 5), (0, 9, 5)], 1))), "give both the same motion"),
        (lambda: street(receiver=(1, 2, 3)), "Receiver\\("),
        (lambda: street(receiver=Receiver((9, 9, 9), noise_figure_db=5)), "Receiver noise_figure_db needs a bandwidth"),
        (lambda: Receiver((9, 9, 9), 0), "Receiver antennas"),
        (lambda: Channels(np.ones((4, 2)), np.ones((1, 4)), receiver_ris=np.ones((3, 2))), "has 3 elements"),
    ],
)
def test_a_receiver_that_cannot_work_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
