"""How far `Alternating` ends below a slow many-start search: `python -m benchmarks.quality`."""

import argparse
import itertools
import math
from collections.abc import Iterator

import torch
from torch import Tensor

from isacsim import Alternating, Channels, Diagonal, FullyConnected, GroupConnected, WeightedSNR, WeightedSNRdB
from isacsim.control.objectives.weighted_snr import SNRObjective
from isacsim.metrics.bounds import snr_bounds
from isacsim.metrics.links import Links
from tests.draws import KINDS, draw, fixed_precoder, street_draws
from tests.slow_search import slow_search

ARCHITECTURES = {
    "diagonal": (Diagonal(), 48),
    "fully-connected": (FullyConnected(), 16),
    "groups-of-4": (GroupConnected(4), 16),
}


def cases(draws: int, seed: int) -> Iterator[tuple[str, Channels, Tensor | None, SNRObjective]]:
    """Three sizes, three kinds of channel, two precoders and five objectives."""
    for elements, kind, fixed in itertools.product((16, 64, 256), KINDS, (True, False)):
        channels = draw(kind, elements, draws, seed)
        precoder = torch.as_tensor(fixed_precoder()) if fixed else None
        bound_c, bound_r = snr_bounds(Links.of(channels), precoder)
        level = float(f"{(bound_c / (bound_c + bound_r)).median():.2g}")
        for objective in (*map(WeightedSNR, (level, 1e-3, 1e-4)), *map(WeightedSNRdB, (0.2, 0.5))):
            yield (
                f"L = {elements}, {kind}, {'fixed' if fixed else 'optimal'}, {objective}",
                channels,
                precoder,
                objective,
            )


def rzf_cases(draws: int, seed: int) -> Iterator[tuple[str, Channels, str, SNRObjective]]:
    """The same kinds of channel at two sizes, and five streets near line of sight, under two objectives."""
    batches = {
        f"L = {size}, {kind}": draw(kind, size, draws, seed) for size, kind in itertools.product((16, 64), KINDS)
    }
    for street in ((2, 50, 10, 4), (4, 50, 10, 4), (4, math.inf, 20, 4), (4, 50, 30, 4), (8, 50, 10, 8)):
        batches["street: N = {}, wall {} dB, K-factor {} dB, side {}".format(*street)] = street_draws(
            draws, *street, seed
        )
    for (label, channels), objective in itertools.product(batches.items(), (WeightedSNRdB(0.5), WeightedSNR(1e-3))):
        yield f"{label}, {objective}", channels, "rzf", objective


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("architectures", nargs="*", help=f"of {', '.join(ARCHITECTURES)} (default: all)")
    parser.add_argument("--rzf", action="store_true", help="under RZF, in place of the fixed and optimal precoders")
    parser.add_argument("--draws", type=int, default=8)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    for name in arguments.architectures or ARCHITECTURES:
        architecture, starts = ARCHITECTURES[name]
        gaps = {}
        for label, channels, precoder, objective in (rzf_cases if arguments.rzf else cases)(
            arguments.draws, arguments.seed
        ):
            config = Alternating("optimal" if precoder is None else precoder)(channels, architecture, objective)
            slow = slow_search(channels, architecture.group_size(channels.elements), objective, precoder, starts, 300)
            gaps[label] = slow - 10 * objective(channels, config).log10()
        # A draw on which Alternating wins counts as zero, so that it hides no loss on another.
        behind = {label: float(gap.clamp_min(0).mean()) for label, gap in gaps.items()}
        worst = max(behind, key=behind.__getitem__)
        ahead = float(-torch.cat(list(gaps.values())).clamp_max(0).mean())
        print(f"{name}: {sum(behind.values()) / len(behind):.4f} dB behind on average, and {ahead:.4f} dB ahead")
        print(f"  worst of {len(behind)} cases: {behind[worst]:.4f} dB at {worst}", flush=True)


if __name__ == "__main__":
    main()
