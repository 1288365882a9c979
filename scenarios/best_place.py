"""The best place for a surface along a facade, for users anywhere behind a building."""

from isacsim import BDRIS, DFBS, Blocker, Drop, MaxMinSINR, Rician, Scenario, Scene, Users

sweep = {"x_m": [0, 5, 10, 15, 20, 25, 30, 35]}


def scenario(x_m=15.0):
    scene = Scene(
        carrier_hz=3.5e9,
        # The DFBS keeps one orientation, wherever the surface is.
        dfbs=DFBS(position=(0, 0, 8), power_dbm=36, look_at=(15, 15, 8)),
        ris=BDRIS(position=(x_m, 16, 5), shape=(8, 8), look_at=(x_m, 0, 5)),
        users=Users(Drop(lower=(18, -3, 1.5), upper=(30, 3, 1.5), count=2)),
        blockers=[Blocker(lower=(10, -3, 0), upper=(16, 3, 15), loss_db=50)],
        propagation=Rician(k_db=10),
    )
    return Scenario(scene, objective=MaxMinSINR(), frames=1, trials=40)
