"""A surface in a window serves two users in the street and one inside the building.

A two-sided diagonal surface is a STAR-RIS. The one-sided surface leaves the user inside to what passes the wall.
"""

from dataclasses import replace

from isacsim import (
    BDRIS,
    DFBS,
    Blocker,
    Diagonal,
    FullyConnected,
    GroupConnected,
    MaxMinSINR,
    Rician,
    Scenario,
    Scene,
    Users,
)


def scenario(k_db=10.0, wall_db=30.0):
    ris = BDRIS(position=(17, 16, 5), shape=(8, 4), look_at=(17, 0, 5), sides=2)
    # A wall of no thickness does not block a surface that is set into it.
    facade = Blocker(lower=(0, 16, 0), upper=(40, 16, 15), loss_db=wall_db)
    building = Blocker(lower=(10, -3, 0), upper=(16, 3, 15), loss_db=50)
    users = Users([(19, -2, 1.5), (25, 2, 1.5), (20, 24, 4)])
    dfbs = DFBS(position=(0, 0, 8), antennas=4, power_dbm=36)
    scene = Scene(2.4e9, dfbs, ris, users, blockers=[facade, building], propagation=Rician(k_db))
    deployments = {
        "no RIS": None,
        "one-sided": replace(ris, sides=1, architecture=Diagonal()),
        "D-RIS": Diagonal(),
        "independent phases": GroupConnected(2),
        "groups of 4 elements": GroupConnected(8),
        "BD-RIS": FullyConnected(),
    }
    return Scenario(scene, deployments, MaxMinSINR(), frames=1, trials=24)
