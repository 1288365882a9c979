"""A slow many-start search that shares no code with the controllers: random starts, autograd and Adam."""

import math

import torch

from isacsim import WeightedSNRdB


def slow_search(channels, group_size, objective, precoder=None, starts=32, steps=400):
    """The best objective in dB for each draw, over block-diagonal symmetric unitary matrices.

    `precoder` is a matrix at full power, "rzf", or None for the best beam.
    """
    generator = torch.Generator().manual_seed(1)
    users, draws = channels.users, channels.batch_shape[0]
    out = torch.cat([channels.ris_users, channels.ris_targets], 1)
    direct = torch.cat([channels.dfbs_users, channels.dfbs_targets], 1)[:, None]
    rows = out.shape[1]
    ends = torch.cat([out, channels.dfbs_ris.mT], 1).unflatten(2, (-1, group_size)).transpose(1, 2)
    if group_size > ends.shape[2]:
        ends = ends @ torch.linalg.svd(ends / (ends.norm(dim=-1, keepdim=True) + 1e-99), full_matrices=False).Vh.mH
    groups, size = ends.shape[1], ends.shape[3]
    eye = torch.eye(size, dtype=ends.dtype)

    def random(*shape):
        return torch.randn(draws, starts, *shape, dtype=torch.complex128, generator=generator)

    def levels(paths, beam):
        if isinstance(precoder, str):
            c, loading = paths[:, :, :users], users * channels.user_noise_w / channels.power_w
            beam = torch.linalg.solve(c @ c.mH + loading * torch.eye(users, dtype=c.dtype), c).mH
        elif precoder is not None:
            beam = torch.as_tensor(precoder).expand(draws, starts, -1, -1)
        beam = beam / beam.norm(dim=(2, 3), keepdim=True) * math.sqrt(channels.power_w)
        sent = (paths @ beam).abs().square().sum(-1)
        heard = paths[:, :, users:].abs().square().sum(-1) * channels.reflectivity.abs().square()[:, None]
        c, r = sent[..., :users].sum(-1) / channels.user_noise_w, (heard * sent[..., users:]).sum(-1)
        return c, r / channels.radar_noise_w

    def in_db(c, r, beta):
        return 10 * (beta * r.log10() + (1 - beta) * c.log10())

    def score(c, r, beta):
        return in_db(c, r, beta) if isinstance(objective, WeightedSNRdB) else 10 * (beta * r + (1 - beta) * c).log10()

    # For its first steps each start follows a weighting of its own, so that every basin is visited.
    leaning = torch.linspace(-0.2, 1.2, starts, dtype=torch.float64).clamp(0, 1)
    beam = random(direct.shape[-1], 1).requires_grad_()
    turn = torch.zeros(draws, starts, groups, size, size, dtype=torch.float64, requires_grad=True)
    if size == 1:
        turn.data = random(groups, 1, 1).angle()
        cascade = (ends[:, :, :rows] @ ends[:, :, rows:].mT).flatten(2)
    else:
        state = ends[:, None] @ torch.linalg.qr(random(groups, size, size)).Q
    rates = (0.3 / size, 0.15)
    adam = torch.optim.Adam([{"params": [turn]}, {"params": [beam]}], betas=(0.9, 0.95), eps=1e-14, maximize=True)
    best = torch.full((draws, starts), -math.inf, dtype=torch.float64)
    for step in range(steps):
        if size == 1:
            paths = (torch.exp(1j * turn.flatten(2)) @ cascade).unflatten(2, (rows, -1))
        else:
            # `turn` is zero here, where this is the exact value and has the exact gradient.
            turned = state[..., :rows, :] @ (eye + 2j * (turn + turn.mT))
            paths = (turned @ state[..., rows:, :].mT).sum(2)
        c, r = levels(direct + paths, beam)
        value = score(c, r, objective.beta)
        best = torch.maximum(best, value.detach())
        adam.zero_grad()
        (in_db(c, r, leaning) if step < steps // 8 else value).sum().backward()
        for group, rate in zip(adam.param_groups, rates, strict=True):
            group["lr"] = rate * (1 + math.cos(math.pi * step / steps)) / 2
        adam.step()
        if size > 1:
            with torch.no_grad():
                half = 0.5j * (turn + turn.mT)
                state = state @ torch.linalg.solve(eye - half, eye + half)
                turn.zero_()
    return best.amax(1)
