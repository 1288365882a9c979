"""The check that every controller's result passes before it is scored."""

from collections.abc import Iterator

import torch
from torch import Tensor

from isacsim.base.tensors import power
from isacsim.channel.channels import Channels
from isacsim.control.controller import TOLERANCE
from isacsim.metrics.configuration import Configuration
from isacsim.surface.architectures import Architecture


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
    sent = power(config.precoder).sum((-2, -1))
    yield ~sent.isfinite(), sent, "the precoder is not finite"
    budget = channels.power_w
    yield sent > budget * (1 + TOLERANCE), sent, f"the precoder sends {{:.6g}} W, over the budget of {budget:.6g} W"
    if not channels.elements:
        return
    yield ~torch.isfinite(config.scattering.cores).flatten(-3).all(-1), sent, "the scattering matrix is not finite"
    for rule, defect in architecture.defects(config.scattering):
        yield (
            ~(defect <= TOLERANCE),
            defect,
            f"the scattering matrix {rule} (off by {{:.2g}}), which breaks {architecture}",
        )
