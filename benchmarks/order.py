"""Whether any design is below one that its architecture contains, or `previous`: `python -m benchmarks.order`."""

import argparse
import itertools
import time

import torch

from isacsim import (
    Alternating,
    BandConnected,
    Diagonal,
    FullyConnected,
    GroupConnected,
    SumRate,
    TreeConnected,
    WeightedSNR,
    WeightedSNRdB,
)
from tests.awkward import KINDS, SIZES, awkward, inversions, rank_db
from tests.draws import fixed_precoder

OBJECTIVES = {"db": WeightedSNRdB(0.5), "linear": WeightedSNR(0.1), "rate": SumRate(), "floor": SumRate(15, True)}
PRECODERS = ("optimal", "fixed", "rzf")
GROUPS = [Diagonal(), GroupConnected(2), GroupConnected(4), FullyConnected()]
BANDS = [[Diagonal(), GroupConnected(2), TreeConnected(), BandConnected(3), FullyConnected()]]
BITS = [[Diagonal(1), Diagonal(2), Diagonal(), FullyConnected()], [GroupConnected(2, 2), GroupConnected(2)]]
SLACK_DB = 0.02


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help="OBJECTIVE,PRECODER such as db,rzf (default: all twelve)")
    parser.add_argument("--channels", type=int, default=5000, help="for each job")
    parser.add_argument("--all", action="store_true", help="trees, bands and quantised surfaces too")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    repeats = -(-arguments.channels // (len(KINDS) * len(SIZES)))
    for job in arguments.jobs or map(",".join, itertools.product(OBJECTIVES, PRECODERS)):
        (name, policy), gaps, began = job.split(","), {}, time.perf_counter()
        objective = OBJECTIVES[name]
        chains = [GROUPS, *(BANDS + BITS * objective.single_beam) * arguments.all]
        for sizes in SIZES:
            channels = awkward(sizes, repeats)
            precoder = fixed_precoder(sizes[0], min(sizes[:2])) if policy == "fixed" else policy
            found, designs = inversions(channels, objective, Alternating(precoder), chains)
            # One step cannot find what `previous` holds, so only the guarantee can keep it.
            previous = designs[GroupConnected(4)]
            config = Alternating(precoder, max_iterations=1)(channels, FullyConnected(), objective, previous)
            found["previous", FullyConnected()] = rank_db(channels, objective, previous) - rank_db(
                channels, objective, config
            )
            for pair, gap in found.items():
                gaps.setdefault(pair, []).append(gap)
        joined = {pair: torch.cat(parts) for pair, parts in gaps.items()}
        every = torch.stack(list(joined.values()))
        print(
            f"{objective}, {policy}: {int((every > SLACK_DB).any(0).sum())} of {every.shape[1]} channels out of order "
            f"in {len(every)} pairs, at most {float(every.max()):.4f} dB ({time.perf_counter() - began:.0f} s)"
        )
        for (small, large), gap in joined.items():
            if len(places := (gap > SLACK_DB).nonzero()[:, 0].tolist()):
                kinds = sorted({list(KINDS)[place // repeats % len(KINDS)] for place in places})
                print(
                    f"  {large} below {small} in {len(places)}, by up to {float(gap.max()):.2f} dB: {', '.join(kinds)}"
                )
        print(end="", flush=True)


if __name__ == "__main__":
    main()
