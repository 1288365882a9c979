"""Reciprocal networks. X = Z0 B is the susceptance matrix of a lossless one, in units of the ports' admittance."""

import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from isacsim.base.tensors import identity, phasor

Z0_OHM = 50.0


def port_response(susceptance: Tensor) -> Tensor:
    """S = (I + jX)^-1, from which Phi = 2 S - I."""
    real = identity(susceptance.shape[-1], susceptance).expand(susceptance.shape)
    return torch.linalg.inv_ex(torch.complex(real, susceptance)).inverse


def scattering_of(susceptance: Tensor) -> Tensor:
    """Phi = (I + jX)^-1 (I - jX)."""
    response = port_response(susceptance)
    return response + response.mT - identity(response.shape[-1], response)


def reflected_by(susceptance: Tensor, waves: Tensor) -> Tensor:
    """Phi @ waves, [..., ports, columns], which for a few columns takes a third of the time of forming Phi."""
    real = identity(susceptance.shape[-1], susceptance).expand(susceptance.shape)
    return 2 * torch.linalg.solve_ex(torch.complex(real, susceptance), waves).result - waves


def scattering_of_admittance(admittance: Tensor) -> Tensor:
    """Phi = (I + Y)^-1 (I - Y), for any network's Y in units of 1 / Z0. The map is its own inverse."""
    eye = identity(admittance.shape[-1], admittance)
    return 2 * torch.linalg.inv_ex(eye + admittance).inverse - eye


def susceptance_of(scattering: Tensor) -> Tensor:
    """X of a symmetric unitary Phi. An eigenvalue at -1 is a short circuit, and gives entries of about 1e13."""
    scattering = scattering.to(torch.complex128)
    # (I + Phi)^-1 = (I + jX) / 2. The small turn keeps an exact -1 from making it singular.
    inverse = torch.linalg.inv_ex(scattering + identity(scattering.shape[-1], scattering) * (1 + 1e-13j)).inverse
    return inverse.imag + inverse.imag.mT


def swap_components(matrix: Tensor) -> Tensor:
    """From X or Y to the components' own susceptances or admittances, and back: the map is its own inverse.

    Entry (i, j) is the component between ports i and j, and entry (i, i) the one from port i to ground.
    """
    return torch.diag_embed(matrix.sum(-1) + matrix.diagonal(0, -2, -1)) - matrix


def within_width(elements: int, width: int, device: torch.device) -> Tensor:
    """Where |i - j| <= width."""
    return torch.ones(elements, elements, dtype=torch.bool, device=device).tril(width).triu(-width)


def component_scales(group_size: int, device: torch.device | str) -> Tensor:
    """The typical size of each component, [size, size], in units of 1 / Z0.

    Those between ports add up, so they shrink with the group. Those to ground do not: a wave that reaches all ports
    in phase meets no others.
    """
    return torch.full((group_size, group_size), group_size**-0.5, dtype=torch.float64, device=device).fill_diagonal_(1)


def component_levels(bits: int) -> NDArray[np.float64]:
    """The rising values of a quantised component, over its scale. Alone on a port they give evenly spaced phases."""
    return np.tan(math.pi * ((np.arange(2**bits) + 0.5) / 2**bits - 0.5))


def nearest_components(susceptance: Tensor, bits: int) -> Tensor:
    """Each component of X at its nearest level, over its scale.

    Rounding by angle treats the two ends of the range alike, which meet at the short circuit.
    """
    angle = (swap_components(susceptance) / component_scales(susceptance.shape[-1], susceptance.device)).atan()
    index = ((angle / math.pi + 0.5) * 2**bits).long().clamp(0, 2**bits - 1)
    return torch.as_tensor(component_levels(bits), device=angle.device)[index]


def network_of(components: Tensor) -> Tensor:
    """X from its components, each over its scale."""
    return swap_components(components * component_scales(components.shape[-1], components.device))


def nearest_level(phi: Tensor, levels: int) -> Tensor:
    """The nearest of the `levels` unit phasors exp(j 2 pi m / levels)."""
    spacing = 2 * math.pi / levels
    return phasor((phi.angle() / spacing).round() * spacing)
