"""Slow answers for users with several antennas, which share no code with the controllers."""

import math

import numpy as np
import torch

from isacsim import BDRIS, DFBS, Blocker, Rician, Scene, Target, Users
from tests.scenes import sample


def street(draws, users=2, antennas=2, k_db=10.0, seed=0, dfbs_antennas=4, shape=(8, 4)):
    """Users with arrays in a building's shadow, beside a car."""
    places = [(19, -2, 1.5), (22, 0, 1.5), (25, 2, 1.5), (20, 2, 1.5), (27, -1, 1.5), (23, -2.5, 1.5)][:users]
    dfbs, ris = DFBS((0, 0, 8), dfbs_antennas, 36), BDRIS((17, 16, 5), shape, (13, 0, 5))
    wall, car = Blocker((10, -3, 0), (16, 3, 15), 50), Target((28, 4, 1), rcs_dbsm=10)
    scene = Scene(2.4e9, dfbs, ris, Users(places, antennas=antennas), [car], [wall], Rician(k_db))
    return sample(scene, trials=draws, seed=seed)[:, 0]


def rates(c, p, antennas):
    """By the definition, for c in units of the noise. Each user has as many streams as antennas."""
    found = []
    for first in range(0, c.shape[-2], antennas):
        heard = c[..., first : first + antennas, :] @ p
        others = torch.cat([heard[..., :first], heard[..., first + antennas :]], -1)
        with_own, without = (torch.linalg.slogdet(torch.eye(antennas) + x @ x.mH)[1] for x in (heard, others))
        found.append(with_own - without)
    return torch.stack(found, -1) / math.log(2)


def water_filling(gains, power=1.0):
    """The capacity of parallel channels, by bisection on the water level."""
    gains = np.asarray(gains)[np.asarray(gains) > 0]
    low, high = 0.0, power + (1 / gains).min()
    for _ in range(100):
        level = (low + high) / 2
        low, high = (level, high) if (level - 1 / gains).clip(0).sum() < power else (low, level)
    return np.log2((low * gains).clip(1)).sum()


def slow_search(channels, is_diagonal, is_fair, starts=24, steps=1000):
    """The best sum rate, or weakest rate, of each draw: Adam on autograd's gradients from random starts."""
    size, generator = channels.user_antennas, torch.Generator().manual_seed(0)
    level = math.sqrt(channels.power_w / channels.user_noise_w)
    g, h, f = (x[:, None] for x in (channels.dfbs_ris, level * channels.ris_users, level * channels.dfbs_users))
    if not is_diagonal:
        # Only what the surface does within the span of the links matters.
        basis = torch.linalg.qr(torch.cat([g, h.mT], -1)).Q
        g, h = basis.mH @ g, h @ basis.conj()
    (draws, _, rows, elements), antennas = h.shape, g.shape[-1]

    def free(*shape):
        return torch.randn(draws, starts, *shape, dtype=torch.complex128, generator=generator).requires_grad_()

    surface, listening, mix = free(*[elements] * (2 - is_diagonal)), free(rows, rows), free(rows, rows)
    loudness, depth = (torch.zeros(draws, starts, rows, 1, dtype=torch.float64, requires_grad=True) for _ in "ab")
    blocks = torch.block_diag(*[torch.ones(size, size)] * (rows // size))
    optimiser = torch.optim.Adam([surface, listening, mix, loudness, depth], 0.2, (0.9, 0.99))
    schedule, best = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps), torch.zeros(draws)
    for step in range(steps):
        if is_diagonal:
            c = f + (h * surface.sgn()[..., None, :]) @ g
        else:
            unitary = torch.linalg.qr(surface).Q
            c = f + (h @ unitary) @ (unitary.mT @ g)
        # Every stationary precoder is a regularised inverse of the channel, times a block for each user.
        avoided = (depth - 1).exp() * (listening * blocks) @ c
        p = torch.linalg.solve(torch.eye(antennas) + avoided.mH @ avoided, avoided.mH @ (mix * blocks))
        p = p / p.norm(dim=-2, keepdim=True) * loudness.exp().mT
        each = rates(c, p / p.norm(dim=(-2, -1), keepdim=True), size)
        sharpness = 2 * 150 ** (step / steps)
        smooth = -(-sharpness * each).logsumexp(-1) / sharpness if is_fair else each.sum(-1)
        best = best.maximum((each.amin(-1) if is_fair else each.sum(-1)).detach().amax(1))
        optimiser.zero_grad()
        (-smooth.sum()).backward()
        optimiser.step()
        schedule.step()
    return best.numpy()
