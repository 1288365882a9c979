"""Users with several antennas: design quality and speed. `python -m benchmarks.terminals`."""

import argparse
import dataclasses
import functools
import itertools
import math

import numpy as np
import torch

from benchmarks.timing import timed
from isacsim import Alternating, Diagonal, FullyConnected, MaxMinSINR, RadarSNR, SumRate, WeightedSNRdB, outcome
from tests.scenes import db
from tests.slow_mimo import slow_search, street, water_filling

FADING = {"near line of sight": 10.0, "Rayleigh": -math.inf}
ARCHITECTURES = {"diagonal": Diagonal(), "fully connected": FullyConnected()}


def capacity(draws: int) -> None:
    """One user, a fully connected surface and no direct link."""
    for (fading, k_db), antennas in itertools.product(FADING.items(), (2, 4)):
        channels = dataclasses.replace(street(4 * draws, 1, antennas, k_db), dfbs_users=None)
        modes = torch.linalg.svdvals(channels.dfbs_ris)[:, :antennas] * torch.linalg.svdvals(channels.ris_users)
        best = [water_filling(gains, channels.power_w / channels.user_noise_w) for gains in modes.square().numpy()]
        shares = SumRate()(channels, Alternating()(channels, FullyConnected(), SumRate())).numpy() / best
        print(f"{fading}, {antennas} antennas: at least {shares.min():.3%} of the water-filling capacity", flush=True)


def quality(draws: int) -> None:
    """On 4 DFBS antennas. A draw on which isacsim wins counts as zero."""
    for users, (fading, k_db), (name, architecture) in itertools.product((2, 3), FADING.items(), ARCHITECTURES.items()):
        channels, gaps = street(draws, users, 2, k_db, seed=7), []
        for objective in (SumRate(), MaxMinSINR()):
            best = slow_search(channels, name == "diagonal", objective == MaxMinSINR())
            found = outcome(channels, Alternating()(channels, architecture, objective))
            behind = (
                best - found.rate.sum(-1).numpy()
                if objective == SumRate()
                else db(2 ** (best / 2) - 1) - db(found.sinr.amin(-1))
            )
            gaps.append(f"{behind.clip(0).mean():.3f} (at most {behind.max():.3f}, signed {behind.mean():+.3f})")
        print(f"{users} users of 2, {fading}, {name}: behind by {gaps[0]} bit/s/Hz, and {gaps[1]} dB", flush=True)


def speed(draws: int) -> None:
    """A batch of 48, for 3 users with 2 antennas over 6 users with one. The least times of five turns."""
    objectives = (WeightedSNRdB(), SumRate(), MaxMinSINR(), RadarSNR(0))
    for dfbs_antennas, (name, architecture) in itertools.product((4, 8), ARCHITECTURES.items()):
        batches, ratios = [street(48, *sizes, dfbs_antennas=dfbs_antennas) for sizes in ((3, 2), (6, 1))], []
        for objective in objectives:
            jobs = [functools.partial(Alternating(), each, architecture, objective) for each in batches]
            several, one = np.min([[timed(job)[0] for job in jobs] for _ in range(5)], 0)
            ratios.append(f"{type(objective).__name__} {several / 48 * 1e3:.1f} ms ({several / one:.1f} x)")
        print(f"{dfbs_antennas} DFBS antennas, {name}: {', '.join(ratios)}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (capacity, quality, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)} (default: all)")
    parser.add_argument("--draws", type=int, default=12)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    for part in arguments.parts or parts:
        parts[part](arguments.draws)
