"""The settings that a surface steps through while the users send pilots."""

import math

import numpy as np
import torch

from isacsim.base.tensors import phasor
from isacsim.surface.architectures import Architecture, Diagonal
from isacsim.surface.embedding import nearest_setting
from isacsim.surface.scattering import Scattering
from isacsim.surface.settings import Settings


def pilot_hardware(architecture: Architecture, elements: int) -> Architecture:
    """The simplest architecture that takes the same patterns. Any ideal network can be diagonal."""
    topology = architecture.topology(elements)
    is_ideal = topology is not None and topology.contains(topology.all_diagonal)
    return Diagonal() if is_ideal or not elements else architecture


def pilot_patterns(
    architecture: Architecture, elements: int, count: int, carrier_hz: float | None, device: torch.device
) -> Scattering:
    """With the batch shape [count]: diagonal patterns, or the nearest settings that the hardware has.

    Each element turns at a frequency of its own, as in a discrete Fourier transform, from a fixed random phase. With
    more patterns than elements, the elements and the direct link are then orthogonal. Fewer favour no direction.
    Amplifiers are at their full gain.
    """
    rng, hardware = np.random.default_rng(elements), pilot_hardware(architecture, elements)
    frequencies = (1 + rng.permutation(elements)) / max(count, elements + 1)
    turns = np.outer(np.arange(count), frequencies) + rng.random(elements)
    diagonal = Scattering(phasor(torch.as_tensor(2 * math.pi * turns, device=device))[..., None, None])
    if hardware == Diagonal():
        return diagonal
    if (topology := hardware.topology(elements)) is None:
        # It is no network, and has no diagonal setting.
        settings = Settings(hardware, elements, carrier_hz)
        return settings.scattering(torch.as_tensor(rng.uniform(-1, 1, (count, settings.count)), device=device))
    return nearest_setting(Scattering(diagonal.cores * hardware.largest_gain(elements)), topology, carrier_hz or 0)
