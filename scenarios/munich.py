"""Sionna's model of Munich: users and a car in a side street that the DFBS on the square cannot see into.

It needs the extra [raytrace]. Tracing has no random part, so there is one trial.
"""

from isacsim import BDRIS, DFBS, RayTraced, Scenario, Scene, Target, Users, WeightedSNRdB


def scenario(beta=0.5, side=16, max_depth=3):
    scene = Scene(
        carrier_hz=3.5e9,
        dfbs=DFBS(position=(70, 100, 8), antennas=8, power_dbm=40),
        # On a mast at the mouth of the street.
        ris=BDRIS(position=(110, 97, 6), shape=(side, side), look_at=(92, 122, 5)),
        users=Users(positions=[(114, 130, 1.5), (117, 138, 1.5), (117, 146, 1.5)], velocity=(0.2, 1.4, 0)),
        targets=[Target(position=(113, 121, 1), velocity=(0.3, 2, 0), rcs_dbsm=10)],
        propagation=RayTraced("munich", max_depth=max_depth),
    )
    return Scenario(scene, objective=WeightedSNRdB(beta), frames=12, frame_s=0.5, trials=1)
