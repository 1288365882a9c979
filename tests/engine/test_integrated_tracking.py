"""Tracks that rest on the echoes of the data, and scenes that are hard to track."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.tracking import SEARCH_S, driving_away, hard_scenes
from isacsim import (
    Blocker,
    Diagonal,
    FullyConnected,
    Knowledge,
    Scenario,
    Target,
    Tracker,
    Waypoints,
    WeightedSNRdB,
    iterate,
    simulate,
)
from isacsim.sensing.radar import Radar

pytestmark = pytest.mark.slow


def tracked(scene, frames, beta=0.5, **changes):
    parts = {"deployments": {"D-RIS": Diagonal()}, "trials": 1, "knowledge": Knowledge(tracker=Tracker())} | changes
    return Scenario(scene, objective=WeightedSNRdB(beta), frames=frames, frame_s=0.2, **parts)


@pytest.mark.parametrize(("name", "scene_and_frames"), hard_scenes().items(), ids=list(hard_scenes()))
def test_each_target_of_a_hard_scene_is_held_after_the_search(name, scene_and_frames):
    result = simulate(tracked(*scene_and_frames, trials=2))
    assert (result.track_error_m.sel(frame=result.time_s > SEARCH_S) < 1.5).all()
    assert not result.false_tracks.any()


def test_a_design_that_lights_the_target_holds_it_for_longer():
    held = [simulate(tracked(driving_away(), 30, beta)).track_error_m.count() for beta in (0, 1)]
    assert 3 < held[0] < held[1] - 10


def test_a_connected_surface_changes_the_tracks():
    deployments = {"D-RIS": Diagonal(), "BD-RIS": FullyConnected()}
    errors = simulate(tracked(driving_away(), 7, deployments=deployments)).track_error_m[:, 0, -1, 0].values
    assert errors[0] != errors[1]
    assert errors.max() < 2


def test_a_track_that_is_well_known_is_kept_by_the_data_and_gets_dwells_only_now_and_then(monkeypatch):
    plans, plan = [], Radar.plan
    monkeypatch.setattr(Radar, "plan", lambda radar: plans.append(plan(radar)) or plans[-1])
    scene = hard_scenes()["two cars that pass"][0]
    scenario = replace(
        tracked(replace(scene, targets=scene.targets[:1], dfbs=replace(scene.dfbs, power_dbm=56)), 24), frame_s=0.1
    )
    assert (simulate(scenario).track_error_m[0, 0, 9:] < 0.2).all()
    assert 0.2 < np.mean([len(each.aims) > each.searches for each in plans[9:]]) < 0.9


def test_a_target_that_stands_for_good_is_given_up_after_five_seconds_and_one_that_is_hidden_after_one():
    scene = hard_scenes()["a stop of two seconds"][0]
    parked = Target(Waypoints([(29, 1, 1), (25, 5, 1)], times_s=[0, 2]), rcs_dbsm=10)
    lorry = Blocker(Waypoints([(18, 9, -50), (18, 9, 0)], times_s=[2.9, 2.91]), (26, 10, -40))
    for blockers, last_s in ((scene.blockers, 7), ([*scene.blockers, lorry], 3.6)):
        frames = list(iterate(tracked(replace(scene, targets=[parked], blockers=blockers), 40)))
        assert max(frame.time_s for frame in frames if len(frame.tracks)) == pytest.approx(last_s, abs=0.25)


def test_a_vehicle_whose_echo_fluctuates_is_held():
    scene, frames = hard_scenes()["TR38901"]
    scene = replace(scene, targets=[Target((28, 4, 1), (-2, 2, 0), kind="vehicle")])
    assert (simulate(tracked(scene, frames)).track_error_m[0, 0, 8:] < 1).all()
