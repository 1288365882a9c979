"""Bistatic echoes and the bound on a target's angles, from their definitions, and a slow search on those.

It shares no code with the metrics or the controllers: finite differences, the whole Fisher matrix, autograd and Adam.
"""

import math
from dataclasses import replace

import numpy as np
import torch

from isacsim import Receiver, Users
from tests.hardware import draws_of
from tests.slow_surfaces import street

_STEP_RAD = 1e-6


def hidden_receiver(shape=(4, 4), k_db=10.0, **changes):
    """Like the DFBS, the receiver sees the target only by the surface."""
    return two_users(shape, k_db, receiver=Receiver((4, -2, 4), 3), **changes)


def sensors(shape=(4, 4), k_db=10.0, **changes):
    return two_users(shape, k_db, receiver=Receiver((17, 16, 5), (2, 2)), **changes)


def two_users(shape=(4, 4), k_db=10.0, **changes):
    return replace(street(shape, k_db), users=Users([(19, -2, 1.5), (25, 2, 1.5)]), **changes)


def _turned(scene, angle, step_rad):
    """With its one target moved along that angle from the surface, at the same range."""
    ris, (target,) = scene.ris, scene.targets
    normal = np.subtract(ris.look_at, ris.position) / math.dist(ris.look_at, ris.position)
    across = np.cross((0, 0, 1), normal) / np.linalg.norm(np.cross((0, 0, 1), normal))
    axes = np.array([across, np.cross(normal, across), normal])
    x, y, z = axes @ np.subtract(target.position, ris.position)
    azimuth, elevation = np.add((math.atan2(x, z), math.atan2(y, math.hypot(x, z))), step_rad * np.eye(2)[angle])
    direction = [math.cos(elevation) * math.sin(azimuth), math.sin(elevation), math.cos(elevation) * math.cos(azimuth)]
    place = ris.position + math.dist(target.position, ris.position) * (direction @ axes)
    return replace(scene, targets=[replace(target, position=place)])


def link_slopes(scene, draws):
    """Of a, and of any sensors' links, along both angles: each [draws, 2, columns]."""
    pairs = [[draws_of(_turned(scene, angle, sign * _STEP_RAD), draws) for sign in (1, -1)] for angle in (0, 1)]
    names = [
        "ris_targets",
        *["receiver_targets"] * (scene.receiver is not None and scene.receiver.position == scene.ris.position),
    ]
    return [torch.cat([getattr(a, name) - getattr(b, name) for a, b in pairs], -2) / (2 * _STEP_RAD) for name in names]


def _ways(channels, phi):
    """The DFBS's and the listening antennas' direct link to the target, and their waves out of the surface."""
    out = channels.dfbs_targets[:, None], phi @ channels.dfbs_ris[:, None]
    if not channels.receivers:
        return out, out
    return out, (channels.receiver_targets[:, None], phi @ channels.receiver_ris[:, None])


def echo_snr(channels, phi, precoder):
    """[draws, starts], for Phi and P with those axes."""
    u, v = (direct + channels.ris_targets[:, None] @ waves for direct, waves in _ways(channels, phi))
    echo = channels.reflectivity[:, None, :, None] * v.mT @ (u @ precoder)
    return echo.abs().square().sum((-2, -1)) / channels.radar_noise_w


def angle_bounds(channels, slopes, phi, precoder, configurations=1):
    """For one sample, [draws, starts, 2], with the angles and the complex alpha and gamma unknown.

    Each run of so many starts is one design, whose configurations share the energy and the unknowns.
    """
    (d, out), (d_2, back) = _ways(channels, phi)
    a, turned = channels.ris_targets[:, None], slopes[0][:, None]
    u, v = d + a @ out, d_2 + a @ back
    of_v = turned @ back + (slopes[1][:, None] if len(slopes) > 1 else 0)

    def outer(x, y):
        return (x[..., :, None] * (y @ precoder)[..., None, :]).flatten(-2)

    of_alpha, of_gamma = outer(v, u), outer(a @ back, u) + outer(v, a @ out)
    jacobian = torch.cat(
        [outer(of_v, u) + outer(v, turned @ out), of_alpha, 1j * of_alpha, of_gamma, 1j * of_gamma], -2
    )
    jacobian = torch.cat(jacobian.unflatten(1, (-1, configurations)).unbind(2), -1) / configurations**0.5
    lengths = jacobian.norm(dim=-1).detach() + 1e-300
    unit = torch.view_as_real(jacobian / lengths[..., None]).flatten(-2)
    # The last two rows of R hold what the others leave of the angles. The Gram matrix would lose half of the digits.
    rest = torch.linalg.qr(unit.roll(-2, -2).mT).R[..., -2:, -2:]
    scale = 2 * channels.reflectivity.abs().square()[:, None] / channels.radar_noise_w
    bounds = torch.linalg.inv(rest.mT @ rest).diagonal(0, -2, -1) / (lengths[..., :2].square() * scale)
    return bounds.repeat_interleave(configurations, 1)


