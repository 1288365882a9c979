"""Where should the surface hang, and how large should it be? The file declares its own sweep."""

from isacsim import BDRIS, DFBS, Blocker, Rician, Scenario, Scene, Target, Users, WeightedSNRdB

# Each site's position, and a point that it faces.
SITES = {
    "by the DFBS": ((2, 14, 6), (8, 0, 5)),
    "midway": ((16, 18, 6), (14, 0, 5)),
    "by the users": ((34, 20, 6), (20, 2, 5)),
}

sweep = {"side": [4, 6, 8, 12], "site": list(SITES)}


def scenario(side=8, site="midway", beta=0.5):
    position, look_at = SITES[site]
    scene = Scene(
        carrier_hz=3.5e9,
        # The DFBS keeps one orientation, whichever site is tried.
        dfbs=DFBS(position=(0, 0, 8), power_dbm=36, look_at=(15, 15, 8)),
        ris=BDRIS(position, (side, side), look_at),
        users=Users(positions=[(28, 1, 1.5), (31, -1, 1.5), (33, 3, 1.5)], velocity=(0, 0.5, 0)),
        targets=[Target(position=(30, 5, 1), velocity=(-1, 0, 0), rcs_dbsm=10)],
        blockers=[Blocker(lower=(10, -3, 0), upper=(16, 3, 15))],
        propagation=Rician(k_db=9),
    )
    return Scenario(scene, objective=WeightedSNRdB(beta), frames=4, frame_s=1.0, trials=20)
