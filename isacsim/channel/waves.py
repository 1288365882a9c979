"""The line-of-sight wave of a hop: steering and carrier phase."""

import math

import numpy as np
import torch
from torch import Tensor

from isacsim.base.tensors import phasor, times
from isacsim.scene.geometry import End, Hop
from isacsim.scene.motion import Floats


def steering(end: End, direction: Floats, wavelength: float, device: torch.device) -> Tensor:
    """Plane-wave phases of an end's elements towards unit vectors [..., 3], relative to its centre: [..., elements]."""
    lead = (torch.as_tensor(direction, device=device)[..., None, :] * _offsets(end, device)).sum(-1)
    return phasor(2 * math.pi / wavelength * lead)


def plane_wave(hop: Hop, device: torch.device) -> Tensor:
    """The hop's unit-modulus wave, [times, far elements or antennas, near elements]."""
    wavelength = hop.wavelength
    carrier = phasor(torch.as_tensor(-2 * math.pi * (hop.distance / wavelength % 1), device=device))
    far = times(steering(hop.far, -hop.direction, wavelength, device), carrier[..., None])
    return times(steering(hop.near, hop.direction, wavelength, device)[:, :, None], far[..., None]).flatten(1, 2)


def _offsets(end: End, device: torch.device) -> Tensor:
    return torch.as_tensor(end.panel.offsets() if end.panel else np.zeros((1, 3)), device=device)


def spherical_wave(hop: Hop, device: torch.device) -> Tensor:
    """As `plane_wave`, with each pair of elements at its own distance and angle; the centres' has modulus 1."""
    run = torch.as_tensor(hop.direction * hop.distance[..., None], device=device)[:, :, None, None]
    run = run + (_offsets(hop.far, device)[:, None] - _offsets(hop.near, device))
    distance = (run * run).sum(-1).sqrt()
    amplitude = torch.as_tensor(hop.distance, device=device)[..., None, None] / distance
    for end, sign in ((hop.near, 1), (hop.far, -1)):
        if end.kind == "BDRIS" and end.panel:
            cosine = (run * torch.as_tensor(sign * end.panel.normal, device=device)).sum(-1).clamp_min(0) / distance
            at_centre = torch.as_tensor(np.where(hop.cosine > 0, hop.cosine, 1), device=device)[..., None, None]
            amplitude = amplitude * (cosine / at_centre).sqrt()
    return (phasor(-2 * math.pi * (distance / hop.wavelength % 1)) * amplitude).flatten(1, 2)


def phase_slopes(hop: Hop, spherical: bool, device: torch.device) -> Tensor:
    """Of that wave along the azimuth and elevation seen from the near array, [times, links, 2, elements]."""
    assert hop.near.panel is not None
    axes, offsets = hop.near.panel.axes, _offsets(hop.near, device)
    across, up, normal = np.moveaxis((hop.direction[..., None, :] * axes).sum(-1), -1, 0)[..., None]
    azimuth = np.arctan2(across, normal)
    level = np.sin(azimuth) * axes[0] + np.cos(azimuth) * axes[2]
    turns = np.stack([normal * axes[0] - across * axes[2], np.hypot(across, normal) * axes[1] - up * level], -2)
    slopes = (torch.as_tensor(turns, device=device)[..., None, :] * offsets).sum(-1)
    if spherical:
        relative = offsets / torch.as_tensor(hop.distance, device=device)[..., None, None]
        slopes = (
            slopes / (torch.as_tensor(hop.direction, device=device)[:, :, None] - relative).norm(dim=-1)[:, :, None]
        )
    return 2 * math.pi / hop.wavelength * slopes
