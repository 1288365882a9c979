"""Which architecture wins once its components have loss? Gain against the varactors' resistance.

The parallel inductor matters as much as the resistance, so it is swept too. Compare each network at its own best one.
"""

from shadowed_street import INDUCTORS_NH, objective_named, shadowed_street

from isacsim import Diagonal, FullyConnected, GroupConnected, Rician, Scenario, TreeConnected, Varactor

sweep = {"resistance_ohm": [0.0, 1.0, 2.5, 5.0], "parallel_nh": INDUCTORS_NH}


def scenario(resistance_ohm=2.5, k_db=10.0, objective="db", parallel_nh=6.0):
    part = Varactor(resistance_ohm, parallel_nh=parallel_nh)
    deployments = {
        "D-RIS": Diagonal(component=part),
        "groups of 4": GroupConnected(4, component=part),
        "groups of 8": GroupConnected(8, component=part),
        "tree": TreeConnected(component=part),
        "fully connected": FullyConnected(component=part),
        "ideal D-RIS": Diagonal(),
    }
    return Scenario(
        shadowed_street(propagation=Rician(k_db)), deployments, objective_named(objective), frames=1, trials=24
    )
