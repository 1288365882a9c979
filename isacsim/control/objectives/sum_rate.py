"""The users' sum rate, with a floor on the radar SNR."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.numerics import TINY
from isacsim.base.tensors import power
from isacsim.control.objectives.objective import BandMean, Slopes
from isacsim.control.objectives.radar_floor import AboveRadarFloor
from isacsim.metrics.layout import Layout
from isacsim.metrics.outcome import Outcome
from isacsim.metrics.rates import log_determinant_rate, own_streams, shannon_rate, signal_and_rest


@dataclass(frozen=True)
class SumRate(AboveRadarFloor):
    """The objective that favours throughput: the sum over the users of log2(1 + SINR), in bit/s/Hz.

    Args:
        radar_floor_db: The least SNR_r to keep. Where that is out of reach, the design gets as close as it can.
        sensing_stream: Whether the "optimal" precoder has a last column that carries no data, and interferes.

    Examples:
        >>> from isacsim import Alternating, Channels, Diagonal, SumRate
        >>> channels = Channels(dfbs_ris=[[0, 0]], ris_users=[[0], [0]], dfbs_users=[[1e-6, 0], [0, 1e-6]])
        >>> config = Alternating()(channels, Diagonal(), SumRate())
        >>> round(SumRate()(channels, config).item(), 2)  # 2 log2(1 + 5)
        5.17
    """

    in_words = "the sum rate"
    units = "bit/s/Hz"
    has_slopes = True
    formula = "sum rate"

    def terms(self, found: Outcome) -> Tensor:
        return found.rate.sum(-1, keepdim=True)

    def bound(self, snr_c: Tensor, snr_r: Tensor, users: int, targets: int) -> Tensor:
        # The SINRs add up to at most SNR_c, and the logarithm is concave.
        return users * shannon_rate(snr_c / users)

    def log_slopes(
        self, effective: Tensor, received: Tensor, users: int, weights: Tensor, band_mean: BandMean
    ) -> Slopes:
        powers, targets = power(received[..., :users, :]), received.shape[-2] - users
        own = own_streams(powers)
        signal, rest = signal_and_rest(powers, own)
        rate = band_mean((signal / rest).log1p().sum(-1, keepdim=True)) + TINY
        slopes = (own - (1 - own) * (signal / rest)[..., None]) / ((signal + rest) * rate)[..., None]
        return Slopes(rate[..., 0].log(), pad(slopes, (0, 0, 0, targets)), rate.new_zeros(*rate.shape[:-1], targets))

    def log_slopes_for_arrays(
        self, effective: Tensor, received: Tensor, layout: Layout, weights: Tensor, band_mean: BandMean
    ) -> Slopes:
        with torch.inference_mode(False), torch.enable_grad():
            variable = received.clone().requires_grad_()
            nats = log_determinant_rate(layout.by_user(variable)).sum(-1, keepdim=True)
            (gradient,) = torch.autograd.grad(nats.sum(), variable)
        rate = band_mean(nats.detach()) + TINY
        on_powers, on_heard = rate.new_zeros(*received.shape[:-1], 1), rate.new_zeros(*rate.shape[:-1], layout.targets)
        # torch's gradient of a real function is twice the derivative along the conjugate.
        combined = gradient * (2 * rate[..., None]).reciprocal()
        return Slopes(rate[..., 0].log(), on_powers, on_heard, combined)
