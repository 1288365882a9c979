"""Upper bounds on the two SNRs that hold for every passive surface."""

from dataclasses import replace

import torch
from torch import Tensor

from isacsim.base.tensors import spectral_norm, squared_norm
from isacsim.metrics.links import Links
from isacsim.surface.architectures import Architecture
from isacsim.surface.stability import loop_gain

_LEAST_DAMPING = 1e-12


def snr_bounds(links: Links, precoder: Tensor | None = None, gain: float = 1) -> tuple[Tensor, Tensor]:
    """Bounds on SNR_c and on SNR_r, each taken as if the other did not matter.

    Args:
        links: Scaled channels.
        precoder: A fixed precoder in units of the power budget, [..., antennas, streams], or None for any.
        gain: The most by which the surface can scale a wave's amplitude, if it is not passive.
    """
    links = links if gain == 1 else replace(links, incoming=links.incoming * gain)
    bound_c, bound_r = _of_each_subcarrier(links.decoupled(), precoder)
    return (bound_c.mean(-1), bound_r.mean(-1)) if links.is_wideband else (bound_c, bound_r)


def snr_bounds_of(architecture: Architecture, links: Links, precoder: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """`snr_bounds` at this architecture's gain. A loop of amplifiers or surfaces adds the sum of its rounds to that."""
    gain, loop = architecture.largest_gain(links.elements), loop_gain(links.coupling, architecture)
    if loop is None:
        return snr_bounds(links, precoder, gain)
    rounds = (1 - loop).clamp_min(_LEAST_DAMPING).reciprocal()[..., None, None]
    return snr_bounds(replace(links, incoming=links.incoming * rounds, coupling=None), precoder, gain)


def _of_each_subcarrier(links: Links, precoder: Tensor | None) -> tuple[Tensor, Tensor]:
    precoder = None if precoder is None else precoder.to(links.incoming)
    users, layout, whole, links = links.user_rows, links.layout, links, links.sent()
    to_users, to_targets = links.outgoing[..., :users, :], squared_norm(links.outgoing[..., users:, :]).sqrt()
    direct_users, direct_targets = links.direct[..., :users, :], links.direct[..., users:, :]

    def one_way(direct: Tensor, incoming_norm: Tensor) -> Tensor:
        return (squared_norm(direct).sqrt() + to_targets * incoming_norm[..., None]).square()

    incoming_norm = spectral_norm(links.incoming)
    echo = one_way(direct_targets, incoming_norm)
    if layout.receivers:
        heard = one_way(
            layout.listening(layout.of_targets(whole.direct)), spectral_norm(layout.listening(whole.incoming))
        )
    else:
        heard = echo
    if precoder is None:
        return (spectral_norm(direct_users) + spectral_norm(to_users) * incoming_norm).square(), (heard * echo).sum(-1)

    # Von Neumann's trace inequality, on the cross term and on the reflected term of ||F P + H Phi G P||^2.
    direct_users = direct_users @ precoder
    user_factor = torch.linalg.qr(to_users.mH, mode="r").R
    beam_factor = torch.linalg.qr(links.incoming @ precoder, mode="r").R
    user_values, beam_values = torch.linalg.svdvals(user_factor), torch.linalg.svdvals(beam_factor)
    shared = min(user_values.shape[-1], beam_values.shape[-1])
    bound_c = (
        squared_norm(direct_users).sum(-1)
        + 2 * torch.linalg.svdvals(user_factor @ direct_users @ beam_factor.mH).sum(-1)
        + (user_values[..., :shared] * beam_values[..., :shared]).square().sum(-1)
    )
    return bound_c, (heard * one_way(direct_targets @ precoder, beam_values[..., :1].sum(-1))).sum(-1)
