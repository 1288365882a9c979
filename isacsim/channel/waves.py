"""The line-of-sight wave of a hop: steering and delay, element by element and on each subcarrier."""

import math

import numpy as np
import torch
from torch import Tensor

from isacsim.base.tensors import phasor, times
from isacsim.scene.geometry import End, Hop
from isacsim.scene.motion import Floats


def steering(end: End, direction: Floats, wavelength: Floats | float, device: torch.device) -> Tensor:
    """Plane-wave phases of an end's elements towards unit vectors [..., 3], relative to its centre: [..., elements].

    Several wavelengths broadcast with the directions.
    """
    lead = (torch.as_tensor(direction, device=device)[..., None, :] * _offsets(end, device)).sum(-1)
    return phasor(torch.as_tensor(2 * math.pi / np.asarray(wavelength), device=device)[..., None] * lead)


def plane_wave(hop: Hop, device: torch.device) -> Tensor:
    """The hop's unit-modulus wave, [times, subcarriers, far elements or antennas, near elements]."""
    wavelengths, direction = hop.wavelength / hop.grid.ratios[:, None], hop.direction[:, None]
    delayed = phasor(torch.as_tensor(-2 * math.pi * (hop.distance[:, None] / wavelengths % 1), device=device))
    far = times(steering(hop.far, -direction, wavelengths, device), delayed[..., None])
    return times(steering(hop.near, direction, wavelengths, device)[..., None, :], far[..., None]).flatten(2, 3)


def _offsets(end: End, device: torch.device) -> Tensor:
    return torch.as_tensor(end.offsets(), device=device)


def spherical_wave(hop: Hop, device: torch.device) -> Tensor:
    """As `plane_wave`, with each pair of elements at its own distance and angle; the centres' has modulus 1."""
    run = torch.as_tensor(hop.direction * hop.distance[..., None], device=device)[:, :, None, None]
    run = run + (_offsets(hop.far, device)[..., None, :] - _offsets(hop.near, device))
    distance = (run * run).sum(-1).sqrt()
    amplitude = torch.as_tensor(hop.distance, device=device)[..., None, None] / distance
    if any(end.element or end.antenna for end in (hop.near, hop.far)):
        at_centre = torch.as_tensor(np.where(hop.pattern > 0, hop.pattern, 1), device=device)[..., None, None]
        direction = run / distance[..., None]
        amplitude = amplitude * (hop.near.pattern(direction) * hop.far.pattern(-direction) / at_centre).sqrt()
    wavelengths = torch.as_tensor(hop.wavelength / hop.grid.ratios, device=device)[:, None, None, None]
    return (phasor(-2 * math.pi * (distance[:, None] / wavelengths % 1)) * amplitude[:, None]).flatten(2, 3)


def phase_slopes(hop: Hop, spherical: bool, device: torch.device, array: End | None = None) -> Tensor:
    """Of that wave along the near array's azimuth and elevation, [times, subcarriers, links, 2, elements].

    With another `array` in the same place, they are the phases of that one's elements.
    """
    assert hop.near.panel is not None
    axes, offsets = hop.near.panel.axes, _offsets(array or hop.near, device)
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
    return (
        torch.as_tensor(2 * math.pi / hop.wavelength * hop.grid.ratios, device=device)[:, None, None, None]
        * slopes[:, None]
    )
