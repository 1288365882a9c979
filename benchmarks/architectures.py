"""Nesting, band widths and the loss of quantised hardware: `python -m benchmarks.architectures`."""

import itertools

import numpy as np
import torch

from isacsim import (
    Alternating,
    BandConnected,
    Channels,
    Diagonal,
    FullyConnected,
    GroupConnected,
    TreeConnected,
    WeightedSNR,
    WeightedSNRdB,
)
from isacsim.surface.architectures import Architecture
from tests.draws import KINDS, draw, fixed_precoder, gaussian
from tests.exhaustive import exhaustive_search

JOBS = [("optimal", WeightedSNRdB(0.5)), ("optimal", WeightedSNR(1e-3)), (fixed_precoder(), WeightedSNRdB(0.5))]
# Each architecture can do all that the ones before it in a chain can.
CHAINS = [
    [Diagonal(), GroupConnected(2), GroupConnected(4), GroupConnected(8), FullyConnected()],
    [Diagonal(), GroupConnected(2), TreeConnected(), BandConnected(3), BandConnected(9), FullyConnected()],
    [GroupConnected(4), BandConnected(3)],
    [GroupConnected(8), BandConnected(9)],
]


def reached(channels: Channels, architecture: Architecture, precoder: object, objective: WeightedSNR) -> np.ndarray:
    return 10 * np.log10(objective(channels, Alternating(precoder)(channels, architecture, objective)).numpy())


def nesting() -> None:
    for elements, draws in ((16, 32), (64, 12)):
        batches = [draw(kind, elements, draws, seed=2) for kind in KINDS]
        found = {
            architecture: np.array([[reached(batch, architecture, *job) for job in JOBS] for batch in batches])
            for architecture in dict.fromkeys(itertools.chain(*CHAINS))
        }
        pairs = dict.fromkeys(pair for chain in CHAINS for pair in itertools.combinations(chain, 2))
        held = {(small, large): (found[large] >= found[small] - 0.02).mean() for small, large in pairs}
        worst, frames = min(held, key=held.__getitem__), found[Diagonal()].size
        print(f"L = {elements}: nesting holds in {held[worst]:.2%} of {frames} frames for the worst pair, {worst}")
        for architecture, levels in found.items():
            # The stated width is for one target, and the last kind has two.
            gap = (found[FullyConnected()] - levels)[:2]
            print(f"  {architecture}: {gap.mean():.4f} dB below fully connected, at most {gap.max():.4f}", flush=True)


def quantised_phases() -> None:
    rng = np.random.default_rng(0)
    lone = Channels(gaussian(rng, 200, 256, 1), gaussian(rng, 200, 1, 256))
    ideal = reached(lone, Diagonal(), "optimal", WeightedSNR(0))
    losses = [(ideal - reached(lone, Diagonal(bits), "optimal", WeightedSNR(0))).mean() for bits in (1, 2, 3)]
    print("Diagonal, one user, L = 256, 1 to 3 bits: loses", ", ".join(f"{loss:.3f}" for loss in losses), "dB")
    for bits in (1, 2):
        gaps = []
        for kind, (precoder, objective) in itertools.product(KINDS, JOBS[1:]):
            channels = draw(kind, 8, 16, seed=2)
            best = exhaustive_search(channels, bits, objective, None if isinstance(precoder, str) else precoder)
            gaps.append((best - reached(channels, Diagonal(bits), precoder, objective)).mean())
        print(f"  L = 8, {bits} bits: {np.mean(gaps):.4f} dB behind exhaustive search, worst case {max(gaps):.4f}")


def quantised_components() -> None:
    channels = draw("rayleigh", 64, 16, seed=2)
    for size in (1, 2, 4, 8, 16, 64):
        ideal = reached(channels, GroupConnected(size), *JOBS[0])
        losses = [(ideal - reached(channels, GroupConnected(size, bits), *JOBS[0])).mean() for bits in (1, 2, 3, 4)]
        print(f"Groups of {size}, L = 64, 1 to 4 bits: lose", ", ".join(f"{x:.2f}" for x in losses), "dB", flush=True)


if __name__ == "__main__":
    torch.set_num_threads(1)
    quantised_phases()
    quantised_components()
    nesting()
