"""Designs with varactors and with coupling, beside SciPy's L-BFGS-B: `python -m benchmarks.hardware`."""

import argparse
import time
from dataclasses import replace

import numpy as np
import torch

from benchmarks.timing import timed
from isacsim import Alternating, Diagonal, Dipole, FullyConnected, GroupConnected, Rician, Varactor, WeightedSNRdB
from tests.hardware import draws_of, shadowed
from tests.scenes import db
from tests.slow_circuits import CircuitProblem

PART, OBJECTIVE, BATCH = Varactor(), WeightedSNRdB(), 128
CASES = {
    "varactors, diagonal": (Diagonal(component=PART), {}),
    "varactors, groups of 4": (GroupConnected(4, component=PART), {}),
    "varactors, fully connected": (FullyConnected(component=PART), {}),
    "dipoles at 1/2, diagonal": (Diagonal(), {"element": Dipole()}),
    "dipoles at 1/4, diagonal": (Diagonal(), {"element": Dipole(), "spacing": 0.25, "shape": (32, 1)}),
}
# SciPy is stopped as soon as it comes this close to isacsim's objective, which a user of it could not know to do.
EQUAL_DB = (0.01, 0.001)


def slow_search(problem: CircuitProblem, ours_db: float, seconds: float) -> list[float]:
    """The best of as many starts as fit, half of them near the best so far; then the times it took to match ours."""
    rng, began, best, matched = np.random.default_rng(0), time.perf_counter(), (-np.inf, None), {}

    def watch(intermediate_result):
        for gap_db in EQUAL_DB:
            if -intermediate_result.fun * 10 / np.log(10) > ours_db - gap_db:
                matched.setdefault(gap_db, time.perf_counter() - began)

    for count in range(10**6):
        start = problem.start(rng, (0.1, 0.3, 1)[count % 3])
        if count % 2 and count > 6:
            start = np.where(rng.random(len(start)) < 3 / len(start), start, best[1])
        best = max(best, problem.climbed(start, watch), key=lambda found: found[0])
        if time.perf_counter() - began > seconds:
            break
    return [best[0], *(matched.get(gap_db, np.inf) for gap_db in EQUAL_DB)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="words that the cases to run must hold")
    parser.add_argument("--draws", type=int, default=6, help="for the slow search")
    parser.add_argument("--seconds", type=float, default=3, help="of slow search for each draw")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    for name, (architecture, changes) in CASES.items():
        for kind, k_db in (
            (("street", 10), ("Rayleigh", -np.inf)) if all(word in name for word in arguments.cases) else ()
        ):
            scene = shadowed(**{"shape": (8, 4), "antennas": 4} | changes)
            channels = draws_of(replace(scene, propagation=Rician(k_db)), BATCH)
            seconds, config = timed(lambda c=channels, a=architecture: Alternating()(c, a, OBJECTIVE))
            ours = db(OBJECTIVE(channels, config))[: arguments.draws]
            problems = (CircuitProblem(channels[n], architecture, 0.5) for n in range(arguments.draws))
            slow, *matches = np.transpose(
                [slow_search(*pair, arguments.seconds) for pair in zip(problems, ours, strict=True)]
            )
            ratios = (
                "over " * bool(np.isinf(times).any())
                + f"{times.clip(0, arguments.seconds).mean() * BATCH / seconds:.1f}"
                for times in matches
            )
            print(
                f"{name}, {kind}: {(slow - ours).mean():+.3f} dB behind (worst {(slow - ours).max():+.3f}); "
                f"{1e3 * seconds / BATCH:.1f} ms, {' and '.join(ratios)} times as fast as SciPy",
                flush=True,
            )


if __name__ == "__main__":
    main()
