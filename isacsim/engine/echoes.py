"""The true echoes of a frame's dwells. This is all of the truth that reaches a radar."""

import numpy as np
import torch
from torch import Tensor

from isacsim.base.tensors import times
from isacsim.channel.channels import Channels
from isacsim.channel.draws import Draws
from isacsim.channel.sampling import sample_reflectors
from isacsim.metrics.links import Links
from isacsim.metrics.radiation import Radiation
from isacsim.scene.motion import follow, start_of
from isacsim.scene.nodes import BDRIS
from isacsim.scene.scene import Scene
from isacsim.sensing.waveform import Waveform, ramp
from isacsim.surface.coupling import CoupledArray
from isacsim.surface.scattering import Scattering

# Entries of the reflectors' channels that are formed at once, for some dwells.
_SLAB_ENTRIES = 2**22


def speeds_m_s(scene: Scene, site: BDRIS, times_s: np.ndarray, span_s: float) -> np.ndarray:
    """How fast the targets and clutter recede from the DFBS and from the surface: [2, times, reflectors]."""
    motions = [(each.position, each.velocity) for each in (*scene.targets, *scene.clutter)]
    before, after = np.split(follow(motions, np.concatenate([times_s - span_s / 2, times_s + span_s / 2])).positions, 2)
    arrays = np.array([start_of(node.position) for node in (scene.dfbs, site)])[:, None, None]
    return (np.linalg.norm(after - arrays, axis=-1) - np.linalg.norm(before - arrays, axis=-1)) / span_s


def _through_surface(channels: Channels, rows: Tensor, settings: Scattering, array: CoupledArray | None) -> Tensor:
    """Each reflector's one-way channel by the surface, [dwells, subcarriers, reflectors, antennas]."""
    if array is None and settings.circuit is None and settings.group_size == 1:
        phases = settings.cores[..., 0, 0]
        if rows.numel() * channels.antennas > _SLAB_ENTRIES:
            return torch.stack([times(rows, each) @ channels.dfbs_ris for each in phases])
        cascade = times(channels.dfbs_ris.movedim(1, 0)[:, :, None], rows.movedim(2, 0)[..., None])
        return (phases @ cascade.flatten(1)).unflatten(1, cascade.shape[1:])
    links = Links.of(channels)
    each = (_of_dwells(settings, n) for n in range(len(settings.cores)))
    return torch.stack([rows @ Radiation.of(links, one, array).waves for one in each])


def _of_dwells(settings: Scattering, dwells: int | slice) -> Scattering:
    return settings.map(lambda x, _: x[dwells])


def _paths(direct: Tensor, by_surface: Tensor, precoders: Tensor) -> Tensor:
    """What returns directly, by the surface one way, and both ways: [dwells, antennas, 3 x reflectors, subcarriers]."""
    lit = [(path * precoders[:, None, None]).sum(-1, keepdim=True) for path in (direct, by_surface)]
    paths = torch.cat([direct * lit[0], direct * lit[1] + by_surface * lit[0], by_surface * lit[1]], 2)
    return paths.permute(0, 3, 2, 1).to(torch.complex64)


def echoes(
    scene: Scene,
    site: BDRIS,
    truth: Channels,
    array: CoupledArray | None,
    draws: Draws,
    frame: int,
    frame_s: float,
    waveform: Waveform,
    precoders: Tensor,
    settings: Scattering | None,
) -> np.ndarray:
    """alpha u u^T p plus noise, summed over targets and clutter, as `sensing` takes it; for one trial.

    The two parts of u, direct and by the surface, each have their own delay and Doppler shift.

    Args:
        truth: The channels of this frame, with no batch axes.
        precoders: Of each dwell, at unit norm, [dwells, antennas].
        settings: Of each dwell, unless there is no surface.
    """
    rows, direct, alpha = sample_reflectors(scene, site, draws, frame * frame_s, truth.dfbs_ris)
    span_s = waveform.symbols * waveform.interval_s
    to_dfbs, to_surface = speeds_m_s(scene, site, np.array([frame * frame_s]), span_s)[:, 0]
    speeds = np.concatenate([to_dfbs, (to_dfbs + to_surface) / 2, to_surface])
    doppler = torch.as_tensor(ramp(speeds / waveform.speed_bin_m_s, waveform.symbols).T, device=direct.device)
    slow = (doppler * alpha.repeat(3) * (truth.power_w / truth.radar_noise_w) ** 0.5).to(torch.complex64)

    heard = np.empty((*precoders.shape, waveform.symbols, waveform.subcarriers), np.complex64)
    at_once = max(1, _SLAB_ENTRIES // (direct.numel() + 1))
    for first in range(0, len(precoders), at_once):
        dwells = slice(first, first + at_once)
        own = direct.expand(len(precoders[dwells]), -1, -1, -1)
        by_surface = 0 * own if settings is None else _through_surface(truth, rows, _of_dwells(settings, dwells), array)
        heard[dwells] = (slow @ _paths(own, by_surface, precoders[dwells])).numpy(force=True)
    _add_noise(heard, draws.stream(draws.trials[0], "echo noise", "dfbs_targets", frame))
    return heard


def _add_noise(heard: np.ndarray, rng: np.random.Generator) -> None:
    """Of unit power. Box and Muller's Gaussians are several times as fast as NumPy's own."""
    for dwell, uniform, turns in zip(heard, *rng.random((2, *heard.shape), np.float32), strict=True):
        size, angle = np.sqrt(-np.log(1 - uniform)), turns * np.float32(2 * np.pi)
        dwell.real += size * np.cos(angle)
        dwell.imag += size * np.sin(angle)
