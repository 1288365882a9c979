"""When does a BD-RIS pay? One street, with one idealisation removed at a time: choose it with --set removed=NAME."""

from dataclasses import replace

from shadowed_street import objective_named, shadowed_street

from isacsim import (
    OFDM,
    Diagonal,
    Dipole,
    FullyConnected,
    GroupConnected,
    InputError,
    Knowledge,
    Rician,
    Scenario,
    Target,
    Tracker,
    Varactor,
)

REMOVED = {
    "nothing": "Nothing: all is ideal",
    "loss": "Loss: varactors of 2.5 ohms",
    "coupling": "Coupling: short dipoles, a quarter of a wavelength apart",
    "bandwidth": "Bandwidth: 60 MHz, with a delay spread of 20 ns",
    "knowledge": "Knowledge: channel estimates with an error of -10 dB",
    "tracking": "Closed loop: that band, and a moving target that must be found",
}


def scenario(removed="nothing", objective="db", k_db=10.0):
    if removed not in REMOVED:
        raise InputError(f"removed is {removed!r}: use {', '.join(REMOVED)}.")
    if removed in ("bandwidth", "tracking"):
        scene = shadowed_street(propagation=Rician(k_db, delay_spread_s=20e-9), band=OFDM(60e6, 32))
    elif removed == "coupling":
        scene = shadowed_street(propagation=Rician(k_db), spacing_wavelengths=0.25, element=Dipole(0.24, 1.0))
    else:
        scene = shadowed_street(propagation=Rician(k_db))
    part = Varactor() if removed == "loss" else None
    deployments = {
        "D-RIS": Diagonal(component=part),
        "groups of 4": GroupConnected(4, component=part),
        "fully connected": FullyConnected(component=part),
    }
    plain = Scenario(scene, deployments, objective_named(objective), frames=1, trials=8 if scene.band else 24)
    if removed == "tracking":
        scene = replace(scene, targets=[Target((28, 4, 1), velocity=(-2, 2, 0), rcs_dbsm=10)])
        return replace(plain, scene=scene, knowledge=Knowledge(tracker=Tracker()), frames=13, frame_s=0.2, trials=6)
    return replace(plain, knowledge=Knowledge(nmse_db=-10)) if removed == "knowledge" else plain
