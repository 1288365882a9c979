"""A slow search for several, two-sided and active surfaces, and scenes to try it on.

It shares no code with the controllers: random starts, the model's formulas as they stand, autograd and Adam.
"""

import itertools
import math

import numpy as np
import torch

from isacsim import BDRIS, DFBS, Blocker, Rician, Scene, Target, Users, Varactor
from tests.hardware import shadowed

# The unit cell of Abeywickrama, Zhang, Wu and Yuen.
UNIT_CELL = Varactor(2.5, (0.47, 2.35), 2.5, 0.7, reference_ohm=377)
DFBS_AT_ORIGIN = DFBS((0, 0, 8), 4, 36)


def street(shape=(4, 4), k_db=10.0, **changes):
    return shadowed(shape, propagation=Rician(k_db), antennas=4, **changes)


def window(shape=(4, 2), k_db=10.0, **changes):
    """Two users and the target are in front of the surface, and one user is behind it. Nobody has a direct link."""
    ris, users = BDRIS((17, 16, 5), shape, (13, 0, 5), sides=2), Users([(19, -2, 1.5), (25, 2, 1.5), (14, 24, 1.5)])
    walls = [Blocker((10, -3, 0), (16, 3, 15), 50), Blocker((4, 10, 0), (9, 14, 15), 50)]
    return Scene(2.4e9, DFBS_AT_ORIGIN, ris, users, [Target((28, 4, 1), rcs_dbsm=10)], walls, Rician(k_db), **changes)


def two_sites(shape=(4, 2), k_db=10.0, **changes):
    """Both surfaces see the DFBS, the users, the target and each other."""
    scene = street(shape, k_db)
    surfaces = [scene.ris, BDRIS((15, -16, 5), shape, (15, 0, 5))]
    return Scene(2.4e9, scene.dfbs, surfaces, scene.users, scene.targets, scene.blockers, scene.propagation, **changes)


def corner(shape=(4, 2), k_db=10.0, **changes):
    """The DFBS sees only the first surface, and the users and the target see only the second."""
    surfaces = [BDRIS((8, 8, 5), shape, (8, 0, 5)), BDRIS((12, -6, 5), shape, (16, 0, 5))]
    users, target = Users([(19, -5, 1.5), (22, -2, 1.5)]), Target((18, -3, 1), rcs_dbsm=10)
    walls = [Blocker((5, -20, 0), (6, 2, 15)), Blocker((12, 1, 0), (30, 9, 15))]
    return Scene(2.4e9, DFBS_AT_ORIGIN, surfaces, users, [target], walls, Rician(k_db), **changes)


def _figures(channels, phi, beams_for, noise_w):
    """SINRs, SNR_c and SNR_r. The precoder is scaled until the DFBS and any amplifiers just use the budget."""
    g, h, f, a, d = (
        getattr(channels, name)[:, None]
        for name in ("dfbs_ris", "ris_users", "dfbs_users", "ris_targets", "dfbs_targets")
    )
    if channels.ris_ris is not None:
        phi = torch.linalg.solve(torch.eye(channels.elements) - phi @ channels.ris_ris[:, None], phi)
    waves, is_active = phi @ g, (noise_w > 0)[:, None]
    c, u = f + h @ waves, d + a @ waves
    noise = channels.user_noise_w + ((h @ phi).abs().square() * noise_w).sum(-1)
    p = beams_for(c * (channels.power_w / noise[..., None]).sqrt(), waves * is_active)
    spare = channels.power_w - (phi.abs().square() * noise_w * is_active).sum((-2, -1))
    radiated = p.abs().square().sum((-2, -1)) + (waves * is_active @ p).abs().square().sum((-2, -1))
    p = p * (spare.clamp_min(1e-30) / radiated).sqrt()[..., None, None]
    heard = (c @ p).abs().square()
    own = heard.diagonal(0, -2, -1) if p.shape[-1] > 1 else heard[..., 0]
    q = channels.radar_noise_w * torch.eye(channels.antennas) + (waves.mT * noise_w) @ waves.conj()
    returned = (u.conj() * torch.linalg.solve(q, u.mT).mT).sum(-1).real
    echoes = channels.reflectivity.abs().square()[:, None] * returned * (u @ p).abs().square().sum(-1)
    return own / (heard.sum(-1) - own + noise), (heard.sum(-1) / noise).sum(-1), echoes.sum(-1)


