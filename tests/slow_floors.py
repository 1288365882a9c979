"""Slow answers for max-min SINR and for the radar under SINR floors. They share no code with the controllers.

A problem is given by its floors: with `sinr_floor_db` the weakest echo is maximised, and otherwise the weakest SINR.
"""

import warnings

import cvxpy as cp
import numpy as np
import torch
from scipy.optimize import minimize

from isacsim import CustomObjective, RadarSNR
from tests.draws import gaussian

_DB = 10 / np.log(10)


def _scaled(channels):
    """G, and the rows of the surface's links and of the direct ones, in units in which the power and noises are 1."""
    users = np.full(channels.users, np.sqrt(channels.power_w / channels.user_noise_w))
    echoes = (abs(channels.reflectivity.numpy()) ** 2 * channels.power_w / channels.radar_noise_w) ** 0.25
    rows = ((channels.ris_users, channels.ris_targets), (channels.dfbs_users, channels.dfbs_targets))
    return channels.dfbs_ris.numpy(), *(np.concatenate([users, echoes])[:, None] * np.concatenate(x) for x in rows)


def convex_optimum_db(channels, sinr_floor_db=None, radar_floor_db=None, sensing_stream=False):
    """Over the precoder alone, for one draw with no surface, by semidefinite relaxation: tight for one target."""
    rows, users = _scaled(channels)[2], channels.users
    norms = np.linalg.norm(rows, axis=1)
    covariances = [cp.Variable((channels.antennas,) * 2, hermitian=True) for _ in range(users + sensing_stream)]
    powers = [[cp.real(row @ x @ row.conj()) for x in covariances] for row in rows / norms[:, None]]
    inverse, sent = cp.Parameter(nonneg=True), sum(cp.real(cp.trace(x)) for x in covariances)
    echoes = [norms[t] ** 4 * sum(powers[t]) for t in range(users, len(rows))]
    rules = [x >> 0 for x in covariances]
    for k in range(users):
        others = sum(power for j, power in enumerate(powers[k]) if j != k)
        rules.append(inverse * powers[k][k] >= others + norms[k] ** -2)

    def solved(problem):
        with warnings.catch_warnings(action="ignore"):
            return problem.solve(cp.CLARABEL)

    if sinr_floor_db is not None:
        inverse.value, unit = 10 ** (-sinr_floor_db / 10), norms[users:].min() ** 4
        best = solved(cp.Problem(cp.Maximize(cp.min(cp.hstack(echoes)) / unit), [*rules, sent <= 1]))
        return 10 * np.log10(best * unit) if best > 0 else np.nan
    rules += [] if radar_floor_db is None else [sum(echoes) / 10 ** (radar_floor_db / 10) >= 1]
    least_power, high = cp.Problem(cp.Minimize(sent), rules), 20 * np.log10(norms[:users].min())
    low = high - 40
    while high - low > 2e-3:
        inverse.value = 10 ** (-(middle := (low + high) / 2) / 10)
        try:
            fits = solved(least_power) <= 1
        except cp.SolverError:
            fits = False
        low, high = (middle, high) if fits else (low, middle)
    return low


