"""Compiles every kernel before the tests start, so that no test waits for that or hears of it."""

import functools
import subprocess
import sys

import numpy as np

from isacsim import (
    Alternating,
    FullyConnected,
    MaxMinSINR,
    PenaltyAlternating,
    RadarSNR,
    SumRate,
    TreeConnected,
    WeightedSNRdB,
)
from tests.cluster import ENVIRONMENT
from tests.draws import random_channels

SHARES = [
    [(Alternating(), TreeConnected(), WeightedSNRdB()), (Alternating(), TreeConnected(), RadarSNR(-50))],
    [
        (Alternating(), TreeConnected(), SumRate()),
        (Alternating(), TreeConnected(), MaxMinSINR()),
        (PenaltyAlternating(), FullyConnected(), WeightedSNRdB()),
    ],
]


def compile_all():
    command = [sys.executable, "-m", "tests.kernels"]
    processes = [subprocess.Popen([*command, str(n)], env=ENVIRONMENT) for n in range(len(SHARES))]
    assert not any([process.wait() for process in processes])  # noqa: C419


@functools.cache
def load_all():
    """Into this process, so that no benchmark times a kernel's compiling or loading."""
    compile_all()
    for share in SHARES:
        design(share)


def design(share):
    for controller, *job in share:
        controller(random_channels(np.random.default_rng(0), 6, 2, 2, 1), *job)


if __name__ == "__main__":
    design(SHARES[int(sys.argv[1])])
