"""Two-sided, several, measured and active surfaces: design quality and speed. `python -m benchmarks.surfaces`."""

import argparse
import functools
import itertools
import math

import numpy as np
import torch

from benchmarks.timing import timed
from isacsim import (
    Alternating,
    Amplifier,
    Diagonal,
    FullyConnected,
    GroupConnected,
    MaxMinSINR,
    States,
    WeightedSNR,
    WeightedSNRdB,
)
from tests.hardware import draws_of
from tests.scenes import db
from tests.slow_surfaces import UNIT_CELL, corner, every_setting, slow_search, street, two_sites, window

FADING = {"near line of sight": 10.0, "Rayleigh": -math.inf}
OBJECTIVES = {"one beam": WeightedSNRdB(), "MaxMinSINR": MaxMinSINR()}
FULL, WEAK, STRONG, REPEATER = FullyConnected(), Amplifier(10), Amplifier(30), Amplifier(70)
# The scene, the architecture, and that architecture as the slow search takes it.
KINDS = {
    "two sides, coupled phases": (functools.partial(window, (4, 4)), Diagonal(), {"sizes": [1]}),
    "two sides, independent phases": (functools.partial(window, (4, 4)), GroupConnected(2), {"sizes": [2]}),
    "two sides, groups of 8": (functools.partial(window, (4, 4)), GroupConnected(8), {"sizes": [8]}),
    "two sites, diagonal": (functools.partial(two_sites, (4, 3)), Diagonal(), {"sizes": [1, 1]}),
    "two sites, fully connected": (functools.partial(two_sites, (4, 3)), FULL, {"sizes": [12, 12]}),
    "two sites, one of each": (functools.partial(two_sites, (4, 3)), [Diagonal(), FULL], {"sizes": [1, 12]}),
    "corner, diagonal": (functools.partial(corner, (4, 3)), Diagonal(), {"sizes": [1, 1]}),
    "corner, fully connected": (functools.partial(corner, (4, 3)), FULL, {"sizes": [12, 12]}),
    "corner, one of each": (functools.partial(corner, (4, 3)), [Diagonal(), FULL], {"sizes": [1, 12]}),
    "unit cell": (street, Diagonal(component=UNIT_CELL), {"sizes": [1], "is_unit_cell": True, "starts": 96}),
    "active, 10 dB": (street, Diagonal(component=WEAK), {"sizes": [1], "amplifiers": [WEAK]}),
    "active, 30 dB": (street, Diagonal(component=STRONG), {"sizes": [1], "amplifiers": [STRONG]}),
    "repeater, 70 dB": (
        functools.partial(street, (4, 1)),
        Diagonal(component=REPEATER),
        {"sizes": [1], "amplifiers": [REPEATER]},
    ),
    "corner, active and passive": (
        corner,
        [Diagonal(component=STRONG), Diagonal()],
        {"sizes": [1, 1], "amplifiers": [STRONG, None]},
    ),
}
STATES = {"two states": [0.9, -0.7 + 0.1j], "four states": [0.95, 0.1 + 0.6j, -0.8 + 0.2j, -0.2 - 0.85j]}


def _behind(gaps: np.ndarray) -> str:
    """A draw on which isacsim wins counts as zero."""
    return f"{gaps.clip(0).mean():.3f} dB (at most {gaps.max():.3f}, signed {gaps.mean():+.3f})"


def quality(draws: int, words: str) -> None:
    for (kind, (scene_of, architecture, searched)), (fading, k_db) in itertools.product(KINDS.items(), FADING.items()):
        if words in kind:
            channels, gaps = draws_of(scene_of(k_db=k_db), draws), []
            for name, objective in OBJECTIVES.items():
                found = db(objective(channels, Alternating()(channels, architecture, objective)))
                best = slow_search(channels, is_fair=objective == MaxMinSINR(), **searched)
                gaps.append(f"{name} {_behind(best - found)}")
            print(f"{kind}, {fading}: behind for {', and for '.join(gaps)}", flush=True)


def states(draws: int, words: str) -> None:
    """Against every setting of 8 elements."""
    for (kind, values), (fading, k_db) in itertools.product(STATES.items(), FADING.items()):
        channels, gaps = draws_of(street((4, 2), k_db), 4 * draws if len(values) == 2 else 2 * draws), []
        for name, objective in {"one beam": WeightedSNR(), "MaxMinSINR": MaxMinSINR()}.items():
            config = Alternating()(channels, Diagonal(component=States(values)), objective)
            best = every_setting(channels, values, objective == MaxMinSINR())
            gaps.append(f"{name} {_behind(best - db(objective(channels, config)))}")
        print(f"{kind}, {fading}: behind for {', and for '.join(gaps)}", flush=True)


def speed(draws: int, words: str) -> None:
    """Two surfaces of 32 elements, over one of 64 in the same street. The least times of three turns."""
    for scene_of, (fading, k_db), batch in itertools.product((two_sites, corner), FADING.items(), (64, 1)):
        two, ratios = scene_of((8, 4), k_db), []
        one = street((8, 8), k_db)
        for architecture, (name, objective) in itertools.product((Diagonal(), FULL), OBJECTIVES.items()):
            jobs = [functools.partial(Alternating(), draws_of(x, batch), architecture, objective) for x in (two, one)]
            several, single = np.min([[timed(job)[0] for job in jobs] for _ in range(3)], 0)
            ratios.append(
                f"{type(architecture).__name__} {name} {several / batch * 1e3:.1f} ms ({several / single:.1f} x)"
            )
        print(f"{scene_of.__name__}, {fading}, batch of {batch}: {', '.join(ratios)}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (quality, states, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)} (default: all)")
    parser.add_argument("--draws", type=int, default=8)
    parser.add_argument("--kind", default="", help="words that a kind's name must hold, for quality")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    for part in arguments.parts or parts:
        parts[part](arguments.draws, arguments.kind)
