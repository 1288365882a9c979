"""The quality of `SumRate` designs: `python -m benchmarks.rates`."""

import dataclasses
import itertools

import numpy as np
import torch

from isacsim import Alternating, Diagonal, FullyConnected, Stop, SumRate, WeightedSNR, WeightedSNRdB, snr
from tests.draws import KINDS, draw
from tests.slow_rates import wmmse


def main() -> None:
    torch.set_num_threads(1)
    over_rzf, over_wmmse, margins = [], [], []
    cases = itertools.product((Diagonal(), FullyConnected()), KINDS[:2], (1, 4, 12), (1, 1e-4), (True, False))
    for architecture, kind, users, power_w, direct in cases:
        channels = dataclasses.replace(draw(kind, 32, 12, seed=4, users=users), power_w=power_w)
        channels = channels if direct else dataclasses.replace(channels, dfbs_users=None)
        config = Alternating()(channels, architecture, SumRate())
        rate = SumRate()(channels, config).numpy()
        for objective in (WeightedSNR(0), WeightedSNRdB(0.5)):
            over_rzf.append(rate / SumRate()(channels, Alternating("rzf")(channels, architecture, objective)).numpy())
        paths = channels.dfbs_users + channels.ris_users @ config.scattering_matrix() @ channels.dfbs_ris
        over_wmmse.append(rate / wmmse(paths.numpy() * np.sqrt(power_w / channels.user_noise_w), steps=200))
        most = snr(channels, Alternating()(channels, architecture, WeightedSNR(1)))[1]
        floor_db = float(10 * most.log10().median()) - 0.5
        config = Alternating()(channels, architecture, SumRate(floor_db))
        margins += (10 * snr(channels, config)[1].log10() - floor_db)[config.stop != Stop.FLOOR_NOT_MET].tolist()
    for name, ratios in (("the SNR designs with RZF", over_rzf), ("textbook WMMSE on the final surface", over_wmmse)):
        print(f"Over {name}: at least {np.min(ratios):.6f}, median {np.median(ratios):.3f} of {np.size(ratios)} ratios")
    print(f"{len(margins)} floors reported as met: the least margin is {min(margins):.4f} dB")


if __name__ == "__main__":
    main()
