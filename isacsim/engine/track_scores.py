"""What a result keeps of a tracker: its tracks against the truth, and one range-Doppler map."""

import numpy as np
import scipy

from isacsim.base.units import SPEED_OF_LIGHT
from isacsim.engine.designed import DesignedFrames
from isacsim.engine.radar_checks import waveform_of
from isacsim.engine.scenario import Scenario, setups, source_of
from isacsim.engine.variables import Scores
from isacsim.scene.motion import follow
from isacsim.sensing.waveform import Waveform

# A track is a target's if it is this near, or within two range bins.
_NEAR_M = 5.0
_MOST_RANGES = 256


def track_scores(scenario: Scenario, designed: DesignedFrames) -> Scores:
    """For a frame with a tracker, [trials, 1, ...]. Each target has at most one track, and every other is false."""
    scene = source_of(scenario).scene
    if not (designed.sensed and scene and scene.band):
        return {}
    scenes, times_s = map(source_of(scenario).scene_in, designed.trials), np.array(designed.frames) * scenario.frame_s
    motions = ([(target.position, target.velocity) for target in own.targets] for own in scenes if own)
    truth = np.stack([follow(own, times_s).positions for own in motions])
    near_m = max(_NEAR_M, SPEED_OF_LIGHT / scene.band.bandwidth_hz)
    matched = np.full(truth.shape, np.nan)
    for own, places, sensed in zip(matched[:, 0], truth[:, 0], designed.sensed, strict=True):
        distances = np.linalg.norm(places[:, None] - sensed.positions, axis=-1)
        for target, track in zip(*scipy.optimize.linear_sum_assignment(distances.clip(0, near_m)), strict=True):
            if distances[target, track] < near_m:
                own[target] = sensed.positions[track]
    errors = np.linalg.norm(matched - truth, axis=-1)
    return {
        "track_error_m": errors,
        **{f"track_{axis}_m": matched[..., n] for n, axis in enumerate("xyz")},
        "false_tracks": np.array([[len(each.positions)] for each in designed.sensed]) - np.isfinite(errors).sum(-1),
        "sensing_share": np.array([[each.share] for each in designed.sensed]),
    }


def map_frame(scenario: Scenario) -> int:
    """The frame of trial 0 whose maps are kept."""
    return 3 * scenario.frames // 4


def map_waveform(scenario: Scenario) -> Waveform:
    """That of the first tracker. The maps of any other are left out."""
    scene, tracker = source_of(scenario).scene, next(filter(None, (s.knowledge.tracker for s in setups(scenario))))
    assert scene is not None
    return waveform_of(scene, tracker, scenario.frame_s)


def kept_maps(scenario: Scenario, maps: dict[str, np.ndarray]) -> np.ndarray:
    """[deployments, rising speeds, ranges], and NaN for a deployment that has none."""
    waveform, scene = map_waveform(scenario), source_of(scenario).scene
    kept = np.full(
        (len(setups(scenario)), waveform.symbols, min(waveform.subcarriers, _MOST_RANGES)), np.nan, np.float32
    )
    for row, setup in zip(kept, setups(scenario), strict=True):
        tracker = None if setup.silence else setup.knowledge.tracker
        if scene and tracker and waveform_of(scene, tracker, scenario.frame_s) == waveform:
            row[:] = np.fft.fftshift(maps[setup.name], 0)[:, :_MOST_RANGES]
    return kept
