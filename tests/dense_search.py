"""Small random problems, and a dense search over their designs. It shares no code with the solver or the bounds."""

from dataclasses import dataclass

import numpy as np

from isacsim import (
    Channels,
    Configuration,
    Diagonal,
    FullyConnected,
    GroupConnected,
    MaxMinSINR,
    RadarSNR,
    SumRate,
    WeightedSNR,
    WeightedSNRdB,
)
from tests.awkward import KINDS
from tests.draws import gaussian

FIRST_SAMPLES, ROUNDS, SAMPLES = 2048, 60, 96


@dataclass(frozen=True)
class Small:
    """The power, the noises and the reflectivities are 1."""

    kind: str
    channels: Channels
    architecture: object
    objective: object


def small_problem(seed):
    """The kinds of `tests.awkward` take turns, at levels from far below the noise to far above it."""
    rng, kind = np.random.default_rng(seed), list(KINDS)[seed % len(KINDS)]
    elements, antennas, users, targets = rng.choice([1, 2, 4, 6]), *rng.integers(1, (5, 5, 3))
    shapes = [(elements, antennas), (users, elements), (users, antennas), (targets, elements), (targets, antennas)]
    g, h, f, a, d = KINDS[kind](rng, *(gaussian(rng, *shape) for shape in shapes))
    level, direct = 10 ** rng.uniform(-1.5, 2.5), rng.choice([0, 0.1, 1, 3])
    channels = Channels(g, level * h, level * direct * f, a, direct * d, power_w=1, user_noise_w=1, radar_noise_w=1)
    beta = rng.choice([0, 0.02, 0.3, 0.5, 0.5, 0.7, 0.98, 1])
    objectives = [WeightedSNRdB(beta)] * 3 + [MaxMinSINR()] * 3 + [WeightedSNR(beta), SumRate(), RadarSNR(-200)]
    architectures = [Diagonal(), FullyConnected(), *[GroupConnected(2)] * int(elements > 2)]
    return Small(kind, channels, rng.choice(architectures), rng.choice(objectives))


def _unitary(matrices):
    q, r = np.linalg.qr(matrices)
    diagonal = np.diagonal(r, 0, -2, -1)
    return q * (diagonal / abs(diagonal))[..., None, :]


def _scattering(factors):
    samples, groups, size, _ = factors.shape
    blocks = factors @ factors.swapaxes(-1, -2)
    return np.einsum("sgij,gh->sgihj", blocks, np.eye(groups)).reshape(samples, groups * size, groups * size)


def _fairest_sinr(channel):
    """An SINR that all users can have, by damped steps towards the balanced powers of the dual uplink."""
    powers, best = np.full(channel.shape[:2], 1 / channel.shape[1]), 0
    for _ in range(12):
        covariance = np.eye(channel.shape[2]) + channel.conj().swapaxes(1, 2) @ (channel * powers[..., None])
        filters = np.linalg.solve(covariance, channel.conj().swapaxes(1, 2))
        heard = abs(channel @ filters) ** 2 * powers[..., None]
        own = np.diagonal(heard, 0, 1, 2)
        others = (heard * (1 - np.eye(channel.shape[1]))).sum(1)
        sinr = own / (others + (abs(filters) ** 2).sum(1) + 1e-300)
        best, powers = np.maximum(best, sinr.min(1)), powers / (sinr + 1e-100) ** 0.8
        powers /= powers.sum(1, keepdims=True)
    return best


def _values(problem, scattering, precoder):
    channels, objective = problem.channels, problem.objective
    reflected = scattering @ channels.dfbs_ris.numpy()
    to_users = channels.dfbs_users.numpy() + channels.ris_users.numpy() @ reflected
    to_targets = channels.dfbs_targets.numpy() + channels.ris_targets.numpy() @ reflected
    heard = abs(to_users @ precoder) ** 2
    echoes = (abs(to_targets) ** 2).sum(2) * (abs(to_targets @ precoder) ** 2).sum(2)
    if isinstance(objective, MaxMinSINR):
        return _fairest_sinr(to_users)
    if isinstance(objective, SumRate):
        own = np.diagonal(heard, 0, 1, 2)
        return np.log2(1 + own / (1 + (heard * (1 - np.eye(channels.users))).sum(2))).sum(1)
    if isinstance(objective, RadarSNR):
        return echoes.min(1)
    beta, snr_c, snr_r = objective.beta, heard.sum((1, 2)), echoes.sum(1)
    return (
        snr_c ** (1 - beta) * snr_r**beta if isinstance(objective, WeightedSNRdB) else (1 - beta) * snr_c + beta * snr_r
    )


def _drawn(problem, rng, samples):
    channels, size = problem.channels, problem.architecture.group_size(problem.channels.elements)
    streams = channels.users if isinstance(problem.objective, SumRate) else 1
    return gaussian(rng, samples, channels.elements // size, size, size), gaussian(
        rng, samples, channels.antennas, streams
    )


def _feasible(factors, precoder):
    return _unitary(factors), precoder / np.linalg.norm(precoder, axis=(1, 2), keepdims=True)


def random_design(problem, rng):
    factors, precoder = _feasible(*_drawn(problem, rng, 1))
    return Configuration(_scattering(factors)[0], precoder[0])


def dense_search(problem, rng):
    """The best value among many random designs, and then among ever closer neighbours of the best one."""
    factors, precoder = _feasible(*_drawn(problem, rng, FIRST_SAMPLES))
    for count in range(ROUNDS + 1):
        values = _values(problem, _scattering(factors), precoder)
        best = values.argmax()
        # The first neighbour is the best design itself.
        reach = (0.9**count * rng.uniform(0, 1, SAMPLES) ** 2 * (np.arange(SAMPLES) > 0))[:, None, None]
        turns, changes = _drawn(problem, rng, SAMPLES)
        factors, precoder = _feasible(factors[best] + reach[..., None] * turns, precoder[best] + reach * changes)
    return values[best]
