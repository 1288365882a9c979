"""Scattering that evolves with the distance that the ends of a link have travelled."""

import functools
import math

import numpy as np
import torch
from torch import Tensor

from isacsim.base.tensors import complex_normal, phasor, times
from isacsim.channel.draws import Draws
from isacsim.scene.geometry import Hop

PATHS = 32
_SLAB_ENTRIES = 2**20


def scattered(hop: Hop, draws: Draws, correlated: bool, device: torch.device) -> Tensor:
    """Unit-power Gaussian entries, [trials, times, far elements or antennas, near elements].

    Entries are independent unless `correlated`. Each has Clarke's correlation J0(2 pi travelled / lambda) for each
    end that moves. Any time can be sampled without the ones before it.
    """
    assert hop.near.panel is not None
    near = math.prod(hop.near.panel.shape)
    # The surface's elements come first, so that a larger surface extends a smaller one's draw.
    shape = (math.prod(hop.far.panel.shape), near) if hop.far.panel else (near, hop.distance.shape[1])
    first = np.stack([complex_normal(draws.stream(trial, "fading", hop.name), *shape) for trial in draws.trials])
    field = torch.as_tensor(first, device=device)[:, None]
    if hop.near.trajectory.travelled.any() or hop.far.trajectory.travelled.any():
        streams = (draws.stream(trial, "paths", hop.name) for trial in draws.trials)
        field = torch.stack([_evolve(start[0], hop, rng) for start, rng in zip(field, streams, strict=True)])
    surface = next((end.panel for end in (hop.near, hop.far) if end.kind == "BDRIS"), None)
    if surface and correlated:
        root = torch.as_tensor(_correlation_root(surface.shape, surface.spacing / hop.wavelength), device=device)
        # One product for each trial and time, since a larger one may round differently.
        parts = torch.view_as_real(field).flatten(-2).flatten(0, 1)
        field = torch.view_as_complex(torch.stack([root @ part for part in parts]).view(*field.shape, 2))
    return field if hop.far.panel else field.mT


@functools.lru_cache(maxsize=4)
def _correlation_root(shape: tuple[int, int], spacing_wavelengths: float) -> np.ndarray:
    """The symmetric square root of sinc(2 distance / lambda) over a surface's elements."""
    across, up = np.indices(shape).reshape(2, -1) * spacing_wavelengths
    values, vectors = np.linalg.eigh(np.sinc(2 * np.hypot(across[:, None] - across, up[:, None] - up)))
    return (vectors * np.sqrt(np.where(values > 1e-8, values, 0))) @ vectors.T


def _evolve(start: Tensor, hop: Hop, rng: np.random.Generator) -> Tensor:
    """A sum of Doppler-shifted paths with Gaussian gains, given that it is `start`, [rows, columns], at time zero."""
    rows, columns = start.shape
    # One angle in each of PATHS equal sectors keeps a single trial's correlation close to J0.
    cosines = np.cos(np.pi * (np.arange(PATHS) + rng.random((2, columns, PATHS))) / PATHS)
    cosines[1] = rng.permuted(cosines[1], axis=-1)
    advance = (
        hop.near.trajectory.travelled[..., None] * cosines[0] + hop.far.trajectory.travelled[..., None] * cosines[1]
    )
    turns = phasor(torch.as_tensor(2 * np.pi / hop.wavelength * advance, device=start.device))
    kept = turns.sum(-1, keepdim=True) / PATHS
    fresh = (turns - kept) / math.sqrt(PATHS)
    slab = max(1, _SLAB_ENTRIES // (columns * PATHS))
    parts = []
    for row in range(0, rows, slab):
        gains = torch.as_tensor(complex_normal(rng, min(slab, rows - row), columns, PATHS), device=start.device)
        # One product for each time, since a larger one may round differently.
        gains = gains.transpose(0, 1).contiguous()
        parts.append(torch.stack([torch.bmm(gains, now) for now in fresh[..., None]])[..., 0].mT)
    return times(start, kept.mT) + torch.cat(parts, 1)
