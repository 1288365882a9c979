"""Sum rate against transmit power, beside the usual baselines: no surface, and a random one."""

import isacsim
from isacsim import BDRIS, DFBS, Deployment, Diagonal, FullyConnected, Rayleigh, Scenario, Scene, SumRate, Users

sweep = {"power_dbm": [0, 5, 10, 15, 20, 25, 30]}


def scenario(power_dbm=20.0, side=8):
    dfbs = DFBS(position=(0, 0, 10), antennas=4, power_dbm=power_dbm, noise_dbm=-90)
    ris = BDRIS(position=(50, 10, 5), shape=(side, side), look_at=(50, 0, 5))
    users = Users([(48, 6, 1.5), (50, 4, 1.5), (52, 6, 1.5), (54, 5, 1.5)], noise_dbm=-90)
    random = Deployment(isacsim.RandomSurface(), architecture=Diagonal())
    deployments = {"no RIS": None, "random phases": random, "D-RIS": Diagonal(), "BD-RIS": FullyConnected()}
    return Scenario(Scene(2.4e9, dfbs, ris, users, propagation=Rayleigh()), deployments, SumRate(), frames=1, trials=50)
