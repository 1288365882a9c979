"""A 32 x 32 surface at 28 GHz has a near field 11 m deep. Within it, focusing on a user beats steering towards one."""

import numpy as np

from isacsim import (
    BDRIS,
    DFBS,
    Blocker,
    Configuration,
    Deployment,
    Diagonal,
    FreeSpace,
    FullyConnected,
    Scenario,
    Scene,
    Users,
    WeightedSNR,
)

sweep = {"distance_m": [0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0]}
SIDE = 32


def steer(channels, architecture, objective):
    """The far-field design: the phase ramp that best fits the cascade, under the beam that best feeds the surface."""
    feed, to_user = channels.dfbs_ris.cpu().numpy(), channels.ris_users[:, 0].cpu().numpy()
    beam = np.linalg.svd(feed, full_matrices=False)[2][:, :1].conj().swapaxes(1, 2)
    cascade = (to_user * (feed @ beam)[..., 0]).reshape(-1, SIDE, SIDE)
    fine = 16 * SIDE
    across, up = np.divmod(abs(np.fft.fft2(cascade, (fine, fine))).reshape(len(feed), -1).argmax(1), fine)
    i, j = np.divmod(np.arange(SIDE**2), SIDE)
    phases = -2 * np.pi * (np.outer(across, i) + np.outer(up, j)) / fine
    return Configuration.from_phases(phases, beam * channels.power_w**0.5)


def scenario(distance_m=1.0):
    scene = Scene(
        carrier_hz=28e9,
        dfbs=DFBS(position=(-10, 12, 2), antennas=4, power_dbm=20),
        ris=BDRIS(position=(0, 0, 2), shape=(SIDE, SIDE), look_at=(0, 10, 2)),
        users=Users(positions=[(0.6 * distance_m, 0.8 * distance_m, 2)], noise_dbm=-90),
        # A wall from beside the surface hides the user from the DFBS.
        blockers=[Blocker(lower=(-0.02, 0.1, 0), upper=(0.02, 30, 4))],
        propagation=FreeSpace(spherical=True),
    )
    deployments = {
        "D-RIS, steered": Deployment(controller=steer, architecture=Diagonal()),
        "D-RIS": Diagonal(),
        "BD-RIS": FullyConnected(),
    }
    return Scenario(scene, deployments, WeightedSNR(beta=0), frames=1, trials=1)
