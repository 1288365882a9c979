"""The best quantised diagonal surface, by trying every one."""

import itertools

import numpy as np

from isacsim import WeightedSNRdB


def exhaustive_search(channels, bits, objective, precoder=None):
    """The best objective in dB for each draw. With no precoder, `objective` must be a `WeightedSNR`."""
    levels = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    phases, best = np.array(list(itertools.product(levels, repeat=channels.elements))), []
    for item in range(channels.batch_shape[0]):
        one = channels[item]
        g, h, f, a, d = (
            x.numpy() for x in (one.dfbs_ris, one.ris_users, one.dfbs_users, one.ris_targets, one.dfbs_targets)
        )
        c = (f + (h * phases[:, None]) @ g) / np.sqrt(one.user_noise_w)
        u = d + (a * phases[:, None]) @ g
        u = (
            u
            * np.linalg.norm(u, axis=-1, keepdims=True)
            * one.reflectivity.abs().numpy()[:, None]
            / np.sqrt(one.radar_noise_w)
        )
        if precoder is None:
            rows = np.concatenate([np.sqrt(1 - objective.beta) * c, np.sqrt(objective.beta) * u], 1)
            value = one.power_w * np.linalg.eigvalsh(rows @ rows.conj().swapaxes(1, 2))[:, -1]
        else:
            snr_c, snr_r = ((abs(x @ precoder) ** 2).sum((1, 2)) for x in (c, u))
            value = objective.beta * snr_r + (1 - objective.beta) * snr_c
            if isinstance(objective, WeightedSNRdB):
                value = snr_r**objective.beta * snr_c ** (1 - objective.beta)
        best.append(value.max())
    return 10 * np.log10(best)
