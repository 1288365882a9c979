"""One setting of the surface serves the whole band. What is left of each architecture's gain as that widens?"""

from shadowed_street import objective_named, shadowed_street

from isacsim import OFDM, Alternating, Deployment, Diagonal, FullyConnected, GroupConnected, Rician, Scenario, Varactor

sweep = {"bandwidth_mhz": [5.0, 20.0, 80.0, 320.0]}


def scenario(bandwidth_mhz=80.0, subcarriers=128, delay_spread_ns=20.0, k_db=10.0, objective="db"):
    propagation = Rician(k_db, delay_spread_s=delay_spread_ns * 1e-9)
    scene = shadowed_street(propagation=propagation, band=OFDM(bandwidth_mhz * 1e6, subcarriers))
    # Each network has its own best inductor: see varactor_loss.py.
    deployments = {
        "D-RIS": Diagonal(),
        "groups of 4": GroupConnected(4),
        "BD-RIS": FullyConnected(),
        "BD-RIS, carrier alone": Deployment(Alternating(carrier_only=True)),
        "D-RIS, varactors": Diagonal(component=Varactor(parallel_nh=4)),
        "groups of 4, varactors": GroupConnected(4, component=Varactor(parallel_nh=6)),
        "BD-RIS, varactors": FullyConnected(component=Varactor(parallel_nh=9)),
    }
    return Scenario(scene, deployments, objective_named(objective), frames=1, trials=8)
