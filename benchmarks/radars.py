"""`AngleCRB`, and designs for a bistatic receiver, beside slow searches: `python -m benchmarks.radars`."""

import argparse
import functools
import itertools
import math
from dataclasses import replace

import numpy as np
import torch
import xarray as xr

import isacsim
from benchmarks.timing import timed
from isacsim import Alternating, AngleCRB, GroupConnected, RadarSNR, Scenario, Users, WeightedSNRdB
from isacsim.report.statistics import mean_and_interval
from tests import slow_radars
from tests.scenes import db

_FLOOR_DB, _ELEMENTS = 10, 16
FADING = {"near line of sight": 10.0, "Rayleigh": -math.inf}


def alone(k_db: float) -> isacsim.Scene:
    return replace(slow_radars.two_users(k_db=k_db), users=Users([]))


CASES = {
    "angles, no users": (alone, AngleCRB()),
    "angles, two users": (slow_radars.two_users, AngleCRB(_FLOOR_DB)),
    "angles, sensors": (slow_radars.sensors, AngleCRB(_FLOOR_DB)),
    "receiver, one beam": (slow_radars.hidden_receiver, WeightedSNRdB(0.5)),
    "receiver, RadarSNR": (slow_radars.hidden_receiver, RadarSNR(_FLOOR_DB)),
}


def quality(name: str, k_db: float, size: int, draws: int) -> str:
    scene_of, objective = CASES[name]
    scene = scene_of(k_db=k_db)
    channels = isacsim.draw_channels(Scenario(scene, objective=objective, frames=1, trials=draws))[:, 0]
    seconds, config = timed(functools.partial(Alternating(), channels, GroupConnected(size), objective))
    if isinstance(objective, AngleCRB):
        slow = slow_radars.slow_angles(scene, channels, size, _FLOOR_DB)
    elif isinstance(objective, RadarSNR):
        slow = slow_radars.slow_radar_snr(channels, size, _FLOOR_DB)
    else:
        slow = slow_radars.slow_one_beam(channels, size)
    is_met = objective.floor_met(isacsim.outcome(channels, config)).numpy()
    gaps = np.where(np.isfinite(slow), slow - np.where(is_met, db(objective(channels, config)), -math.inf), 0)
    return (
        f"{gaps.clip(0).mean():.3f} dB behind (at most {gaps.max():.3f}, signed {gaps.mean():+.3f}), "
        f"{1e3 * seconds / draws:.0f} ms"
    )


def configurations(k_db: float, draws: int) -> str:
    """What a fully connected surface gains with no users, by the slow search: with one configuration, and with four."""
    scene = alone(k_db)
    channels = isacsim.draw_channels(Scenario(scene, objective=AngleCRB(), frames=1, trials=draws))[:, 0]
    levels = {
        count: [slow_radars.slow_angles(scene, channels, size, None, count, starts=32) for size in (1, _ELEMENTS)]
        for count in (1, 4)
    }
    gains = ", and ".join(f"{_shown(full - diagonal)} with {count}" for count, (diagonal, full) in levels.items())
    return f"it gains {gains}; four improve the D-RIS by {_shown(levels[4][0] - levels[1][0])}"


def _shown(gains_db: np.ndarray) -> str:
    mean, interval = mean_and_interval(xr.DataArray(gains_db, dims="trial"))
    return f"{mean:.1f} ± {interval:.1f} dB"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=8)
    parser.add_argument("--case", default="", help="words that a case's name must hold, or 'configurations'")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    for name, (fading, k_db), size in itertools.product(CASES, FADING.items(), (1, _ELEMENTS)):
        if arguments.case in name:
            print(f"{name}, {fading}, groups of {size}: {quality(name, k_db, size, arguments.draws)}", flush=True)
    for fading, k_db in FADING.items() if arguments.case in "configurations" else ():
        print(f"{fading}: {configurations(k_db, arguments.draws)}", flush=True)
