"""What does a floor on the radar SNR cost in sum rate? The users and the car all depend on the surface."""

from isacsim import BDRIS, DFBS, Blocker, Rician, Scenario, Scene, SumRate, Target, Users

sweep = {"floor_db": [-15, -10, -5, 0, 3, 5, 7]}


def scenario(floor_db=0.0, k_db=3.0, sensing_stream=False):
    scene = Scene(
        carrier_hz=3.5e9,
        dfbs=DFBS(position=(0, 0, 8), antennas=8, power_dbm=36),
        ris=BDRIS(position=(17, 16, 5), shape=(8, 8), look_at=(13, 0, 5)),
        users=Users(positions=[(19, 0, 1.5), (22, -3, 1.5), (30, -2, 1.5)]),
        targets=[Target(position=(25, 4, 1), rcs_dbsm=10)],
        blockers=[Blocker(lower=(10, -3, 0), upper=(16, 3, 15), loss_db=50)],
        propagation=Rician(k_db=k_db),
    )
    return Scenario(scene, objective=SumRate(floor_db, sensing_stream), frames=1, trials=24)
