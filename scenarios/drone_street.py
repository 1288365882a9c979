"""A small drone crosses a street, and then follows it behind a tower, watched by a tilted surface on a roof.

Try it with --beam-pattern 40.
"""

from isacsim import BDRIS, DFBS, Blocker, Rician, Scenario, Scene, Target, Users, Waypoints, WeightedSNRdB


def scenario(beta=0.5, side=16, altitude_m=30.0):
    flight = [(15, -30, altitude_m), (45, -25, altitude_m), (45, 20, altitude_m)]
    scene = Scene(
        carrier_hz=3.5e9,
        dfbs=DFBS(position=(0, 0, 10), antennas=(4, 4), power_dbm=40, gain_dbi=5, look_at=(30, 0, 10)),
        ris=BDRIS(position=(30, 35, 15), shape=(side, side), look_at=(28, 0, 22)),
        users=Users(positions=[(40, -4, 1.5), (43, 3, 1.5)], velocity=[(0, 1.2, 0), (0, -1, 0)]),
        targets=[Target(Waypoints(flight, speed=10), rcs_dbsm=-12.81)],
        blockers=[Blocker(lower=(20, -9, 0), upper=(32, 11, 45))],
        propagation=Rician(k_db=9),
    )
    return Scenario(scene, objective=WeightedSNRdB(beta), frames=50, frame_s=0.15, trials=6)
