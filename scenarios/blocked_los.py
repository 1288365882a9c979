"""Three users walk behind a building and out again, while a car creeps along in its shadow.

A surface on the facade across the street sees them all. With --set objective=fair every user is served.
Copy this file to start a scenario of your own.
"""

from isacsim import (
    BDRIS,
    DFBS,
    OFDM,
    Blocker,
    Deployment,
    Diagonal,
    FullyConnected,
    InputError,
    MaxMinSINR,
    PenaltyAlternating,
    RadarSNR,
    Rician,
    Scenario,
    Scene,
    SumRate,
    Target,
    Users,
    WeightedSNRdB,
)


def scenario(beta=0.5, side=8, power_dbm=36.0, k_db=10.0, objective="db", bandwidth_hz=0.0, subcarriers=256):
    objectives = {
        "db": WeightedSNRdB(beta),
        "fair": MaxMinSINR(),
        "rate": SumRate(),
        "radar": RadarSNR(sinr_floor_db=10),
    }
    if (objective := objective.lower()) not in objectives:
        raise InputError(f"objective is {objective!r}: use {', '.join(objectives)}.")
    # -100 dBm is the thermal noise in 5 MHz with a noise figure of 7 dB. A band has its own, with the same figure.
    noise = {"noise_figure_db": 7} if bandwidth_hz else {"noise_dbm": -100}
    scene = Scene(
        carrier_hz=3.5e9,
        # A 4 W small cell.
        dfbs=DFBS(position=(0, 0, 8), antennas=8, power_dbm=power_dbm, **noise),
        ris=BDRIS(position=(17, 16, 5), shape=(side, side), look_at=(13, 0, 5)),
        users=Users(positions=[(19, -11, 1.5), (21, -9.5, 1.5), (23, -12, 1.5)], velocity=(0, 1.4, 0), **noise),
        targets=[Target(position=(32, 4, 1), velocity=(-1, 0, 0), rcs_dbsm=10)],
        blockers=[Blocker(lower=(10, -3, 0), upper=(16, 3, 15), loss_db=50)],
        propagation=Rician(k_db=k_db),
        band=OFDM(bandwidth_hz, subcarriers) if bandwidth_hz else None,
    )
    deployments = {"no RIS": None, "D-RIS": Diagonal(), "BD-RIS": FullyConnected()}
    if objective == "db":
        deployments["BD-RIS, Algorithm 1"] = Deployment(controller=PenaltyAlternating())
    else:
        print(f"BD-RIS, Algorithm 1 is left out: the paper's algorithm cannot take the objective {objective!r}.")
    return Scenario(scene, deployments, objectives[objective], frames=60, frame_s=0.25, trials=6, seed=0)
