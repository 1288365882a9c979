"""What does it cost to ignore coupling? A row of 32 half-wave dipoles, side by side, moves closer together."""

from shadowed_street import objective_named, shadowed_street

from isacsim import Deployment, Diagonal, Dipole, FullyConnected, Knowledge, Rician, Scenario

sweep = {"spacing_wavelengths": [0.125, 0.25, 0.375, 0.5]}


def scenario(spacing_wavelengths=0.25, loss_ohm=1.0, k_db=10.0, objective="db"):
    # The row is long enough to have the users in its near field.
    propagation, element = Rician(k_db, spherical=True), Dipole(0.5, loss_ohm)
    scene = shadowed_street((32, 1), propagation, spacing_wavelengths=spacing_wavelengths, element=element)
    unaware = Knowledge(ideal_hardware=True)
    deployments = {
        "D-RIS": Diagonal(),
        "BD-RIS": FullyConnected(),
        "D-RIS, unaware": Deployment(architecture=Diagonal(), knowledge=unaware),
        "BD-RIS, unaware": Deployment(architecture=FullyConnected(), knowledge=unaware),
    }
    return Scenario(scene, deployments, objective_named(objective), frames=1, trials=24)