def unit_cell_coefficients(farads, carrier_hz=2.4e9, part=UNIT_CELL):
    omega = 2 * math.pi * carrier_hz
    series = part.resistance_ohm + 1j * omega * part.series_nh * 1e-9 + 1 / (1j * omega * farads)
    ohms = 1 / (1 / series + 1 / (1j * omega * part.parallel_nh * 1e-9))
    return (ohms - part.reference_ohm) / (ohms + part.reference_ohm)


def _unit_cell_at(phases, is_exact):
    """Its amplitude follows from its phase. Unless it `is_exact`, the phases in the gap of its range count too."""
    table = unit_cell_coefficients(np.linspace(*UNIT_CELL.range_f, 4000))[::-1]
    angles, amplitudes = torch.tensor(np.unwrap(np.angle(table))), torch.tensor(abs(table))
    phases = (phases - (angles[0] + angles[-1]) / 2 + math.pi) % (2 * math.pi) + (angles[0] + angles[-1]) / 2 - math.pi
    inside = phases.clamp(angles[0], angles[-1])
    left = (torch.searchsorted(angles, inside.detach()) - 1).clamp_min(0)
    share = (inside - angles[left]) / (angles[left + 1] - angles[left])
    return torch.lerp(amplitudes[left], amplitudes[left + 1], share) * torch.exp(1j * (inside if is_exact else phases))


