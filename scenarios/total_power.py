"""Passive, beyond-diagonal and active surfaces at equal total power.

Each deployment radiates what its hardware leaves. Where that is nothing, it has no signal, and the table says why.
"""

from dataclasses import replace

from shadowed_street import shadowed_street

from isacsim import Amplifier, Diagonal, FullyConnected, GroupConnected, MaxMinSINR, PowerModel, Rician, Scenario

sweep = {"total_w": [0.5, 1, 2, 4, 8, 16, 32]}


def scenario(total_w=8.0, component_w=0.005, amplifier_w=0.1, k_db=10.0):
    scene = replace(shadowed_street(propagation=Rician(k_db)), targets=[])
    deployments = {
        "no RIS": None,
        "D-RIS": Diagonal(),
        "groups of 4": GroupConnected(4),
        "BD-RIS": FullyConnected(),
        "active": Diagonal(component=Amplifier(gain_db=10)),
        "repeater": replace(scene.ris, shape=(4, 1), architecture=Diagonal(component=Amplifier(gain_db=40))),
    }
    power = PowerModel(component_w=component_w, amplifier_w=amplifier_w, total_w=total_w)
    return Scenario(scene, deployments, MaxMinSINR(), frames=1, trials=24, power=power)
