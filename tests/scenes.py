"""Small scenes and helpers that many tests share."""

from pathlib import Path

import numpy as np
import torch

from isacsim import BDRIS, DFBS, Blocker, Rician, Scenario, Scene, Target, Users
from isacsim.channel.draws import Draws
from isacsim.channel.sampling import sample_channels

ROOT = Path(__file__).parent.parent
WALL = Blocker(lower=(8, -6, 0), upper=(12, 6, 20))

SMALL_FILE = """\
from isacsim import *

def scenario(beta=0.5, side=3, k_db=10.0, name="BD-RIS"):
    scene = Scene(
        3.5e9,
        DFBS((0, 0, 8), antennas=3),
        BDRIS((15, 15, 5), (side, 2), (15, 0, 5)),
        Users([(25, 2, 1.5), (28, 5, 1.5)], velocity=(0, 1.4, 0)),
        [Target((20, 6, 1.5), (2, 0, 0), 10)],
        [Blocker((8, -6, 0), (12, 6, 20))],
        Rician(k_db),
    )
    deployments = {"no RIS": None, "D-RIS": Diagonal(), name: FullyConnected()}
    return Scenario(scene, deployments, WeightedSNRdB(beta), frames=3, trials=2)
"""


def street(**changes):
    parts = {
        "carrier_hz": 3.5e9,
        "dfbs": DFBS((0, 0, 8), antennas=4),
        "ris": BDRIS((15, 15, 5), (4, 3), (15, 0, 5)),
        "users": Users([(25, 2, 1.5), (28, 5, 1.5)], velocity=(0, 1.4, 0)),
        "targets": [Target((20, 6, 1.5), (2, 0, 0), 10)],
        "blockers": [WALL],
        "propagation": Rician(10),
    }
    return Scene(**parts | changes)


def slim_street(**changes):
    """Five elements have no groupings for a design to be checked against, which saves time."""
    return street(ris=BDRIS((15, 15, 5), (5, 1), (15, 0, 5)), **changes)


def small(scene=None, **changes):
    return Scenario(scene or street(), **{"frames": 3, "trials": 2} | changes)


def sample(scene, times_s=(0.0,), trials=1, seed=0):
    return sample_channels(scene, scene.ris, Draws(seed, range(trials)), np.array(times_s, float), torch.device("cpu"))


def db(ratio):
    return 10 * np.log10(np.asarray(ratio))


def assert_same_snrs(a, b, tolerance_db=1e-3):
    for name in ("snr_c", "snr_r", "objective"):
        np.testing.assert_allclose(a[name], b[name], rtol=10 ** (tolerance_db / 10) - 1, atol=0)
