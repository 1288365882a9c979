"""The geometry, channels and precoder that the paper's experiments share. See docs/paper.md."""

import math

import numpy as np

from isacsim import BDRIS, DFBS, PenaltyAlternating, Rayleigh, Scene, Target, Users

# The paper gives no precoder. This one shares 30 dBm equally over K = 4 orthonormal columns.
PRECODER = np.fft.fft(np.eye(8), norm="ortho")[:, :4] / 2
ALGORITHM_1 = PenaltyAlternating(PRECODER, max_iterations=400, tolerance=0.003)


def paper_scene(elements):
    """The paper's scene, with a surface as near to square as `elements` allows."""
    up = max(n for n in range(1, math.isqrt(elements) + 1) if elements % n == 0)
    return Scene(
        carrier_hz=3.5e9,  # The paper's model does not depend on it.
        dfbs=DFBS(position=(0, 0, 0), antennas=8, power_dbm=30, noise_dbm=-100),
        ris=BDRIS(position=(30, 30, 0), shape=(elements // up, up), look_at=(0, 0, 0)),
        users=Users(positions=[(20, 20, 0)] * 4, noise_dbm=-100),
        targets=[Target(position=(20, 20, 0), rcs_dbsm=0)],
        propagation=Rayleigh(),
    )
