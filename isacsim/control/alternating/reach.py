"""Users and targets that a surface can reach, though a diagonal one at the carrier cannot.

A row that no design can reach is left out of the objective, so that the others are still served. Which rows those are
is found by probing diagonal designs at the carrier, and that misses a row whose only way runs between two elements, or
on other subcarriers.
"""

import torch
from torch import Tensor

from isacsim.base.tensors import squared_norm
from isacsim.control.optimisation.merit import Merit
from isacsim.metrics.links import Links


def hidden_strengths(links: Links, merit: Merit, group_size: int) -> Tensor | None:
    """The most that each such row's norm can be, and zero for the others, [items, rows]. None if there is none."""
    precoder = merit.fixed.matrix if merit.fixed else None
    carrier = links.at_carrier().as_band()
    is_probed = _reached(carrier, precoder, _carries(carrier.incoming, precoder))
    if is_probed.all():
        return None
    band = links.as_band()
    sending = _spread(_carries(band.incoming, precoder), group_size, band.coupling)
    is_hidden = _reached(band, precoder, sending) & ~is_probed
    if not is_hidden.any():
        return None
    by_surface = squared_norm(band.outgoing) * squared_norm(band.incoming, 2)[..., None]
    return (squared_norm(band.direct) + by_surface).mean(1).sqrt() * is_hidden


def _carries(link: Tensor, precoder: Tensor | None) -> Tensor:
    return squared_norm(link if precoder is None else link @ precoder) > 0


def _spread(lit: Tensor, group_size: int, coupling: Tensor | None) -> Tensor:
    """The elements that can send out a wave, which passes within each group, and along any coupling."""
    while True:
        spread = lit.unflatten(-1, (-1, group_size)).any(-1).repeat_interleave(group_size, -1)
        if coupling is not None:
            spread = spread | ((coupling != 0) & spread[..., None, :]).any(-1)
        if torch.equal(spread, lit):
            return lit
        lit = spread


def _reached(band: Links, precoder: Tensor | None, sending: Tensor) -> Tensor:
    """The rows that hear the DFBS or a sending element on some subcarrier, [items, rows]."""
    hears_surface = ((band.outgoing != 0) & sending[..., None, :]).any(-1)
    return (hears_surface | _carries(band.direct, precoder)).any(1)
