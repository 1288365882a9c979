"""Targets of the kinds of 3GPP TR 38.901 Release 19."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy

import isacsim
from isacsim import (
    BDRIS,
    DFBS,
    Blocker,
    Detector,
    Drop,
    InputError,
    Rayleigh,
    Receiver,
    Scenario,
    Scene,
    Target,
    Users,
    Waypoints,
)
from isacsim.scene.cross_sections import KINDS
from isacsim.scene.motion import STILL, heading
from tests.scenes import db, sample, street
from tests.tools import need_sionna

AHEAD, LEFT, UP = np.eye(3)


def dbsm(scene, **options):
    return db(sample(scene, **options).reflectivity.abs().square() * scene.wavelength**2 / (4 * math.pi))


def level(target, **changes):
    """The DFBS sees a target at the origin from -y, and the surface sees it from +x."""
    return Scene(3.5e9, DFBS((0, -30, 1), 2), BDRIS((20, 0, 1), (2, 2), (0, -5, 1)), Users([]), [target], **changes)


def test_the_standards_own_figures():
    assert KINDS["human"].dbsm(AHEAD, LEFT) == pytest.approx(-3.491, abs=1e-3)
    assert KINDS["vehicle"].dbsm(LEFT, LEFT) == pytest.approx(20.105, abs=1e-3)
    assert KINDS["vehicle"].dbsm(UP, UP) == pytest.approx(21.26)
    assert KINDS["small_uav"].dbsm(UP, UP) == pytest.approx(-12.81)


@pytest.mark.parametrize(
    ("kind", "theirs"),
    [("small_uav", ("uav-small-size", 1)), ("human", ("human", 1)), ("vehicle", ("vehicle-single-sp", 2))],
)
def test_cross_sections_and_fluctuations_match_sionna(kind, theirs):
    need_sionna()
    import mitsuba as mi
    from sionna.rt.rcs.tr38901 import TR38901RCS, get_target_parameters

    given = get_target_parameters(*theirs)
    model = TR38901RCS(given.lobes, given.k1, given.k2, given.sigma_m_db, given.sigma_s_db, random_sigma_s=True)
    rng = np.random.default_rng(0)
    incident, scattered = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in rng.normal(size=(2, 4000, 3)))
    scattered[:1000] = incident[:1000]
    directions = mi.Vector3f(*-incident.T), mi.Vector3f(*scattered.T)
    np.testing.assert_allclose(KINDS[kind].dbsm(incident, scattered), model.sigma_md_db(*directions), atol=0.011)
    ours = KINDS[kind].fluctuation_db(rng.standard_normal(4000))
    assert scipy.stats.ks_2samp(ours, np.array(model.sigma_s_db(*directions))).pvalue > 0.01


def test_the_fluctuation_is_log_normal_with_a_linear_mean_of_one_and_is_new_in_each_frame():
    levels = dbsm(level(Target((0, 0, 1), kind="human")), times_s=np.arange(500) * 0.1, trials=8)[..., 0] + 1.37
    assert (levels.mean(), levels.std()) == pytest.approx((-(3.94**2) * math.log(10) / 20, 3.94), abs=0.15)
    assert (10 ** (levels / 10)).mean() == pytest.approx(1, abs=0.05)
    assert levels.max() == pytest.approx(3 * 3.94 - 3.94**2 * math.log(10) / 20)
    assert abs(np.corrcoef(levels[:, 1:].ravel(), levels[:, :-1].ravel())[0, 1]) < 0.05


def test_a_frames_fluctuation_depends_on_its_trial_and_time_alone():
    scene = level(Target((0, 0, 1), kind="small_uav"))
    whole = dbsm(scene, times_s=[-0.1, 0, 0.1, 0.2], trials=2)
    np.testing.assert_allclose(
        dbsm(replace(scene, targets=[*scene.targets] * 2), times_s=[0.2, -0.1])[0, :, 0], whole[0, [3, 0], 0]
    )


def test_a_vehicle_shows_the_side_that_faces_the_strongest_path_and_no_ris_keeps_its_own():
    along_x, along_y = (Target((0, 0, 1), velocity, kind="vehicle") for velocity in ((1, 0, 0), (0, 1, 0)))
    side, back, front = (KINDS["vehicle"].dbsm(x, x) for x in (LEFT, -AHEAD, AHEAD))
    assert dbsm(level(along_x)) - dbsm(level(along_y)) == pytest.approx(side - back)
    hidden = level(along_x, blockers=[Blocker((-2, -20, 0), (2, -19, 5), 80)])
    assert dbsm(hidden) - dbsm(level(along_x)) == pytest.approx(front - side)
    direct = [
        isacsim.simulate(Scenario(x, {"none": None}, frames=1, trials=1)).snr_r.item() for x in (level(along_x), hidden)
    ]
    assert db(direct[0] / direct[1]) == pytest.approx(160)


def test_a_bistatic_echo_has_the_cross_section_of_its_bistatic_angle():
    scene = level(Target((0, 0, 1), kind="human"))
    assert dbsm(replace(scene, receiver=Receiver((-9, 0, 1)))) - dbsm(scene) == pytest.approx(-3 * math.sqrt(0.5))


def test_a_vehicle_faces_the_way_that_it_moves_or_last_moved():
    route = Waypoints([(0, 0, 1), (0, 0, 1), (0, 4, 1), (0, 4, 1), (-4, 4, 1)], times_s=[0, 1, 2, 3, 4])
    np.testing.assert_allclose(
        np.degrees(heading(route, STILL, np.array([-1, 0.5, 1.5, 2.5, 3.5, 9]))), [90] * 4 + [180] * 2
    )
    assert heading((0, 0, 1), (0, 0, 3), np.zeros(1)) == 0


def test_a_kind_survives_copies_drops_and_workers():
    target = pickle.loads(pickle.dumps(Target(Drop((18, 2, 1), (24, 8, 1), 2), kind="Human")))
    assert [each.kind for each in street(targets=[replace(target, velocity=(1, 0, 0))]).targets] == ["human"] * 2
    assert replace(Target((1, 2, 3)), kind="vehicle").kind == "vehicle"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Target((1, 2, 3), rcs_dbsm=5, kind="human"), "leave rcs_dbsm out"),
        (lambda: Target((1, 2, 3), rcs_dbsm=0, kind="human"), "leave rcs_dbsm out"),
        (lambda: Target((1, 2, 3), kind="car"), "'vehicle'"),
        (lambda: Scenario(level(Target((0, 0, 1), kind="human")), detector=Detector(swerling=1)), "Swerling 1"),
        (lambda: level(Target((0, 0, 1), kind="human"), propagation=Rayleigh()), "Swerling 1"),
    ],
)
def test_a_kind_with_another_cross_section_or_fluctuation_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
