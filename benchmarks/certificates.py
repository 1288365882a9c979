"""That the bounds hold, and how tight and quick they are: `python -m benchmarks.certificates [PART ...]`."""

import collections
import math
import os
import sys
import time
from dataclasses import replace

# NumPy reads these as it loads.
os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import numpy as np
import torch

from benchmarks.contested import channels_of
from benchmarks.contested_cases import Case
from benchmarks.runs import main_scenario
from benchmarks.timing import timed
from isacsim import (
    Alternating,
    Diagonal,
    FullyConnected,
    GroupConnected,
    MaxMinSINR,
    RadarSNR,
    SumRate,
    WeightedSNRdB,
    simulate,
    summary,
    upper_bound,
)
from tests.dense_search import dense_search, random_design, small_problem
from tests.draws import draw

PROBLEMS = 1000
OBJECTIVES = (WeightedSNRdB(), MaxMinSINR(), SumRate(), RadarSNR(10))


def validity() -> None:
    """Half of the bounds are guided by the solver's design, and half by a random one."""
    margins = collections.defaultdict(list)
    for seed in range(PROBLEMS):
        problem, rng = small_problem(seed), np.random.default_rng(seed)
        job = (problem.architecture, problem.objective)
        config = Alternating()(problem.channels, *job)
        guide = config if seed // 10 % 2 else random_design(problem, rng)
        bound = float(upper_bound(problem.channels, guide, *job))
        found = np.array([dense_search(problem, rng), float(problem.objective(problem.channels, config))])
        margins[type(problem.objective).__name__].append(10 * np.log10((bound + 1e-200) / (found + 1e-200)))
    print(f"The bound over a dense search and over the solver, in dB, on {PROBLEMS} small problems")
    for name, each in margins.items():
        least, median, below = np.min(each, 0).round(4), np.median(each, 0).round(3), (~(np.min(each, 1) >= 0)).sum()
        print(f"  {name:14}{len(each):4} problems, {below} below; the least {least}, the median {median}", flush=True)


def main_scene() -> None:
    """The D-RIS and the BD-RIS of `blocked_los`, over the whole run."""
    deployments = {"D-RIS": Diagonal(), "BD-RIS": FullyConnected()}
    for objective in OBJECTIVES:
        scenario = replace(main_scenario(), deployments=deployments, objective=objective)
        seconds, result = timed(lambda scenario=scenario: simulate(scenario, certify=True))
        table = summary(result)
        print(f"blocked_los, {objective}: {seconds:.0f} s; below the bound by {table['bound_gap'].round(3).tolist()};")
        print(
            f"  the gain is {table['proven_gain_low'].max():.3f} to {table['proven_gain_high'].max():.3f}", flush=True
        )


def sizes() -> None:
    """The mean distance of a design from its bound, in dB, and the time for one bound."""
    scenes = {
        "blocked_los": channels_of(Case(Diagonal(), 12)),
        "Rayleigh, 2 users": draw("rayleigh", 64, 4, users=2),
        "Rayleigh, 4 users": draw("rayleigh", 64, 4),
        "Rayleigh, 2 users, 2 targets": draw("two targets", 64, 4, users=2),
        "blocked_los, 8 users": channels_of(Case(Diagonal(), 4, users=8)),
        "blocked_los, 64 users": channels_of(Case(Diagonal(), 2, users=64)),
        "blocked_los, L = 1,024": channels_of(Case(Diagonal(), 2, shape=(32, 32))),
        "blocked_los, L = 16,384": channels_of(Case(Diagonal(), 1, shape=(128, 128))),
        "Rayleigh, 64 antennas": draw("rayleigh", 64, 2, antennas=64, users=3),
    }
    for name, channels in scenes.items():
        cells = []
        for objective in OBJECTIVES[:2]:
            for architecture in (Diagonal(), GroupConnected(4), FullyConnected()):
                config, start = Alternating()(channels, architecture, objective), time.perf_counter()
                bound = upper_bound(channels, config, architecture, objective)
                seconds = (time.perf_counter() - start) / math.prod(bound.shape)
                cells.append(f"{10 * (bound / objective(channels, config)).log10().mean():6.2f} ({seconds:.2f} s)")
        print(f"{name:30}one beam{''.join(cells[:3])}; all users{''.join(cells[3:])}", flush=True)


def main(*names: str) -> None:
    torch.set_num_threads(1)
    for part in (validity, main_scene, sizes):
        if part.__name__ in names or not names:
            part()


if __name__ == "__main__":
    main(*sys.argv[1:])
