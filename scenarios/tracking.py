"""A van drives along the street and turns behind a building, among parked cars. Who keeps it in view?

Each deployment runs twice: with a radar that must find the van in its echoes, and told where it is.
"""

from isacsim import (
    BDRIS,
    DFBS,
    OFDM,
    Blocker,
    Deployment,
    Diagonal,
    FullyConnected,
    Knowledge,
    Rician,
    Scenario,
    Scene,
    Target,
    Tracker,
    Users,
    Waypoints,
    WeightedSNRdB,
)


def scenario(beta=0.5, power_dbm=40.0, speed_m_s=4.0, subcarriers=128):
    van = Waypoints([(27, -12, 1.2), (27, 1, 1.2), (17, 3, 1.2)], speed=speed_m_s)
    scene = Scene(
        carrier_hz=3.5e9,
        # -89 dBm is the thermal noise in 61 MHz with a noise figure of 7 dB.
        dfbs=DFBS(position=(0, 0, 8), antennas=8, power_dbm=power_dbm, noise_dbm=-89),
        ris=BDRIS(position=(17, 16, 5), shape=(8, 8), look_at=(13, 0, 5)),
        users=Users(positions=[(19, -2, 1.5), (23, 1, 1.5)], velocity=(0, 0.5, 0), noise_dbm=-89),
        targets=[Target(van, rcs_dbsm=15)],
        blockers=[Blocker(lower=(10, -3, 0), upper=(16, 3, 15), loss_db=50)],
        propagation=Rician(k_db=10),
        band=OFDM(61.44e6, subcarriers),
        clutter=[Target(place, rcs_dbsm=20) for place in ((24, 5, 1), (30, -4, 1), (12, 8, 1))],
    )
    tracked = Knowledge(tracker=Tracker())
    deployments = {}
    for name, architecture in {"no RIS": None, "D-RIS": Diagonal(), "BD-RIS": FullyConnected()}.items():
        deployments[name] = Deployment(
            architecture=architecture, knowledge=tracked, has_surface=architecture is not None
        )
        deployments[f"{name}, told"] = architecture
    return Scenario(scene, deployments, WeightedSNRdB(beta), frames=55, frame_s=0.1, trials=3)
