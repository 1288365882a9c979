"""Times one case on `blocked_los`, with names that every release has: `python contested_cases.py CASE FILE DEVICE`.

FILE holds the channels. It prints the seconds for each design, and their mean objective in dB.
"""

import sys
import time
from dataclasses import dataclass, field, replace

import torch

from isacsim import (
    Alternating,
    Channels,
    Diagonal,
    FullyConnected,
    MaxMinSINR,
    PenaltyAlternating,
    RadarSNR,
    SumRate,
    TreeConnected,
    WeightedSNRdB,
)


@dataclass(frozen=True)
class Case:
    """`frames` of the scene, with a surface of this `shape`: in one batch, or each `warm` from the one before.

    An `architecture` of None is no surface.
    """

    architecture: object
    frames: int
    controller: object = field(default_factory=Alternating)
    objective: object = field(default_factory=WeightedSNRdB)
    warm: bool = False
    shape: tuple[int, int] = (8, 8)
    users: int = 3


# It binds in every frame, and is in reach in all.
FLOOR = SumRate(radar_floor_db=-5)
CASES = {
    "diagonal, batch": Case(Diagonal(), 360),
    "fully connected, batch": Case(FullyConnected(), 360),
    "diagonal, one frame": Case(Diagonal(), 1),
    "fully connected, one frame": Case(FullyConnected(), 1),
    "diagonal, warm frame": Case(Diagonal(), 20, warm=True),
    "fully connected, warm frame": Case(FullyConnected(), 20, warm=True),
    "SumRate with a floor, batch": Case(FullyConnected(), 60, objective=FLOOR),
    "SumRate with a floor, 4 frames": Case(FullyConnected(), 4, objective=FLOOR),
    "Algorithm 1, batch": Case(FullyConnected(), 60, PenaltyAlternating()),
    "Algorithm 1, 4 frames": Case(FullyConnected(), 4, PenaltyAlternating()),
}
EVERY_USER = {
    f"{name}, {surface}, {size}": Case(architecture, frames, objective=objective)
    for name, objective in {"MaxMinSINR": MaxMinSINR(), "RadarSNR": RadarSNR(), "with a floor": MaxMinSINR(-12)}.items()
    for surface, architecture in {"no surface": None, "diagonal": Diagonal(), "full": FullyConnected()}.items()
    for size, frames in {"batch": 120, "one frame": 1}.items()
}
CLIFFS = {
    "2 bits, 64 users": Case(Diagonal(2), 8, users=64),
    "2 bits, L = 16,384": Case(Diagonal(2), 1, shape=(128, 128)),
    "tree, SumRate": Case(TreeConnected(), 8, objective=SumRate()),
    "Algorithm 1, L = 676": Case(FullyConnected(), 1, PenaltyAlternating(), shape=(26, 26)),
}


def designed(case: Case, channels: Channels) -> tuple[float, float]:
    seconds, levels, config = 0.0, [], None
    for part in (channels[n] for n in range(case.frames)) if case.warm else [channels]:
        start = time.perf_counter()
        config = case.controller(part, case.architecture or Diagonal(), case.objective, config)
        config.precoder.cpu()
        seconds += time.perf_counter() - start
        levels.append(float(10 * case.objective(part, config).log10().mean()))
    return seconds / case.frames, sum(levels) / len(levels)


def main(name: str, path: str, device: str) -> None:
    torch.set_num_threads(1)
    case, channels = (CASES | EVERY_USER | CLIFFS)[name], Channels(**torch.load(path, device))
    # The first call compiles or loads the kernels.
    designed(replace(case, frames=1, warm=False), channels[:1])
    runs = [designed(case, channels)]
    while sum(seconds for seconds, _ in runs) * case.frames < 2 and len(runs) < 200:
        runs.append(designed(case, channels))
    print(*min(runs))


if __name__ == "__main__":
    main(*sys.argv[1:])
