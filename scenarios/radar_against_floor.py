"""The trade-off: what is left for the radar as every user's SINR floor rises?

This is the street of blocked_los.py, 7 s in, when the building hides the users and the car.
"""

from isacsim import BDRIS, DFBS, Blocker, RadarSNR, Rician, Scenario, Scene, Target, Users

sweep = {"sinr_floor_db": [5, 10, 15, 20, 25, 30, 35]}


def scenario(sinr_floor_db=10.0, k_db=10.0, sensing_stream=False):
    scene = Scene(
        carrier_hz=3.5e9,
        dfbs=DFBS(position=(0, 0, 8), antennas=8, power_dbm=36),
        ris=BDRIS(position=(17, 16, 5), shape=(8, 8), look_at=(13, 0, 5)),
        users=Users(positions=[(19, -1.2, 1.5), (21, 0.3, 1.5), (23, -2.2, 1.5)]),
        targets=[Target(position=(25, 4, 1), rcs_dbsm=10)],
        blockers=[Blocker(lower=(10, -3, 0), upper=(16, 3, 15), loss_db=50)],
        propagation=Rician(k_db=k_db),
    )
    return Scenario(scene, objective=RadarSNR(sinr_floor_db, sensing_stream), frames=1, trials=24)
