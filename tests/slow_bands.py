"""A slow search over a whole band: autograd and SciPy's L-BFGS-B, with a free precoder on every subcarrier."""

import numpy as np
import torch
from scipy.optimize import minimize

from isacsim import Configuration, outcome


def slow_band_db(channels, size, value, streams, starts, seed=0):
    """The best 10 log10 value(outcome) for one item, over ideal groups of this size and the precoders.

    `value` takes a sharpness too, which rises as the search goes on, for those that take a smooth minimum.
    """
    groups, count, rows = channels.elements // size, channels.subcarriers, channels.users + channels.targets
    rng, best = np.random.default_rng(seed), -np.inf

    def found(x):
        generator, mix = x[: groups * size**2].view(groups, size, size), x[groups * size**2 :]
        factor = base @ torch.linalg.matrix_exp(0.5j * (generator + generator.mT))
        phi = torch.block_diag(*(factor @ factor.mT))
        effective = torch.cat([channels.dfbs_users, channels.dfbs_targets], -2)
        effective = effective + torch.cat([channels.ris_users, channels.ris_targets], -2) @ phi @ channels.dfbs_ris
        effective = effective / effective.norm(dim=-1, keepdim=True)
        mix = torch.view_as_complex(mix.view(count, rows, streams, 2).clone())
        loading = 1 if streams == 1 else 1e-3
        precoder = effective.mH @ torch.linalg.solve(effective @ effective.mH + loading * torch.eye(rows), mix)
        precoder = precoder / precoder.norm(dim=(-2, -1), keepdim=True) * np.sqrt(channels.power_w / count)
        return outcome(channels, Configuration(phi, precoder, per_subcarrier=True))

    def cost(x, sharpness):
        x = torch.tensor(x, requires_grad=True)
        level = -value(found(x), sharpness).log()
        return level.item(), torch.autograd.grad(level, x)[0].numpy()

    for _ in range(starts):
        base = torch.linalg.qr(torch.tensor(rng.normal(size=(groups, size, size, 2)).view(complex)[..., 0])).Q
        mix = 0.03 * rng.normal(size=(count, rows, streams, 2))
        mix[..., 0] += np.eye(rows, streams) if streams > 1 else 1
        x = np.append(np.zeros(groups * size**2), mix / np.sqrt(count))
        for sharpness in (10, 300):
            x = minimize(
                cost, x, (sharpness,), "L-BFGS-B", True, options={"maxiter": 250, "ftol": 1e-8, "maxcor": 20}
            ).x
        best = max(best, 10 * np.log10(float(value(found(torch.tensor(x)), np.inf))))
    return best


def weakest(levels, sharpness):
    """A smooth minimum of positive values, which is the minimum itself at infinite sharpness."""
    return levels.amin(-1) if np.isinf(sharpness) else (-(-sharpness * levels.log()).logsumexp(-1) / sharpness).exp()
