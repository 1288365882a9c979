"""An office at 28 GHz: a partition hides two desks and a walking person from the access point.

Try it with --coverage.
"""

from isacsim import BDRIS, DFBS, Blocker, Rician, Scenario, Scene, Target, Users, Waypoints, WeightedSNRdB


def scenario(beta=0.5, side=16, partition_db=35.0):
    scene = Scene(
        carrier_hz=28e9,
        # -87 dBm is the thermal noise in 100 MHz with a noise figure of 7 dB.
        dfbs=DFBS(position=(0.2, 2, 2.6), antennas=(4, 4), power_dbm=24, noise_dbm=-87, gain_dbi=5),
        ris=BDRIS(position=(5, 7, 2), shape=(side, side), look_at=(5, 0, 2)),
        users=Users(positions=[(7, 1.5, 1), (9, 3, 1)], noise_dbm=-87),
        targets=[Target(Waypoints([(6, 1, 1.2), (6, 4, 1.2), (9.5, 4, 1.2)], speed=1.1), rcs_dbsm=-1.37)],
        blockers=[Blocker(lower=(4.4, 0, 0), upper=(4.6, 4, 3), loss_db=partition_db)],
        propagation=Rician(k_db=7),
    )
    return Scenario(scene, objective=WeightedSNRdB(beta), frames=40, frame_s=0.15, trials=6)
