"""The line-of-sight wave of a hop: steering, carrier phase and gains."""

import math

import numpy as np
import torch
from torch import Tensor

from isacsim.scene.geometry import End, Hop
from isacsim.scene.motion import Floats
from isacsim.tensors import phasor, times


def steering(end: End, direction: Floats, wavelength: float, device: torch.device) -> Tensor:
    """Plane-wave phases of an end's elements towards unit vectors [..., 3], relative to its centre: [..., elements]."""
    offsets = end.panel.offsets() if end.panel else np.zeros((1, 3))
    lead = (torch.as_tensor(direction, device=device)[..., None, :] * torch.as_tensor(offsets, device=device)).sum(-1)
    return phasor(2 * math.pi / wavelength * lead)


def plane_wave(hop: Hop, device: torch.device) -> Tensor:
    """The hop's unit-modulus wave, [times, far elements or antennas, near elements]."""
    wavelength = hop.scene.wavelength
    carrier = phasor(torch.as_tensor(-2 * math.pi * (hop.distance / wavelength % 1), device=device))
    far = times(steering(hop.far, -hop.direction, wavelength, device), carrier[..., None])
    return times(steering(hop.near, hop.direction, wavelength, device)[:, :, None], far[..., None]).flatten(1, 2)


def element_gain(hop: Hop) -> Floats:
    """Both ends' element gains, [times, links]. A surface element has 4 pi area cos(theta) / lambda^2."""
    return 10 ** ((hop.near.gain_dbi + hop.far.gain_dbi) / 10) * hop.cosine


def free_space_gain(hop: Hop) -> Floats:
    """(lambda / (4 pi distance))^2, [times, links]."""
    return (hop.scene.wavelength / (4 * math.pi * hop.distance)) ** 2


def transmission(hop: Hop) -> Floats:
    """The share of power that passes the blockers, [times, links]."""
    return 10 ** (-hop.blockage_db / 10)