def slow_search(channels, sizes, is_fair, amplifiers=(), is_unit_cell=False, starts=24, steps=500):
    """The best in dB for each draw: of the weakest SINR if it `is_fair`, and else of the mean of both SNRs in dB.

    `sizes` are the groups' sizes on each surface, and `amplifiers` has one or None for each surface.
    """
    generator, draws = torch.Generator().manual_seed(1), channels.batch_shape[0]
    ports, users = channels.surface_ports or [channels.elements], channels.users
    each = [x for x, count in zip(amplifiers or [None] * len(ports), ports, strict=True) for _ in range(count)]
    most = torch.tensor([10 ** (x.gain_db / 20) if x else 1 for x in each], dtype=torch.float64)
    noise_w = torch.tensor([10 ** (x.noise_dbm / 10 - 3) if x else 0 for x in each], dtype=torch.float64)

    def random(*shape):
        return torch.randn(draws, starts, *shape, dtype=torch.complex128, generator=generator)

    anchors = [torch.linalg.qr(random(n // size, size, size)).Q for n, size in zip(ports, sizes, strict=True)]
    turns = [torch.zeros_like(anchor.real, requires_grad=True) for anchor in anchors]
    beam, tuning = random(channels.antennas, 1).requires_grad_(), (2 * random(channels.elements).real).requires_grad_()
    level = torch.full((draws, starts, channels.elements), 1.2, dtype=torch.float64, requires_grad=True)
    common, loads = (torch.zeros(draws, starts, n, dtype=torch.float64, requires_grad=True) for n in (1, 2 * users + 1))

    def beams_for(c, waves):
        if not is_fair:
            return beam
        weights, powers, of_surface = loads.exp().split([users, users, 1], -1)
        gram = c.mH @ (c * weights[..., None] / users) + of_surface[..., None] * waves.mH @ waves
        p = torch.linalg.solve(gram + torch.eye(channels.antennas), c.mH)
        return p / p.norm(dim=-2, keepdim=True) * powers[..., None, :]

    def scattering(is_exact):
        if is_unit_cell:
            return torch.diag_embed(_unit_cell_at(tuning, is_exact))
        phi, first = torch.zeros(draws, starts, channels.elements, channels.elements, dtype=torch.complex128), 0
        for anchor, turn in zip(anchors, turns, strict=True):
            # `turn` is zero here, where this is the exact value and has the exact gradient.
            for block in (anchor @ (torch.eye(turn.shape[-1]) + 2j * (turn + turn.mT)) @ anchor.mT).unbind(2):
                own = slice(first, first := first + block.shape[-1])
                phi[..., own, own] = block
        return phi * torch.where(noise_w > 0, most * level.sin() * (-common.square()).exp(), 1)[..., None]

    if amplifiers:
        # The starts have gains from the limit down to 60 dB less.
        common.data += torch.linspace(0.1, 2.6, starts)[:, None] * (most.max() > 100) + 0.1
    groups = [([turn], 0.15 / size) for turn, size in zip(turns, sizes, strict=True)]
    groups += [([beam, level, loads], 0.1), ([common], 0.05), ([tuning], 0.5)]
    adam = torch.optim.Adam([{"params": own} for own, _ in groups], betas=(0.9, 0.95), eps=1e-14, maximize=True)
    best = torch.full((draws, starts), -math.inf, dtype=torch.float64)
    for step in range(steps):
        is_exact = step >= steps // 2
        sinr, snr_c, snr_r = _figures(channels, scattering(is_exact), beams_for, noise_w)
        value = 10 * sinr.amin(-1).log10() if is_fair else 5 * (snr_c * snr_r).log10()
        best, sharpness = torch.fmax(best, value.detach()) if is_exact else best, 2 * 100 ** (step / steps)
        adam.zero_grad()
        (-(-sharpness * sinr.log()).logsumexp(-1) / sharpness if is_fair else value).sum().backward()
        for group, (_, rate) in zip(adam.param_groups, groups, strict=True):
            group["lr"] = rate * (1 + math.cos(math.pi * step / steps)) / 2
        adam.step()
        with torch.no_grad():
            for number, turn in enumerate(turns):
                half, eye = 0.5j * (turn + turn.mT), torch.eye(turn.shape[-1])
                anchors[number] = anchors[number] @ torch.linalg.solve(eye - half, eye + half)
                turn.zero_()
    return best.amax(1).numpy()


def _balanced_sinr(c):
    """The best weakest SINR for each channel, [..., users, antennas] at unit power and noise, by the dual uplink."""
    powers = np.full(c.shape[:-1], 1 / c.shape[-2])
    for _ in range(60):
        scaled = c * np.sqrt(powers)[..., None]
        error = np.linalg.inv(np.eye(c.shape[-2]) + scaled @ scaled.conj().swapaxes(-1, -2)).diagonal(0, -2, -1).real
        powers = powers / np.sqrt(1 / error - 1)
        powers /= powers.sum(-1, keepdims=True)
    return (1 / error - 1).min(-1)


def every_setting(channels, states, is_fair):
    """As `slow_search`, by trying all. For one beam it is the linear mean of both SNRs, which has a closed form."""
    settings, best = np.array(list(itertools.product(states, repeat=channels.elements))), []
    for one in (channels[item] for item in range(channels.batch_shape[0])):
        waves = settings[:, :, None] * one.dfbs_ris.numpy()
        if one.ris_ris is not None:
            waves = np.linalg.solve(np.eye(one.elements) - settings[:, :, None] * one.ris_ris.numpy(), waves)
        c = (one.dfbs_users.numpy() + one.ris_users.numpy() @ waves) * math.sqrt(one.power_w / one.user_noise_w)
        u = one.dfbs_targets.numpy() + one.ris_targets.numpy() @ waves
        u = u * np.linalg.norm(u, axis=-1, keepdims=True) * one.reflectivity.abs().numpy()[:, None]
        rows = np.concatenate([c, u * math.sqrt(one.power_w / one.radar_noise_w)], 1)
        best.append((_balanced_sinr(c) if is_fair else np.linalg.norm(rows, 2, (1, 2)) ** 2 / 2).max())
    return 10 * np.log10(best)