def slow_search(channels, size, value, floor_db=None, streams=1, starts=24, steps=600):
    """The best in dB of `value(phi, precoder)` for each draw, with such groups, and each user above any floor."""
    generator, draws, users = torch.Generator().manual_seed(1), channels.batch_shape[0], channels.users

    def random(*shape):
        return torch.randn(draws, starts, *shape, dtype=torch.complex128, generator=generator)

    anchor = torch.linalg.qr(random(channels.elements // size, size, size)).Q
    turn = torch.zeros_like(anchor.real, requires_grad=True)
    free, leaks = random(channels.antennas, streams).requires_grad_(), (0.1 * random(users, streams)).requires_grad_()
    spare = random(users).requires_grad_()

    def precoder_for(c):
        """What each user hears is set so that it holds the floor. The rest of the power goes where none hears it."""
        if floor_db is None:
            return free / free.norm(dim=(-2, -1), keepdim=True), torch.zeros(draws, starts)
        heard = 3 * leaks * (1 - torch.eye(users, streams))
        least = (10 ** (floor_db / 10) * (1 + heard.abs().square().sum(-1))).sqrt()
        heard = heard + torch.eye(users, streams) * (least * spare.sgn() * (spare.abs() - 1).cosh())[..., None]
        inverse = c.mH @ torch.linalg.inv(c @ c.mH)
        needed, unheard = inverse @ heard, free - inverse @ (c @ free)
        used = needed.norm(dim=(-2, -1), keepdim=True)
        rest = (1 - used.square()).clamp_min(1e-6).sqrt() / unheard.norm(dim=(-2, -1), keepdim=True)
        return needed / used.clamp_min(1) + rest * unheard, (used[..., 0, 0] / (1 - 1e-6)).log().clamp_min(0)

    groups = [([turn], 0.15 / size), ([free, leaks, spare], 0.1)]
    adam = torch.optim.Adam([{"params": own} for own, _ in groups], betas=(0.9, 0.95), eps=1e-14, maximize=True)
    best = torch.full((draws, starts), -math.inf, dtype=torch.float64)
    for step in range(steps):
        # `turn` is zero here, where this is the exact value and has the exact gradient.
        blocks = anchor @ (torch.eye(size) + 2j * (turn + turn.mT)) @ anchor.mT
        phi = (blocks[..., :, :, None, :] * torch.eye(blocks.shape[2])[:, None, :, None]).flatten(-2).flatten(2, 3)
        c = channels.dfbs_users[:, None] + channels.ris_users[:, None] @ phi @ channels.dfbs_ris[:, None]
        precoder, excess = precoder_for(c * (channels.power_w / channels.user_noise_w) ** 0.5)
        level_db = 10 * value(phi, precoder * channels.power_w**0.5).log10()
        best = torch.where(excess > 0, best, torch.fmax(best, level_db.detach()))
        adam.zero_grad()
        (level_db - 100 * excess).sum().backward()
        for group, (_, rate) in zip(adam.param_groups, groups, strict=True):
            group["lr"] = rate * (1 + math.cos(math.pi * step / steps)) / 2
        adam.step()
        with torch.no_grad():
            half = 0.5j * (turn + turn.mT)
            anchor = anchor @ torch.linalg.solve(torch.eye(size) - half, torch.eye(size) + half)
            turn.zero_()
    return best.amax(1).numpy()


def slow_angles(scene, channels, size, floor_db, configurations=1, **effort):
    slopes, streams = link_slopes(scene, channels.batch_shape[0]), channels.users or 3

    def value(phi, precoder):
        return angle_bounds(channels, slopes, phi, precoder, configurations).sum(-1).reciprocal()

    return slow_search(channels, size, value, floor_db if channels.users else None, streams, **effort)


def slow_one_beam(channels, size, **effort):
    """Of the mean of both SNRs in dB."""

    def value(phi, precoder):
        c = channels.dfbs_users[:, None] + channels.ris_users[:, None] @ phi @ channels.dfbs_ris[:, None]
        snr_c = (c @ precoder).abs().square().sum((-2, -1)) / channels.user_noise_w
        return (snr_c * echo_snr(channels, phi, precoder)).sqrt()

    return slow_search(channels, size, value, **effort)


def slow_radar_snr(channels, size, floor_db, **effort):
    return slow_search(channels, size, lambda *design: echo_snr(channels, *design), floor_db, channels.users, **effort)
