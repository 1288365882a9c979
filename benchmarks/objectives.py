"""`MaxMinSINR`, `RadarSNR` and `CustomObjective` beside slow answers: `python -m benchmarks.objectives`."""

import argparse
import dataclasses
import functools
import itertools

import numpy as np
import torch

from benchmarks.timing import timed
from isacsim import (
    Alternating,
    Channels,
    CustomObjective,
    Diagonal,
    FullyConnected,
    MaxMinSINR,
    RadarSNR,
    Stop,
    outcome,
)
from tests.draws import draw, shadowed_draws, without_surface
from tests.scenes import db
from tests.slow_floors import as_custom, best_capacity, capacity, convex_optimum_db, joint_search_db

BATCH = 48
ARCHITECTURES = {"diagonal": Diagonal(), "fully connected": FullyConnected()}


@functools.cache
def batches() -> dict[str, Channels]:
    """32 elements, 4 antennas, 3 users and a target."""
    rayleigh = dataclasses.replace(draw("rayleigh", 32, BATCH, seed=5, antennas=4, users=3), dfbs_users=None)
    return {"street": shadowed_draws(BATCH, seed=5), "Rayleigh": rayleigh}


def spread(draws: int) -> list[int]:
    return np.linspace(0, BATCH - 1, draws).round().astype(int).tolist()


def precoders(draws: int) -> None:
    for kind, whole in batches().items():
        channels = whole[spread(draws)]
        fixed = without_surface(channels, Alternating(max_iterations=8)(channels, Diagonal(), MaxMinSINR()))
        radar_db = float(db(outcome(fixed, Alternating()(fixed, Diagonal(), RadarSNR(5))).snr_r).min())
        for objective in (MaxMinSINR(), MaxMinSINR(radar_db), RadarSNR(0), RadarSNR(15), RadarSNR(15, True)):
            best = np.array([convex_optimum_db(fixed[n], **dataclasses.asdict(objective)) for n in range(draws)])
            gaps = best - db(objective(fixed, Alternating()(fixed, Diagonal(), objective)))
            print(
                f"{kind}, {objective}: {np.nanmean(gaps):.4f} dB behind CVXPY, at most {np.nanmax(gaps):.4f}",
                flush=True,
            )


def joint(draws: int) -> None:
    cases = itertools.product(batches().items(), ARCHITECTURES.items(), (MaxMinSINR(), RadarSNR(15)))
    for (kind, channels), (name, architecture), objective in cases:
        floor_db = getattr(objective, "sinr_floor_db", None)
        search = functools.partial(joint_search_db, is_diagonal=name == "diagonal", sinr_floor_db=floor_db, starts=8)
        slow_s, slow = zip(*(timed(functools.partial(search, channels[n])) for n in spread(draws)), strict=True)
        (fast_s, config), (custom_s, custom) = (
            timed(functools.partial(Alternating(), channels, architecture, each))
            for each in (objective, as_custom(objective))
        )
        reached, met = db(objective(channels, config)), (config.stop != Stop.FLOOR_NOT_MET).numpy()
        gaps, custom_gaps = np.array(slow) - reached[spread(draws)], (reached - db(objective(channels, custom)))[met]
        margin = (
            ""
            if floor_db is None
            else f", least margin {db(outcome(channels, config).sinr)[met].min() - floor_db:.4f} dB"
        )
        print(
            f"{kind}, {name}, {type(objective).__name__}: {fast_s / BATCH * 1e3:.0f} ms, "
            f"{np.mean(slow_s) * BATCH / fast_s:.0f} x the slow search; {np.nanmean(gaps.clip(0)):.4f} dB behind it "
            f"and {-np.nanmean(gaps.clip(None, 0)):.4f} ahead{margin}; "
            f"{int((config.stop == Stop.ITERATION_LIMIT).sum())} unconverged, {(~met).sum()} infeasible.\n"
            f"  As a CustomObjective: {custom_s / fast_s:.1f} x the time, {custom_gaps.mean():.4f} dB behind, "
            f"at most {custom_gaps.max():.4f}",
            flush=True,
        )


def mimo_capacity(draws: int) -> None:
    for (kind, whole), power_w in itertools.product(batches().items(), (1, 1e-3)):
        channels = dataclasses.replace(whole[spread(4 * draws)], dfbs_users=None, power_w=power_w)
        objective = CustomObjective(capacity)
        reached = objective(channels, Alternating()(channels, FullyConnected(), objective)).numpy()
        shares = reached / [best_capacity(channels[n]) for n in range(len(reached))]
        print(f"{kind}, {power_w} W: {shares.mean():.3%} of the capacity, at least {shares.min():.3%}", flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (precoders, joint, mimo_capacity)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)} (default: all)")
    parser.add_argument("--draws", type=int, default=5, help="on which the slow answers are found")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    for name in arguments.parts or parts:
        parts[name](arguments.draws)


if __name__ == "__main__":
    main()
