"""The check that every controller's result passes before it is scored."""

from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor

from isacsim.base.tensors import power
from isacsim.channel.channels import Channels
from isacsim.control.controller import TOLERANCE
from isacsim.metrics.amplification import radiated_share
from isacsim.metrics.configuration import Configuration
from isacsim.surface.architectures import Architecture
from isacsim.surface.embedding import with_components
from isacsim.surface.topology import Topology


def with_hardware(channels: Channels, architecture: Architecture, config: Configuration) -> Configuration:
    """With the capacitances that its scattering matrix stands for, or the noise of its amplifiers, if it has either."""
    topology = architecture.topology(channels.elements) or Topology(1)
    return replace(config, scattering=with_components(config.scattering, topology, channels.carrier_hz))


def first_fault(channels: Channels, architecture: Architecture, config: Configuration) -> tuple[int, str] | None:
    """The flat index of a design that the hardware cannot take, and what is wrong with it."""
    for broken, amount, message in _rules(channels, architecture, config):
        if broken.any():
            index = int(broken.flatten().nonzero()[0])
            return index, message.format(float(amount.flatten()[index]))
    return None


def _rules(
    channels: Channels, architecture: Architecture, config: Configuration
) -> Iterator[tuple[Tensor, Tensor, str]]:
    sent, count = power(config.precoder).sum((-2, -1)), channels.subcarriers if config.per_subcarrier else 1
    sent, each = (sent.amax(-1), " on a subcarrier") if config.per_subcarrier else (sent, "")
    yield ~sent.isfinite(), sent, "the precoder is not finite"
    budget = channels.power_w / count
    yield (
        sent > budget * (1 + TOLERANCE),
        sent,
        f"the precoder sends {{:.6g}} W{each}, over the budget of {budget:.6g} W"
        + f" for each of {count}" * (count > 1),
    )
    if not channels.elements:
        return
    yield ~torch.isfinite(config.scattering.cores).flatten(-3).all(-1), sent, "the scattering matrix is not finite"
    for rule, defect in architecture.defects(config.scattering, channels.carrier_hz):
        yield (
            ~(defect <= TOLERANCE),
            defect,
            f"the scattering matrix {rule} (off by {{:.2g}}), which breaks {architecture}",
        )
    if architecture.amplifiers(channels.elements):
        share = radiated_share(channels, with_hardware(channels, architecture, config))
        share = share if channels.offsets_hz is None else share.amax(-1)
        yield (
            ~(share <= 1 + TOLERANCE),
            share,
            "the DFBS and the amplifiers together radiate {:.6g} times the budget: scale the precoder or the gains "
            "down. best_precoder counts the amplifiers if it is given Configuration.from_coefficients",
        )
