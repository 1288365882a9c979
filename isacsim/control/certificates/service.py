"""Bounds on the weakest user's SINR and on the sum rate, for a batch of the users' links and a free precoder.

Groups have a `size`. The users' channel in some design, `found`, guides the searches.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.numerics import TINY
from isacsim.base.tensors import spectral_norm, squared_norm
from isacsim.control.certificates.whitening import Figure, tightened
from isacsim.control.precoders.balanced import balanced_uplink
from isacsim.control.tuning import RIDGE
from isacsim.metrics.links import Links
from isacsim.metrics.rates import shannon_rate


def _gains(links: Links) -> Tensor:
    """The most that each user's ||c_k||^2 can be, [items, users]."""
    by_surface = squared_norm(links.outgoing).sqrt() * spectral_norm(links.incoming)[:, None]
    return (squared_norm(links.direct).sqrt() + by_surface).square()


def _modes(links: Links) -> Tensor:
    """Falling gains. The product of the first few is at least that of the channel's strongest modes, on any surface."""
    of_feed, of_users, direct = map(torch.linalg.svdvals, (links.incoming, links.outgoing, links.direct))
    if not links.elements:
        return direct.square()
    shared = min(of_feed.shape[1], of_users.shape[1])
    reflected = pad(of_feed[:, :shared] * of_users[:, :shared], (0, direct.shape[1] - shared))
    return (reflected + direct[:, :1]).square()


def min_sinr_bound(links: Links, size: int, found: Tensor) -> Tensor:
    users, antennas = found.shape[1:]
    if links.user_antennas > 1:
        # The weakest user has at most an equal share of the sum rate.
        return (sum_rate_bound(links, size, found) * (math.log(2) / users)).expm1()
    # Without interference, the users would share only the power.
    bound = _gains(links).reciprocal().sum(-1).reciprocal()
    if users > antennas:
        # The shares SINR / (1 + SINR) add up to less than the channel's rank.
        bound = bound.clamp_max(antennas / (users - antennas))
    if not links.elements:
        # At any powers of the dual uplink, some user has at least the best SINR that all can have.
        uplink = balanced_uplink(links.direct, torch.ones_like(found[..., 0], dtype=torch.bool))
        ridge_and_rounding = 1 + 2 * RIDGE * squared_norm(links.direct, 2)
        return bound.fmin(uplink.log_sinr.amax(-1).exp() * ridge_and_rounding)
    if 1 < users <= antennas:
        # The best SINR is at most K - 1 above that of zero forcing.
        zero_forcing = tightened(bound - (users - 1), Figure.INVERSE_TRACE, links, size, found)
        bound = torch.where(zero_forcing < bound - (users - 1), zero_forcing + (users - 1), bound)
    return tightened(bound, Figure.GAINS, links, size, found)


def sum_rate_bound(links: Links, size: int, found: Tensor) -> Tensor:
    """The least of three capacities: with no interference, with joint decoding, and with dirty-paper coding."""
    (users, antennas), gains, modes = found.shape[1:], _gains(links), _modes(links)
    if links.user_antennas > 1:
        # A user decodes its antennas jointly, which the other two leave out.
        return _water_filling(modes)
    bound = _water_filling(gains).minimum(_water_filling(modes))
    if users > antennas:
        return bound
    # The last is at most log2 of the sum over k of binom(K, k) / K^k times the largest principal minor of order k.
    minors = torch.minimum(*((x + TINY).log().cumsum(1) for x in (modes, gains.sort(descending=True).values)))
    if links.elements:
        minors[:, -1] = users * tightened((minors[:, -1] / users).exp(), Figure.DETERMINANT, links, size, found).log()
    shares = minors.new_tensor([math.log(math.comb(users, k)) - k * math.log(users) for k in range(1, users + 1)])
    return bound.minimum(torch.logaddexp((minors + shares).logsumexp(1), torch.zeros_like(bound)) / math.log(2))


def _water_filling(gains: Tensor) -> Tensor:
    """The capacity of parallel channels, [items, channels], that share a power of 1."""
    floors = (gains + TINY).reciprocal().sort().values
    # Depths are measured from the lowest floor, so that the power is not lost to rounding at a low SNR.
    steps, counts = floors - floors[:, :1], torch.arange(1, gains.shape[1] + 1, device=gains.device)
    level = ((1 + steps.cumsum(1)) / counts).amin(1, keepdim=True)
    return shannon_rate((level - steps).clamp_min(0) / floors).sum(1)
