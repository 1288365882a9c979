"""The best bound that is known for an objective on given channels."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from isacsim.base import checks
from isacsim.base.tensors import unexpanded
from isacsim.channel.channels import Channels, map_channels
from isacsim.control.certificates.service import min_sinr_bound, sum_rate_bound
from isacsim.control.certificates.snrs import OneBeam, Rows
from isacsim.control.controller import TOLERANCE
from isacsim.control.hardware import Surface, architecture_on
from isacsim.control.objectives.objective import Objective
from isacsim.metrics.bounds import snr_bounds_of
from isacsim.metrics.configuration import Configuration, common_batch, suited, unit_precoder
from isacsim.metrics.functions import Sizes
from isacsim.metrics.layout import Layout
from isacsim.metrics.links import Links
from isacsim.surface.architectures import Architecture

# Covers rounding, and the slack with which a design's power and passivity are checked. It is 0.0004 dB.
_MARGIN = 1 + 5 * TOLERANCE


@dataclass(frozen=True, eq=False)
class _Batch:
    """Uncoupled narrowband links with one batch axis, their groups' size, and the E and precoder of some design."""

    links: Links
    size: int
    effective: Tensor
    precoder: Tensor

    def each_frame(self, bound: Callable[[OneBeam], float]) -> Tensor:
        """These bounds need SciPy's convex hull, so they are found on the CPU."""
        return self.effective.real.new_tensor([bound(frame) for frame in self._frames()])

    def _frames(self) -> Iterator[OneBeam]:
        tensors = (self.links.incoming, self.links.outgoing, self.links.direct, self.effective, self.precoder)
        for parts in zip(*tensors, strict=True):
            incoming, *rows, precoder = (np.ascontiguousarray(part.numpy(force=True)) for part in parts)
            yield OneBeam.of(incoming, Rows(*rows), self.links.user_rows, self.size, precoder)

    @property
    def of_users(self) -> tuple[Links, int, Tensor]:
        """Their links, the groups' size, and their channel in the design."""
        links, of_users = self.links, self.links.layout.of_users
        own = replace(links, outgoing=of_users(links.outgoing), direct=of_users(links.direct))
        return own, self.size, of_users(self.effective)


def _each_side(batch: _Batch, objective: Objective) -> Tensor:
    """As if the users and each target had the surface and the beam to themselves."""
    layout = batch.links.layout
    snr_c = batch.each_frame(lambda frame: frame.snr_c() if objective.radar_weight < 1 else 1)
    snr_r = batch.each_frame(lambda frame: frame.echoes().sum() if objective.radar_weight > 0 else 1)
    return objective.bound(snr_c, snr_r, layout.user_rows, layout.targets)


def _mean_in_db(batch: _Batch, objective: Objective) -> Tensor:
    beta, layout = objective.radar_weight, batch.links.layout
    if beta in (0, 1) or not layout.user_rows or not layout.targets:
        return _each_side(batch, objective)
    return batch.each_frame(lambda frame: frame.mean_in_db(beta))


# By `Objective.formula`. Each leaves out any floor, which can only lower the optimum.
_BOUNDS: dict[str | None, Callable[[_Batch, Objective], Tensor]] = {
    "mean in dB": _mean_in_db,
    "linear mean": _each_side,
    "min radar SNR": lambda batch, _: batch.each_frame(lambda frame: frame.echoes().min()),
    "min SINR": lambda batch, _: min_sinr_bound(*batch.of_users),
    "sum rate": lambda batch, _: sum_rate_bound(*batch.of_users),
}


def upper_bound(channels: Channels, config: Configuration, architecture: Architecture, objective: Objective) -> Tensor:
    """A value of the objective that no surface of this architecture can pass on these channels, with any precoder.

    It is tight for `WeightedSNRdB` and `MaxMinSINR` with a few single-antenna users, and takes about 0.1 s for each
    frame. It is looser in a band, under coupling, for several surfaces, for one that is not passive, and for the
    echoes of a bistatic receiver. It is infinite for a `CustomObjective` and for `AngleCRB`.

    Args:
        config: Any design. A good one guides the search for a tight bound, but the bound holds whatever it is.

    Returns:
        [...], in the objective's units: linear for an SNR or an SINR. It is not differentiable.

    Examples:
        >>> from isacsim import Channels, Configuration, Diagonal, WeightedSNRdB, upper_bound
        >>> channels = Channels(dfbs_ris=[[1e-3], [1e-3]], ris_users=[[1e-3, 1e-3j]])
        >>> config = Configuration([[1, 0], [0, 1]], precoder=[[1]])  # it reaches 20, and the best design 40
        >>> round(upper_bound(channels, config, Diagonal(), WeightedSNRdB(beta=0)).item(), 1)
        40.0
    """
    config = suited(channels, config)
    architecture = architecture_on(channels, architecture)
    checks.instance("objective", objective, Objective, "WeightedSNRdB(beta=0.5)")
    surface, device = Surface.of(channels), channels.dfbs_ris.device
    layout = Layout.of(channels)
    objective.check(Sizes.of(layout, config.precoder.shape[-1], surface.is_wideband), device)

    shape, gain = common_batch(channels, config), architecture.largest_gain(surface.elements)
    # The searches need autograd, even where the caller has switched it off.
    with torch.inference_mode(False), torch.no_grad():
        precise = map_channels(channels, lambda x, _: unexpanded(x, 1).to(torch.complex128, copy=True).expand(x.shape))
        links = Links.of(precise)
        bound = objective.bound(*snr_bounds_of(architecture, links), layout.user_rows, layout.targets).expand(shape)
        is_network = architecture.topology(surface.elements) is not None and gain == 1 and links.is_reciprocal
        is_known = objective.formula in _BOUNDS and not (links.receivers and objective.radar_weight)
        if is_network and not surface.is_wideband and is_known and bound.numel():
            size = surface.elements if surface.is_coupled else architecture.group_size(surface.elements)
            batch = _flattened(links.sent(), size, config, unit_precoder(channels, config), shape)
            bound = bound.fmin(_BOUNDS[objective.formula](batch, objective).view(shape))
        return (bound * _MARGIN).to(channels.dfbs_ris.real.dtype)


def _flattened(links: Links, size: int, config: Configuration, precoder: Tensor, shape: tuple[int, ...]) -> _Batch:
    """A fully connected network can undo any reciprocal coupling, so coupled links are replaced by uncoupled ones."""

    def flat(x: Tensor) -> Tensor:
        return x.to(torch.complex128).expand(*shape, -1, -1).reshape(math.prod(shape), *x.shape[-2:])

    uncoupled, effective = links.decoupled(), links.effective(config.scattering)
    parts = flat(uncoupled.incoming), flat(uncoupled.outgoing), flat(uncoupled.direct)
    own = Links(*parts, links.user_rows, user_antennas=links.user_antennas)
    guide = (flat(x).nan_to_num(0, 0, 0) for x in (effective, precoder))
    return _Batch(own, size, *guide)
