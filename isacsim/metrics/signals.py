"""The received signals, sample by sample."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from isacsim.base import checks, limits
from isacsim.base.tensors import complex_normal
from isacsim.channel.channels import Channels
from isacsim.metrics.amplification import Amplification
from isacsim.metrics.configuration import Configuration, common_batch, suited, unit_precoder
from isacsim.metrics.links import Links


class Signals(NamedTuple):
    """What the users and the radar receive, in sqrt(W), and what was sent. Any subcarriers follow the batch axes.

    Attributes:
        y_c: [..., users x user_antennas, samples].
        y_r: [..., antennas, samples], at the DFBS or at a bistatic receiver.
        symbols: Unit-power QPSK, [..., streams, samples].
    """

    y_c: Tensor
    y_r: Tensor
    symbols: Tensor


def received_signals(channels: Channels, config: Configuration, samples: int, seed: int = 0) -> Signals:
    """Samples of the users' signals y_c, of the radar's y_r, and of the symbols s. Amplitudes are in sqrt(W).

    y_c = C P s + noise, and y_r = sum over targets of alpha v u^T P s + noise. Each item has its own draw.

    Without a bistatic receiver, v is u.
    Targets are resolved: the echo of target t lies in Doppler bin t, so it turns by exp(j 2 pi t m / samples).
    The noise includes that of any amplifiers.

    Examples:
        >>> from isacsim import Channels, Configuration, received_signals
        >>> channels = Channels(dfbs_ris=[[1e-3]], ris_users=[[1e-3]], ris_targets=[[1]], reflectivity=2)
        >>> config = Configuration(scattering=[[1]], precoder=[[1]])  # SNR_c is 10, and SNR_r is 40
        >>> y_c, y_r, symbols = received_signals(channels, config, samples=1000)
        >>> y_c.shape  # [users, samples]
        torch.Size([1, 1000])
    """
    config, links = suited(channels, config), Links.of(channels, scales_echoes=False)
    layout = links.layout
    batch, streams = (
        common_batch(channels, config) + (channels.subcarriers,) * links.is_wideband,
        config.precoder.shape[-1],
    )
    samples = checks.count("samples", samples, limits.DENSE_ENTRIES)
    rows = layout.span + streams + links.elements * (config.scattering.noise_w is not None)
    limits.at_most("The number of sampled values", math.prod(batch) * rows * samples, limits.DENSE_ENTRIES // 4)
    rng = np.random.default_rng(checks.count("seed", seed, 2**63 - 1, low=0))
    reflected = links.leaving(config.scattering)
    dtype = torch.promote_types(reflected.dtype, config.precoder.dtype)

    def placed(values: np.ndarray | Tensor) -> Tensor:
        return torch.as_tensor(values, dtype=dtype, device=reflected.device)

    symbols = placed(np.exp(0.5j * np.pi * (rng.integers(4, size=(*batch, streams, samples)) + 0.5)))
    sent = placed(unit_precoder(channels, config) * math.sqrt(channels.power_w / channels.subcarriers)) @ symbols
    to_users = placed(channels.dfbs_users) + placed(channels.ris_users) @ placed(layout.driven(reflected))
    to_targets = placed(layout.of_targets(links.direct)) + placed(channels.ris_targets) @ placed(reflected)
    doppler = placed(np.exp(2j * np.pi * np.outer(np.arange(channels.targets), np.arange(samples)) / samples))
    alpha = channels.reflectivity[..., None, :] if links.is_wideband else channels.reflectivity
    echoes = layout.listening(to_targets).mT @ (alpha[..., None] * doppler * (layout.driven(to_targets) @ sent))
    y_c, y_r = (
        clean + math.sqrt(noise_w / channels.subcarriers) * placed(complex_normal(rng, *clean.shape))
        for clean, noise_w in ((to_users @ sent, channels.user_noise_w), (echoes, channels.radar_noise_w))
    )
    if config.scattering.noise_w is not None:
        paths, noise = Amplification.of(links, config.scattering), complex_normal(rng, *batch, links.elements, samples)
        y_c = y_c + math.sqrt(channels.user_noise_w / channels.subcarriers) * placed(paths.to_users) @ placed(noise)
        y_r = y_r + math.sqrt(channels.radar_noise_w / channels.subcarriers) * placed(paths.to_radar) @ placed(noise)
    return Signals(y_c, y_r, symbols)