def joint_search_db(channels, is_diagonal, sinr_floor_db=None, radar_floor_db=None, starts=12, steps=200):
    """Over surface and precoder, for one draw: SLSQP with exact gradients from random starts; NaN if infeasible."""
    (feed, out, direct), users, rng = map(torch.tensor, _scaled(channels)), channels.users, np.random.default_rng(1)
    if not is_diagonal:
        ends = torch.cat([out, feed.T])
        basis = torch.linalg.svd(ends / (ends.norm(dim=1, keepdim=True) + 1e-99), full_matrices=False).Vh.mH
        feed, out = basis.T @ feed, out @ basis
    size, rows = len(feed), len(out)
    upper, eye = torch.triu_indices(size, size), torch.eye(size, dtype=torch.complex128)
    count = size if is_diagonal else upper.shape[1]

    def slacks(x, turn):
        """log(figure) less what it must reach, of which the last variable is that of the maximised ones."""
        if is_diagonal:
            e = direct + (out * torch.exp(1j * x[:count])) @ feed
        else:
            b = torch.zeros(size, size, dtype=x.dtype).index_put(tuple(upper), x[:count])
            e = direct + out @ turn @ torch.linalg.solve(eye + 0.5j * (b + b.T), eye - 0.5j * (b + b.T)) @ turn.T @ feed
        unit = e / e.norm(dim=1, keepdim=True)
        mix, amplitudes = (
            torch.view_as_complex(x[count : -users - 1].clone().view(rows, users, 2)),
            x[-users - 1 : -1].exp(),
        )
        # Users are nulled as far as their noise allows, and each stream may lean on the targets.
        c, noise = unit[:users], torch.diag(1 / e[:users].norm(dim=1) ** 2)
        beams = c.mH @ torch.linalg.inv(c @ c.mH + noise + 1e-9 * torch.eye(users))
        beams = torch.cat([beams, unit[users:].mH - beams @ c @ unit[users:].mH], 1)
        leak = torch.where(torch.eye(rows, users).bool() | (torch.arange(rows) >= users)[:, None], 1, 0.1)
        p = beams / beams.norm(dim=0) @ (mix * leak) * amplitudes
        heard = (e @ p / p.norm()).abs() ** 2
        sinr = heard.diagonal() / (1 + (heard[:users] * (1 - torch.eye(users))).sum(1))
        echoes = heard[users:].sum(1) * e[users:].norm(dim=1) ** 2
        if sinr_floor_db is not None:
            return torch.cat([echoes.log() - x[-1], sinr.log() - sinr_floor_db / _DB])
        floor = [] if radar_floor_db is None else [echoes.sum(0, keepdim=True).log() - radar_floor_db / _DB]
        return torch.cat([sinr.log() - x[-1], *floor])

    best, maximised = -np.inf, users if sinr_floor_db is None else rows - users
    for _ in range(starts):
        turn = torch.tensor(np.linalg.qr(gaussian(rng, size, size))[0])
        mix = np.eye(rows, users) + 0.3 * gaussian(rng, rows, users) * (np.arange(rows) >= users)[:, None]
        x = np.concatenate(
            [rng.uniform(-np.pi, np.pi, count) * is_diagonal, mix.view(float).ravel(), np.zeros(users + 1)]
        )

        def value(x, turn=turn):
            return slacks(torch.tensor(x), turn).numpy()

        def jacobian(x, turn=turn):
            found = slacks(x := torch.tensor(x, requires_grad=True), turn)
            return torch.autograd.grad(found, x, torch.eye(len(found), dtype=x.dtype), is_grads_batched=True)[0].numpy()

        x[-1], last = value(x)[:maximised].min(), -np.eye(len(x))[-1]
        rule = {"type": "ineq", "fun": value, "jac": jacobian}
        try:
            x = minimize(
                lambda x: -x[-1],
                x,
                jac=lambda _, last=last: last,
                method="SLSQP",
                constraints=rule,
                options={"maxiter": steps, "ftol": 1e-5},
            ).x
            found = value(x)
        except torch.linalg.LinAlgError:
            continue
        if (found[maximised:] > -1e-3).all():
            best = np.fmax(best, x[-1] + found[:maximised].min())
    return best * _DB if np.isfinite(best) else np.nan


def as_custom(objective):
    """`MaxMinSINR` or `RadarSNR`, as a user would write it."""
    if isinstance(objective, RadarSNR):
        return CustomObjective(lambda o: o.target_snr, lambda o: 10 * o.sinr.log10() - objective.sinr_floor_db)
    if objective.radar_floor_db is None:
        return CustomObjective(lambda o: o.sinr)
    return CustomObjective(lambda o: o.sinr, lambda o: o.snr_r - 10 ** (objective.radar_floor_db / 10))


def capacity(found):
    """Of the users as one receiver, in bit/s/Hz."""
    heard = found.to_users @ found.precoder / found.user_noise_w**0.5
    return torch.linalg.slogdet(torch.eye(heard.shape[-2]) + heard @ heard.mH).logabsdet / np.log(2)


def best_capacity(channels):
    """Water-filling over the products of the two hops' singular values, for one draw."""
    feed, out = (np.linalg.svd(link.numpy(), compute_uv=False) for link in (channels.dfbs_ris, channels.ris_users))
    gains = (feed[: len(out)] * out[: len(feed)]) ** 2 * channels.power_w / channels.user_noise_w
    levels = [(1 + (1 / gains[:n]).sum()) / n for n in range(1, len(gains) + 1)]
    return np.log2(np.maximum(min(levels) * gains, 1)).sum()
