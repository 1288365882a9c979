"""When does a BD-RIS pay? One street, with one thing changed at a time: choose it with --set removed=NAME.

Each case is its control with one change. The control "nothing" is ideal, narrowband and perfectly known.
"""

import math
from dataclasses import replace

from shadowed_street import INDUCTORS_NH, objective_named, shadowed_street

from isacsim import (
    OFDM,
    Diagonal,
    Dipole,
    FullyConnected,
    GroupConnected,
    InputError,
    Knowledge,
    Pilots,
    PowerModel,
    Rician,
    Scenario,
    Target,
    Tracker,
    Varactor,
)


class UncoupledDipole(Dipole):
    """A control that cannot be built: dipoles that see the same scattering as coupled ones, but not each other."""

    def array(self, grid, device, is_mutual):
        coupled = super().array(grid, device, is_mutual=True)
        return replace(super().array(grid, device, is_mutual=False), correlation=coupled.correlation)


# Each case's control, and what it changes from that.
CASES = {
    "nothing": (None, {}),
    "size": ("nothing", {"shape": (8, 8)}),
    "wall": ("nothing", {"wall_db": math.inf}),
    "feed": ("nothing", {"feed_k_db": math.inf}),
    "antennas": ("nothing", {"user_antennas": 2}),
    "loss": ("nothing", {"inductors_nh": INDUCTORS_NH}),
    "dense": ("nothing", {"is_dense": True}),
    "dipoles": ("dense", {"element": UncoupledDipole(0.24)}),
    "coupling": ("dipoles", {"element": Dipole(0.24)}),
    "noise": ("nothing", {"noise_dbm": -89.2}),
    "bandwidth": ("noise", {"band": OFDM(60e6, 32)}),
    "pilots": ("nothing", {"knowledge": Knowledge(pilots=Pilots())}),
    "knowledge": ("nothing", {"knowledge": Knowledge(nmse_db=-10)}),
    # With no components to feed, 8 W leaves the 36 dBm of the control.
    "total": ("nothing", {"power": PowerModel(total_w=8)}),
    "components": ("total", {"power": PowerModel(total_w=8, component_w=0.012)}),
    "motion": ("bandwidth", {"is_moving": True}),
    "tracking": ("motion", {"knowledge": Knowledge(tracker=Tracker())}),
    "power": ("tracking", {"power_dbm": 47}),
}


def changes_of(case):
    control, change = CASES[case]
    return (changes_of(control) if control else {}) | change


def networks(part=None, label=""):
    return {
        f"D-RIS{label}": Diagonal(component=part),
        f"groups of 4{label}": GroupConnected(4, component=part),
        f"fully connected{label}": FullyConnected(component=part),
    }


def street(k_db, feed_k_db=None, user_antennas=1, is_dense=False, is_moving=False, **parts):
    spread_s = 20e-9 if "band" in parts else None
    propagation = Rician(k_db, feed_k_db=feed_k_db, correlated=is_dense, delay_spread_s=spread_s)
    scene = shadowed_street(propagation=propagation, spacing_wavelengths=0.25 if is_dense else 0.5, **parts)
    targets = [Target((28, 4, 1), velocity=(-2, 2, 0), rcs_dbsm=10)] if is_moving else scene.targets
    return replace(scene, users=replace(scene.users, antennas=user_antennas), targets=targets)


def compared(objective, k_db, inductors_nh=(), knowledge=None, power=None, **changes):
    scene, deployments = street(k_db, **changes), {} if inductors_nh else networks()
    for inductor_nh in inductors_nh:
        deployments |= networks(Varactor(parallel_nh=inductor_nh), f", {inductor_nh:g} nH")
    extent = {"frames": 13 if "is_moving" in changes else 1, "frame_s": 0.2, "trials": 8 if scene.band else 24}
    knowledge = knowledge or Knowledge()
    return Scenario(scene, deployments, objective_named(objective), knowledge=knowledge, power=power, **extent)


def scenario(removed="nothing", objective="db", k_db=10.0):
    if removed not in CASES:
        raise InputError(f"removed is {removed!r}: use {', '.join(CASES)}.")
    return compared(objective, k_db, **changes_of(removed))
