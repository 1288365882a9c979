"""Designs for a band: against a slow search, and their time and memory: `python -m benchmarks.wideband`."""

import argparse

import numpy as np
import torch

from benchmarks.timing import peak_bytes, timed
from isacsim import OFDM, Alternating, GroupConnected, MaxMinSINR, Rician, Scenario, SumRate, WeightedSNRdB, simulate
from tests.hardware import draws_of, shadowed
from tests.scenes import db
from tests.slow_bands import slow_band_db, weakest

MODELS = {
    "street": Rician(10),
    "20 ns": Rician(6, delay_spread_s=20e-9),
    "100 ns, no line of sight": Rician(-np.inf, delay_spread_s=100e-9),
}
# With what the slow search climbs, and its streams.
OBJECTIVES = {
    "db": (WeightedSNRdB(), lambda found, _: WeightedSNRdB().of(found), 1),
    "rate": (SumRate(), lambda found, _: found.rate.sum(-1), 2),
    "fair": (MaxMinSINR(), lambda found, sharpness: weakest(found.effective_sinr, sharpness), 2),
}


def quality(names: list[str], draws: int, starts: int) -> None:
    for kind, model in MODELS.items():
        channels = draws_of(shadowed((5, 4), band=OFDM(100e6, 96), propagation=model), draws)
        for name in names:
            objective, value, streams = OBJECTIVES[name]
            for size in (1, 20):
                ours, carrier = (
                    db(objective(channels, Alternating(carrier_only=only)(channels, GroupConnected(size), objective)))
                    for only in (False, True)
                )
                gaps = [slow_band_db(channels[n], size, value, streams, starts) - ours[n] for n in range(draws)]
                print(
                    f"{kind}, {name}, groups of {size}: {np.mean(gaps):+.3f} dB behind (worst {max(gaps):+.3f}); "
                    f"{(ours - carrier).mean():.2f} dB above the carrier's design (least {(ours - carrier).min():.2f})",
                    flush=True,
                )


def scaling(names: list[str]) -> None:
    for kind, model in MODELS.items():
        bands = [draws_of(shadowed((8, 8), band=OFDM(100e6, n), propagation=model, antennas=8), 2) for n in (64, 1024)]
        for name, size in ((name, size) for name in names for size in (1, 64)):
            few, many = (
                timed(lambda c=c, n=name, s=size: Alternating()(c, GroupConnected(s), OBJECTIVES[n][0]), 2)[0]
                for c in bands
            )
            print(
                f"{kind}, {name}, groups of {size}: 1,024 subcarriers take {many / few:.1f} times as long as 64",
                flush=True,
            )


def wide_run(frames: int) -> None:
    simulate(Scenario(shadowed((8, 8), band=OFDM(100e6, 4096), antennas=8), frames=frames, trials=1))


def memory() -> None:
    for frames in (2, 8):
        before, after = peak_bytes(wide_run, frames)
        print(f"4,096 subcarriers, {frames} frames: {(after - before) / 2**20:.0f} MiB more than the imports")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["quality", "scaling", "memory"])
    parser.add_argument("--objectives", nargs="+", default=list(OBJECTIVES), choices=list(OBJECTIVES))
    parser.add_argument("--draws", type=int, default=3)
    parser.add_argument("--starts", type=int, default=2, help="of the slow search")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    if "quality" in arguments.parts:
        quality(arguments.objectives, arguments.draws, arguments.starts)
    if "scaling" in arguments.parts:
        scaling(arguments.objectives)
    if "memory" in arguments.parts:
        memory()


if __name__ == "__main__":
    main()
