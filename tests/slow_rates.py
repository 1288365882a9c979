"""Textbook WMMSE for a settled channel, in NumPy, sharing no code with the controllers."""

import numpy as np


def sum_rate(c, p):
    """For channels in units of the noise, [..., users, antennas]."""
    powers = abs(c @ p) ** 2
    signal = powers.diagonal(0, -2, -1)
    return np.log2(1 + signal / (1 + powers.sum(-1) - signal)).sum(-1)


def wmmse(c, starts=12, steps=400):
    """The best sum rate at unit power for each of [draws, users, antennas], from random starts."""
    rng, (draws, users, antennas), c = np.random.default_rng(0), c.shape, c[:, None]
    hermitian = c.conj().swapaxes(-1, -2)
    p = hermitian * rng.exponential(size=(draws, starts, 1, users)) ** 2
    for _ in range(steps):
        p = p / np.linalg.norm(p, axis=(-2, -1), keepdims=True)
        total, own = (abs(c @ p) ** 2).sum(-1) + 1, (c @ p).diagonal(0, -2, -1)
        receiver, weight = own / total, total / (total - abs(own) ** 2)
        load = (weight * abs(receiver) ** 2)[..., None, :]
        gram = (hermitian * load) @ c + load.sum(-1, keepdims=True) * np.eye(antennas)
        p = np.linalg.solve(gram, hermitian * (weight * receiver)[..., None, :])
    return sum_rate(c, p / np.linalg.norm(p, axis=(-2, -1), keepdims=True)).max(1)
