"""Whether waves that go round between amplifiers, or between surfaces, are sure to die out."""

import torch
from torch import Tensor

from isacsim.base.errors import InputError
from isacsim.base.tensors import spectral_norm, squared_norm, unexpanded
from isacsim.surface.architectures import Architecture

# Below this, the Frobenius norm stands in for the spectral one, which costs far more.
FAR_FROM_ONE = 0.25


def has_loop(architecture: Architecture, elements: int, is_coupled: bool) -> bool:
    """Whether its stability is in question. That of one passive surface never is."""
    return is_coupled and (len(architecture.each(elements)) > 1 or architecture.amplifiers(elements) > 0)


def loop_gain(coupling: Tensor | None, architecture: Architecture) -> Tensor | None:
    """The most by which one round through S and any Phi can scale a wave, [...]; None unless it `has_loop`.

    It is ||Phi|| ||S||, with each port at its own largest gain.
    """
    if coupling is None or not has_loop(architecture, coupling.shape[-1], is_coupled=True):
        return None
    gains = [each.largest_gain(ports) for each, ports in architecture.each(coupling.shape[-1]) for _ in range(ports)]
    loop = unexpanded(coupling.detach(), 2)
    if max(gains) > 1:
        root = loop.real.new_tensor(gains).sqrt()
        loop = loop * (root * root[:, None])
    norm = squared_norm(loop, 2).sqrt()
    is_near = norm > FAR_FROM_ONE
    if is_near.any():
        norm = norm.masked_scatter(is_near, spectral_norm(loop[is_near]))
    return norm


def refuse_oscillation(coupling: Tensor | None, architecture: Architecture) -> None:
    """Raise an error if some setting could oscillate."""
    loop = loop_gain(coupling, architecture)
    if coupling is None or loop is None or (largest := loop.max()) < 1:
        return
    if architecture.amplifiers(coupling.shape[-1]):
        what, way_out = "amplifiers", "lower the Amplifier's gain_db, or move the elements or the surfaces apart"
    else:
        what, way_out = "surfaces", "move them apart, since the propagation model does not hold so close"
    raise InputError(
        f"The loop of {what} could oscillate: a wave can gain {20 * torch.log10(largest):.3g} dB in one round through "
        f"the coupling. To keep that below 0 dB, {way_out}."
    )
