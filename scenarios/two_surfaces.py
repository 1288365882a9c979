"""One large surface at a street corner, against two of half its size that pass the wave on to each other.

The large surface sees both the DFBS and the user. Of the two small ones, the first sees the DFBS and the second the
user. One reflection grows with the square of the elements, and two with their fourth power.
"""

from isacsim import BDRIS, DFBS, Blocker, Diagonal, GroupConnected, Rician, Scenario, Scene, Users, WeightedSNR

sweep = {"side": [8, 16, 24, 32]}


def scenario(side=8, k_db=10.0):
    large = BDRIS(position=(-5, -5, 5), shape=(side, side), look_at=(0, 0, 5), architecture=Diagonal())
    first = BDRIS(position=(-5, 12, 5), shape=(side, side // 2), look_at=(0, 10, 5), architecture=Diagonal())
    second = BDRIS(position=(12, -5, 5), shape=(side, side // 2), look_at=(10, 0, 5), architecture=Diagonal())
    building = Blocker(lower=(5, 5, 0), upper=(20, 20, 20), loss_db=80)
    dfbs, users = DFBS(position=(0, 14, 6), antennas=4, power_dbm=36), Users([(14, 0, 1.5)])
    # Large surfaces are in the near field, so the waves are spherical.
    scene = Scene(3.5e9, dfbs, large, users, blockers=[building], propagation=Rician(k_db, spherical=True))
    deployments = {"no RIS": None, "D-RIS": Diagonal(), "one, groups of 4": GroupConnected(4), "two": [first, second]}
    return Scenario(scene, deployments, WeightedSNR(0), frames=1, trials=4)
