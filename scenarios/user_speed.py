"""Does the BD-RIS still win on late, noisy estimates? Frames are 1 ms apart, and the users move ever faster."""

from isacsim import (
    BDRIS,
    DFBS,
    TR38901,
    Blocker,
    Knowledge,
    Scenario,
    Scene,
    SumRate,
    Users,
)

sweep = {"speed_m_s": [0.0, 0.5, 1.0, 2.0, 5.0, 10.0]}


def scenario(speed_m_s=1.0, nmse_db=-20.0, delay_frames=2, update_every=2):
    scene = Scene(
        carrier_hz=3.5e9,
        dfbs=DFBS(position=(0, 0, 10), antennas=4, power_dbm=30),
        ris=BDRIS(position=(18, 14, 6), shape=(12, 12), look_at=(30, -20, 5)),
        users=Users(positions=[(70, -4, 1.5), (62, 2, 1.5), (55, -6, 1.5)], velocity=(0, speed_m_s, 0)),
        blockers=[Blocker(lower=(14, -8, 0), upper=(24, 3, 20))],
        propagation=TR38901("UMi", correlated=True, spherical=True),
    )
    knowledge = Knowledge(nmse_db, delay_frames=delay_frames, update_every=update_every)
    return Scenario(scene, objective=SumRate(), frames=4, frame_s=1e-3, trials=24, knowledge=knowledge)
