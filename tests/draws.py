"""Random channels of the kinds that controllers are judged on."""

import numpy as np

from isacsim import BDRIS, DFBS, Blocker, Channels, Rician, Scene, Target, Users, outcome
from tests.scenes import sample

KINDS = ("rayleigh", "near line of sight", "two targets")


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def steering(rng, size, *batch):
    return np.exp(1j * np.pi * rng.uniform(-1, 1, (*batch, 1)) * np.arange(size))


def draw(kind, elements, draws, seed=0, antennas=8, users=4):
    """The paper's path losses, with |alpha| = 1. Near line of sight has a Rician factor of 13 dB."""
    rng = np.random.default_rng([seed, elements, KINDS.index(kind)])
    g = gaussian(rng, draws, elements, antennas)
    h = gaussian(rng, draws, users, elements)
    f = gaussian(rng, draws, users, antennas)
    if kind == "near line of sight":
        beam = steering(rng, elements, draws)[:, :, None] * steering(rng, antennas, draws)[:, None, :]
        g = np.sqrt(20 / 21) * beam + np.sqrt(1 / 21) * g
        h = np.sqrt(20 / 21) * steering(rng, elements, draws, users) + np.sqrt(1 / 21) * h
    return Channels(
        dfbs_ris=g * np.sqrt(1e-3 * np.hypot(30, 30) ** -2),
        ris_users=h * np.sqrt(1e-3 * np.hypot(10, 10) ** -2.8),
        dfbs_users=f * np.sqrt(1e-3 * np.hypot(20, 20) ** -4),
        ris_targets=steering(rng, elements, draws, 2 if kind == "two targets" else 1),
    )


def fixed_precoder(antennas=8, streams=4):
    """One watt, shared equally over orthonormal columns."""
    return np.linalg.qr(gaussian(np.random.default_rng(7), antennas, streams))[0] / np.sqrt(streams)


def random_channels(rng, elements, antennas, users, targets, batch=()):
    """Every link present, with powers and noises that all differ."""
    shapes = [(elements, antennas), (users, elements), (users, antennas), (targets, elements), (targets, antennas)]
    links = [gaussian(rng, *batch, *shape) for shape in [*shapes, (targets,)]]
    return Channels(*links, power_w=2.0, user_noise_w=0.3, radar_noise_w=5.0)


def street_draws(draws, antennas=4, wall_db=50, k_db=10, side=4, seed=0):
    """A street near line of sight, where some of four users stand behind a building."""
    users = Users([(19, -11, 1.5), (21, -2, 1.5), (23, 1, 1.5), (60, 3, 1.5)], velocity=(0, 1.4, 0))
    dfbs, ris = DFBS((0, 0, 8), antennas, 36), BDRIS((17, 16, 5), (side, side), (13, 0, 5))
    wall = Blocker((10, -3, 0), (16, 3, 15), wall_db)
    scene = Scene(3.5e9, dfbs, ris, users, [Target((32, 4, 1), rcs_dbsm=10)], [wall], Rician(k_db))
    every = np.arange(draws)
    return sample(scene, np.linspace(0, 9.5, draws), draws, seed)[every, every]


def shadowed_draws(draws, seed=0):
    """A street near line of sight with 32 elements, whose three users walk into a building's shadow, where a car is."""
    users = Users([(19, -6, 1.5), (21, -2, 1.5), (25, 1, 1.5)], velocity=(0, 1.4, 0))
    dfbs, ris = DFBS((0, 0, 8), 4, 36), BDRIS((17, 16, 5), (8, 4), (13, 0, 5))
    scene = Scene(
        3.5e9, dfbs, ris, users, [Target((28, 4, 1), rcs_dbsm=10)], [Blocker((10, -3, 0), (16, 3, 15), 50)], Rician(10)
    )
    every = np.arange(draws)
    return sample(scene, np.linspace(0, 3, draws), draws, seed)[every, every]


def without_surface(channels, config):
    """The effective channels under a configuration, as direct links."""
    found, sizes = outcome(channels, config), (channels.power_w, channels.user_noise_w, channels.radar_noise_w)
    nothing = np.zeros((0, channels.antennas)), np.zeros((channels.users, 0))
    return Channels(*nothing, found.to_users, None, found.to_targets, channels.reflectivity, *sizes)
