"""The channels of a scene for some trials and times."""

import math

import numpy as np
import torch
from torch import Tensor

from isacsim.channel.channels import Channels, map_channels
from isacsim.channel.draws import Draws
from isacsim.channel.fading import scattered
from isacsim.channel.raytrace import traced_link
from isacsim.channel.tr38901 import large_scale
from isacsim.channel.waves import direct_wave, element_gain, free_space_gain, transmission
from isacsim.scene.geometry import Hop, hops
from isacsim.scene.motion import Floats
from isacsim.scene.nodes import BDRIS
from isacsim.scene.propagation import TR38901, Rayleigh, RayTraced, Rician
from isacsim.scene.scene import Scene
from isacsim.tensors import complex_normal
from isacsim.units import dbm_to_w, from_db


def sample_channels(
    scene: Scene, ris: BDRIS, draws: Draws, times_s: Floats, device: torch.device, target_shifts: Floats | None = None
) -> Channels:
    """Channels with the batch shape [trials, times], with `ris` in place of the scene's surface.

    `target_shifts`, [trials, times, targets, 3], moves the targets from where they are.
    """
    links = {}
    for name, hop in hops(scene, ris, times_s).items():
        if target_shifts is None or hop.far.kind != "target":
            links[name] = _link(name, hop, draws, device)
        else:
            links[name] = torch.stack([_link(name, hop.shifted(shift), draws, device) for shift in target_shifts])
    links["dfbs_ris"] = links["dfbs_ris"] * 10 ** (-ris.insertion_loss_db / 20)
    channels = Channels(
        **links,
        reflectivity=torch.as_tensor(_reflectivity(scene, draws), device=device),
        power_w=dbm_to_w(scene.dfbs.power_dbm),
        user_noise_w=dbm_to_w(scene.users.noise_dbm),
        radar_noise_w=dbm_to_w(scene.dfbs.noise_dbm),
    )
    return map_channels(channels, lambda x, axes: x.expand(len(draws.trials), len(times_s), *x.shape[-axes:]))


def _link(name: str, hop: Hop, draws: Draws, device: torch.device) -> Tensor:
    model = hop.scene.propagation
    if isinstance(model, RayTraced):
        return traced_link(hop, model, device)
    echo = hop.far.kind == "target"
    if isinstance(model, Rayleigh):
        gain = transmission(hop) * (hop.cosine > 0)
        if echo:
            return _scaled(direct_wave(hop, device), gain * (name == "ris_targets"))
        gain = gain * from_db(model.reference_db) * hop.distance ** -getattr(model, f"{name}_exponent")
        return _scaled(scattered(hop, name, draws, device), gain)
    gain = element_gain(hop) * free_space_gain(hop) * transmission(hop)
    if echo or not isinstance(model, Rician | TR38901):
        return _scaled(direct_wave(hop, device), gain)
    if isinstance(model, TR38901):
        gain, share = large_scale(hop, name, model, draws)
        gain = gain * element_gain(hop)
    else:
        share = np.array(1 / (1 + from_db(model.k_db)))
    scatter = _scaled(scattered(hop, name, draws, device), gain * share)
    return scatter + _scaled(direct_wave(hop, device), gain * (1 - share))


def _scaled(wave: Tensor, gain: Floats) -> Tensor:
    """A unit-power wave at the power gain of each link, [..., times, links]."""
    return wave * torch.as_tensor(np.sqrt(gain), device=wave.device)[..., None]


def _reflectivity(scene: Scene, draws: Draws) -> np.ndarray:
    amplitude = np.sqrt([from_db(target.rcs_dbsm) for target in scene.targets])
    if isinstance(scene.propagation, Rayleigh):
        streams = (draws.stream(trial, "reflectivity", "ris_targets") for trial in draws.trials)
        return amplitude * np.stack([complex_normal(rng, len(amplitude)) for rng in streams])[:, None]
    return amplitude * math.sqrt(4 * math.pi) / scene.wavelength
