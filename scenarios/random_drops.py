"""The distribution of user rates, when four users get new places behind a building in each trial."""

from isacsim import BDRIS, DFBS, Blocker, Drop, MaxMinSINR, Rician, Scenario, Scene, Users


def scenario(users=4, power_dbm=36.0, k_db=10.0):
    scene = Scene(
        carrier_hz=3.5e9,
        dfbs=DFBS(position=(0, 0, 8), antennas=8, power_dbm=power_dbm),
        ris=BDRIS(position=(17, 16, 5), shape=(8, 8), look_at=(13, 0, 5)),
        users=Users(Drop(lower=(14, -5, 1.5), upper=(30, 5, 1.5), count=users)),
        blockers=[Blocker(lower=(10, -3, 0), upper=(16, 3, 15), loss_db=50)],
        propagation=Rician(k_db=k_db),
    )
    return Scenario(scene, objective=MaxMinSINR(), frames=1, trials=200)
