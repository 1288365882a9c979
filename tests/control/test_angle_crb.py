"""The bound on a target's angles as an objective."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch

import isacsim
from isacsim import (
    BDRIS,
    DFBS,
    OFDM,
    Alternating,
    AngleCRB,
    Configuration,
    Deployment,
    Diagonal,
    Dipole,
    Drop,
    FreeSpace,
    GroupConnected,
    InputError,
    Knowledge,
    RadarSNR,
    RandomSurface,
    Receiver,
    Scenario,
    Scene,
    Target,
    Users,
    iterate,
    simulate,
)
from isacsim.channel.channels import changed
from isacsim.report.summary import marked
from isacsim.report.verdict import verdict
from tests import slow_radars
from tests.draws import gaussian
from tests.hardware import draws_of
from tests.scenes import db

QUICK = Alternating(max_iterations=2, tolerance_db=0.1)


def short(scene, deployments=None, **changes):
    parts = {"objective": AngleCRB(), "frames": 1, "trials": 2, "controller": QUICK} | changes
    return Scenario(scene, deployments or {"D-RIS": Diagonal()}, **parts)


def drawn(scene):
    return isacsim.draw_channels(short(scene))[:, 0]


def broadside(receiver=None):
    """A half-wave line of 8 elements, and a target on its normal."""
    ris, target = BDRIS((0, 0, 5), (8, 1), (0, 10, 5)), Target((0, 30, 5))
    channels = drawn(Scene(3.5e9, DFBS((5, 20, 5), 8), ris, Users([]), [target], receiver=receiver))[0]
    return changed(channels, dfbs_targets=0 * channels.dfbs_targets, dfbs_angles=0 * channels.dfbs_angles)


def bound_at_unit_snr(channels, precoder):
    """For 16 samples."""
    config = Configuration.from_phases(np.zeros(8), precoder)
    return (isacsim.snr(channels, config)[1] / AngleCRB()(channels, config) / 16).item()


def test_a_line_of_eight_has_the_textbook_bound():
    channels = changed(broadside(), dfbs_ris=torch.eye(8, dtype=torch.complex128))
    assert bound_at_unit_snr(channels, np.ones((8, 1))) == pytest.approx(6.031e-4, rel=1e-3)
    assert bound_at_unit_snr(channels, np.eye(8)) == pytest.approx(6.031e-4 / 2, rel=1e-3)


def test_a_rank_one_feed_tells_nothing_until_the_surface_has_sensors():
    assert bound_at_unit_snr(broadside(), np.ones((8, 1))) == math.inf
    assert bound_at_unit_snr(broadside(Receiver((0, 0, 5), 8)), np.ones((8, 1))) == pytest.approx(6.031e-4, rel=1e-3)


@pytest.mark.parametrize("scene_of", [slow_radars.two_users, slow_radars.sensors, slow_radars.hidden_receiver])
def test_its_value_is_that_of_the_whole_fisher_matrix(scene_of):
    scene, rng = scene_of((3, 2)), np.random.default_rng(0)
    channels, config = drawn(scene), Configuration.from_phases(6 * rng.random((2, 6)), gaussian(rng, 2, 4, 2))
    design = config.scattering_matrix()[:, None], config.precoder[:, None]
    bounds = slow_radars.angle_bounds(channels, slow_radars.link_slopes(scene, 2), *design)
    np.testing.assert_allclose(1 / AngleCRB()(channels, config), bounds.sum(-1)[:, 0], rtol=1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {"band": OFDM(5e6, 2)},
        {"ris": BDRIS((17, 16, 5), (2, 2), (13, 0, 5), element=Dipole(0.3))},
        {"ris": BDRIS((17, 16, 5), (2, 2), (13, 0, 5), sides=2), "receiver": Receiver((17, 16, 5), (2, 2))},
        {"targets": [Target(Drop((24, 2, 1), (28, 5, 1), 2), kind="human")]},
    ],
    ids=["band", "coupling", "two sides and sensors", "two dropped targets"],
)
def test_it_is_one_over_the_worst_targets_reported_bounds(changes):
    result = simulate(short(slow_radars.two_users((3, 2), **changes), trials=1))
    reported = 16 * (result.crb_azimuth + result.crb_elevation).max("target")
    np.testing.assert_allclose(result.objective * reported, 1, rtol=1e-6)


def test_it_beats_the_design_for_snr_and_a_random_surface_and_holds_the_floor():
    scene = slow_radars.two_users((3, 2))
    result = simulate(
        short(scene, {"ours": Diagonal(), "random": Deployment(RandomSurface(), architecture=Diagonal())})
    )
    channels = drawn(scene)
    for_snr = AngleCRB()(channels, Alternating()(channels, Diagonal(), RadarSNR())).numpy()
    assert (result.objective[0, :, 0] > 1.2 * np.maximum(for_snr, result.objective[1, :, 0])).all()
    assert (db(result.sinr[0]) > 9.995).all()


def test_a_controller_gets_the_angles_of_the_place_that_it_believes():
    scene = slow_radars.two_users((3, 2))
    (frame,) = iterate(short(scene, trials=1, knowledge=Knowledge(target_error_m=2)))
    slopes = [(x.ris_angles[:2] / x.ris_targets / 1j) for x in (frame.estimate, frame.channels)]
    np.testing.assert_allclose(slopes[0].imag, 0, atol=1e-9)
    assert (slopes[0] - slopes[1]).abs().max() > 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("k_db", "size"), [(10, 1), (-math.inf, 6)])
def test_it_is_within_a_tenth_of_a_db_of_a_slow_search(k_db, size):
    scene = slow_radars.two_users((3, 2), k_db)
    channels = drawn(scene)
    ours = db(AngleCRB(0)(channels, Alternating()(channels, GroupConnected(size), AngleCRB(0))))
    assert abs(slow_radars.slow_angles(scene, channels, size, 0, starts=16, steps=400) - ours).mean() < 0.1


def test_the_verdict_says_that_it_is_for_one_configuration_and_who_cannot_tell_an_angle():
    text = verdict(marked(simulate(short(slow_radars.two_users((2, 2)), {"no RIS": None, "D-RIS": Diagonal()}))))
    assert "for one configuration" in text
    assert "With no RIS, no design can identify every angle" in text
    assert "With D-RIS, the target is seldom detected" in text


@pytest.mark.parametrize("changes", [{"propagation": FreeSpace()}, {"ris": BDRIS((17, 16, 5), (4, 1), (13, 0, 5))}])
def test_where_no_design_can_identify_an_angle_there_is_no_gain(changes):
    scene = replace(slow_radars.two_users((2, 2), **changes), users=Users([(19, -2, 1.5)]))
    result = simulate(short(scene, {"D-RIS": Diagonal(), "BD-RIS": GroupConnected(4)}))
    assert not result.objective.any()
    assert result.floor_met.all()
    assert np.isnan(isacsim.summary(result).loc["BD-RIS", "objective_gain_db"])
    assert "With D-RIS, BD-RIS, no design can identify" in verdict(marked(result))


def test_channels_with_no_geometry_are_refused():
    channels = draws_of(slow_radars.two_users((2, 2)))
    config = Configuration.from_phases(np.zeros(4), np.ones((4, 2)))
    for make in (
        lambda: short(channels),
        lambda: QUICK(channels, Diagonal(), AngleCRB()),
        lambda: AngleCRB()(channels, config),
    ):
        with pytest.raises(InputError, match="no geometry"):
            make()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"shape": (6, 1)}, "one angle on a line"), ({"position": (22, 16, 5)}, "just some deployments")],
)
def test_deployments_whose_bounds_are_of_different_kinds_are_refused(changes, cause):
    scene = slow_radars.sensors((3, 2))
    with pytest.raises(InputError, match=cause):
        short(scene, {"own": Diagonal(), "other": replace(scene.ris, **changes)})
