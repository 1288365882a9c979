"""The street of blocked_los.py at 2.4 GHz, which suits the default varactors, with all its users in the shadow."""

from isacsim import BDRIS, DFBS, Blocker, InputError, MaxMinSINR, Rician, Scene, Target, Users, WeightedSNRdB

# The parallel inductors on offer. Which is best depends on the network, so a fair comparison lets each choose.
INDUCTORS_NH = (2.5, 4.0, 6.0, 9.0, 12.0)


def shadowed_street(shape=(8, 4), propagation=None, band=None, noise_dbm=-100, power_dbm=36, wall_db=50, **surface):
    """Its receivers have a noise figure of 7 dB. With no band, -100 dBm is their noise in 5 MHz."""
    noise = {"noise_figure_db": 7} if band else {"noise_dbm": noise_dbm}
    return Scene(
        carrier_hz=2.4e9,
        dfbs=DFBS(position=(0, 0, 8), antennas=4, power_dbm=power_dbm, **noise),
        ris=BDRIS(position=(17, 16, 5), shape=shape, look_at=(13, 0, 5), **surface),
        users=Users(positions=[(19, -2, 1.5), (22, 0, 1.5), (25, 2, 1.5)], **noise),
        targets=[Target(position=(28, 4, 1), rcs_dbsm=10)],
        blockers=[Blocker(lower=(10, -3, 0), upper=(16, 3, 15), loss_db=wall_db)],
        propagation=propagation or Rician(k_db=10),
        band=band,
    )


def objective_named(name):
    objectives = {"db": WeightedSNRdB(0.5), "fair": MaxMinSINR()}
    if name.lower() not in objectives:
        raise InputError(f"objective is {name!r}: use db or fair.")
    return objectives[name.lower()]
