"""The trade-off: how well can a hidden car's angles be told, as every user's SINR floor rises?

The bound is for one configuration of the surface. `--set sensors=4` puts 4 x 4 receiving antennas on the surface.
"""

from dataclasses import replace

from shadowed_street import shadowed_street

from isacsim import AngleCRB, Detector, Receiver, Rician, Scenario

sweep = {"sinr_floor_db": [0, 10, 15, 20, 25]}


def scenario(sinr_floor_db=10.0, k_db=10.0, sensors=0):
    scene = shadowed_street(propagation=Rician(k_db))
    if sensors:
        scene = replace(scene, receiver=Receiver(scene.ris.position, (sensors, sensors)))
    # The radar adds up one frame of 0.1 s, in a band of 5 MHz.
    return Scenario(scene, objective=AngleCRB(sinr_floor_db), frames=1, trials=8, detector=Detector(samples=500_000))
