"""Scattering that evolves with the distance that the ends of a link have travelled, and over the band."""

import functools
import math

import numpy as np
import torch
from torch import Tensor

from isacsim.base.tensors import complex_normal, phasor, times
from isacsim.base.units import SPEED_OF_LIGHT
from isacsim.channel.draws import Draws
from isacsim.scene.elements import Element, Grid, coupled_array
from isacsim.scene.geometry import Hop
from isacsim.scene.motion import Floats

PATHS = 32
_SLAB_ENTRIES = 2**20


def scattered(hop: Hop, draws: Draws, correlated: bool, mean_delay_s: Floats | float, device: torch.device) -> Tensor:
    """Unit-power Gaussian entries, [trials, times, subcarriers, far elements or antennas, near elements].

    Entries are independent unless `correlated`, or the surface's elements make them so. Each has Clarke's correlation
    J0(2 pi travelled / lambda) for each end that moves, and 1 / (1 + j 2 pi offset mean_delay_s) over the band, apart
    from the direct wave's delay. Any time can be sampled without the ones before it.

    Args:
        mean_delay_s: After the direct wave. It broadcasts with [trials, times, links].
    """
    if hop.far.panel or hop.far.size == 1:
        return _at_one_antenna(hop, draws, correlated, mean_delay_s, device)
    # A user's further antennas have streams of their own, so that its first ones keep their draws.
    streams = [(), *((antenna,) for antenna in range(1, hop.far.size))]
    each = [_at_one_antenna(hop, draws, correlated, mean_delay_s, device, *more) for more in streams]
    return torch.stack(each, -2).flatten(-3, -2)


def _at_one_antenna(
    hop: Hop, draws: Draws, correlated: bool, mean_delay_s: Floats | float, device: torch.device, *more: int
) -> Tensor:
    """Of each user, or else at the whole far array. `more` picks the random streams."""
    near = hop.near.size
    # The surface's elements come first, so that a larger surface extends a smaller one's draw.
    shape = (hop.far.size, near) if hop.far.panel else (near, hop.distance.shape[1])
    first = np.stack([complex_normal(draws.stream(trial, "fading", hop.name, *more), *shape) for trial in draws.trials])
    field = torch.as_tensor(first, device=device)[:, None, None]
    offsets_hz = np.array(hop.grid.offsets_hz)
    mean_delay_s = np.broadcast_to(mean_delay_s * offsets_hz.any(), (len(first), *hop.distance.shape))
    if hop.near.trajectory.travelled.any() or hop.far.trajectory.travelled.any() or mean_delay_s.any():
        each = zip(field[:, 0, 0], draws.trials, mean_delay_s, strict=True)
        field = torch.stack(
            torch.broadcast_tensors(*(_evolve(start, hop, draws, trial, late, *more) for start, trial, late in each))
        )
    if (root := correlation_root(hop, correlated, device)) is not None:
        # One product for each trial and time, since a larger one may round differently.
        parts = torch.view_as_real(field).flatten(-2).flatten(0, 1)
        field = torch.view_as_complex(
            torch.stack([root @ part for part in parts]).unflatten(0, field.shape[:2]).unflatten(-1, (-1, 2))
        )
    if correlated and hop.name == "ris_ris" and (panel := hop.near.panel):
        field = field @ field.new_tensor(_isotropic_root(panel.shape, panel.spacing / hop.wavelength))
    field = field if hop.far.panel else field.mT
    if not offsets_hz.any():
        return field
    turns = hop.distance[:, None] * offsets_hz[:, None] / SPEED_OF_LIGHT % 1
    return times(field, phasor(torch.as_tensor(-2 * np.pi * turns, device=device))[..., None])


def correlation_root(hop: Hop, correlated: bool, device: torch.device) -> Tensor | None:
    """Of the correlation over the elements of any surface on the hop, [subcarriers or 1, elements, elements]."""
    if (element := hop.near.element or hop.far.element) is None:
        return None
    root = _element_root(element, hop.grid, device)
    if root is None and correlated:
        return torch.as_tensor(_isotropic_root(hop.grid.shape, hop.grid.spacing_wavelengths), device=device)[None]
    return root


@functools.lru_cache(maxsize=2)
def _element_root(element: Element, grid: Grid, device: torch.device) -> Tensor | None:
    """Scattering can excite coupled elements only as far as they can radiate."""
    if (array := coupled_array(element, grid, device)) is None or array.correlation is None:
        return None
    values, vectors = torch.linalg.eigh(array.correlation)
    return (vectors * values.clamp_min(0).sqrt()[:, None]) @ vectors.mT


@functools.lru_cache(maxsize=4)
def _isotropic_root(shape: tuple[int, int], spacing_wavelengths: float) -> np.ndarray:
    """The symmetric square root of sinc(2 distance / lambda) over a surface's elements."""
    across, up = np.indices(shape).reshape(2, -1) * spacing_wavelengths
    values, vectors = np.linalg.eigh(np.sinc(2 * np.hypot(across[:, None] - across, up[:, None] - up)))
    return (vectors * np.sqrt(np.where(values > 1e-8, values, 0))) @ vectors.T


def _evolve(start: Tensor, hop: Hop, draws: Draws, trial: int, mean_delay_s: Floats, *more: int) -> Tensor:
    """A sum of Doppler-shifted, delayed paths with Gaussian gains, [times or 1, subcarriers or 1, rows, columns].

    It is drawn given that it is `start`, [rows, columns], at time zero on the carrier.
    """
    (rows, columns), rng, device = start.shape, draws.stream(trial, "paths", hop.name, *more), start.device
    # One angle in each of PATHS equal sectors keeps a single trial's correlation close to J0. Likewise the delays.
    cosines = np.cos(np.pi * (np.arange(PATHS) + rng.random((2, columns, PATHS))) / PATHS)
    cosines[1] = rng.permuted(cosines[1], axis=-1)
    near, far = (end.trajectory.travelled[..., None] for end in (hop.near, hop.far))
    angles = 2 * np.pi / hop.wavelength * (near * cosines[0] + far * cosines[1])
    if not angles.any() and (mean_delay_s == mean_delay_s[0]).all():
        angles, mean_delay_s = angles[:1], mean_delay_s[:1]
    turns = phasor(torch.as_tensor(angles, device=device))[..., None]
    if mean_delay_s.any():
        delay_rng = draws.stream(trial, "delays", hop.name)
        shares = (
            delay_rng.permuted(np.arange(PATHS) + delay_rng.random((mean_delay_s.shape[-1], PATHS)), axis=-1) / PATHS
        )
        delays_s = (
            -np.log1p(-shares)
            * (mean_delay_s[:1] if (mean_delay_s == mean_delay_s[0]).all() else mean_delay_s)[..., None]
        )
        turns = times(
            phasor(torch.as_tensor(-2 * np.pi * delays_s[..., None] * hop.grid.offsets_hz, device=device)), turns
        )
    kept = turns.sum(-2, keepdim=True) / PATHS
    fresh = (turns - kept) / math.sqrt(PATHS)
    slab = max(1, _SLAB_ENTRIES // (columns * PATHS))
    parts = []
    for row in range(0, rows, slab):
        gains = torch.as_tensor(complex_normal(rng, min(slab, rows - row), columns, PATHS), device=device)
        # One product for each time, since a larger one may round differently.
        gains = gains.transpose(0, 1).contiguous()
        parts.append(torch.stack([torch.bmm(gains, now) for now in fresh]).transpose(1, 3))
    return times(start, kept.transpose(1, 3)) + torch.cat(parts, 2)
