"""The channels of a scene for some trials and times."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from isacsim.base.units import dbm_to_w, from_db
from isacsim.channel.channels import Channels, map_channels
from isacsim.channel.draws import Draws
from isacsim.channel.fading import scattered
from isacsim.channel.models.rayleigh import Rayleigh as Rayleigh  # The docs of 0.1 name it here.
from isacsim.channel.waves import plane_wave, spherical_wave
from isacsim.scene.elements import coupled_array
from isacsim.scene.geometry import Hop
from isacsim.scene.motion import Floats
from isacsim.scene.nodes import BDRIS
from isacsim.scene.scene import Scene, grid_of, hops, noise_dbm


@dataclass(frozen=True)
class HopWaves:
    """The `Waves` of one hop in some trials."""

    hop: Hop
    draws: Draws
    device: torch.device

    def line_of_sight(self, gain: Floats, spherical: bool) -> Tensor:
        return self.scaled((spherical_wave if spherical else plane_wave)(self.hop, self.device), gain)

    def scattered(self, gain: Floats, correlated: bool, mean_delay_s: Floats | float) -> Tensor:
        return self.scaled(scattered(self.hop, self.draws, correlated, mean_delay_s, self.device), gain)

    def streams(self, purpose: str, *more: int) -> list[np.random.Generator]:
        return [self.draws.stream(trial, purpose, self.hop.name, *more) for trial in self.draws.trials]

    def scaled(self, wave: Tensor, gain: Floats) -> Tensor:
        """All antennas of a user share its link's gain."""
        gain = gain if self.hop.far.panel else np.repeat(gain, self.hop.far.size, -1)
        return wave * torch.as_tensor(np.sqrt(gain), device=self.device)[..., None, :, None]


def sample_channels(
    scene: Scene,
    ris: BDRIS,
    draws: Draws,
    times_s: Floats,
    device: torch.device,
    target_shifts: Floats | None = None,
    is_mutual: bool = True,
) -> Channels:
    """Channels with the batch shape [trials, times], with `ris` in place of the scene's surface.

    `target_shifts`, [trials, times, targets, 3], moves the targets from where they are. Unless `is_mutual`, each
    element of the surface is on its own.
    """
    model, scene_hops = scene.propagation, hops(scene, ris, times_s)

    def link(hop: Hop) -> Tensor:
        return model.link(hop, HopWaves(hop, draws, device))

    links = {}
    for name, hop in scene_hops.items():
        if target_shifts is None or hop.far.kind != "target":
            links[name] = link(hop)
        else:
            links[name] = torch.stack([link(hop.shifted(shift)) for shift in target_shifts])
    links["dfbs_ris"] = links["dfbs_ris"] * 10 ** (-ris.insertion_loss_db / 20)
    if array := ris.element and coupled_array(ris.element, grid_of(scene, ris), device, is_mutual):
        for side in ("users", "targets"):
            names = ("dfbs_ris", f"ris_{side}", f"dfbs_{side}")
            feed, links[names[1]], links[names[2]] = array.coupled(*(links[name] for name in names))
        links |= {"dfbs_ris": feed, "ris_ris": array.coupling}
    if scene.band is None:
        links = {name: link[..., 0, :, :] for name, link in links.items()}
    echo, rcs_m2 = scene_hops["ris_targets"], np.array([from_db(target.rcs_dbsm) for target in scene.targets])
    channels = Channels(
        **links,
        reflectivity=torch.as_tensor(model.reflectivity(echo, rcs_m2, HopWaves(echo, draws, device)), device=device),
        power_w=dbm_to_w(scene.dfbs.power_dbm),
        user_noise_w=dbm_to_w(noise_dbm(scene, scene.users)),
        radar_noise_w=dbm_to_w(noise_dbm(scene, scene.dfbs)),
        carrier_hz=scene.carrier_hz,
        offsets_hz=scene.band and scene.band.offsets_hz,
        coupling_as="scattering" if "ris_ris" in links else None,
        user_antennas=math.prod(scene.users.shape),
    )
    return map_channels(channels, lambda x, axes: x.expand(len(draws.trials), len(times_s), *x.shape[-axes:]))


def sample_reflectors(
    scene: Scene, ris: BDRIS, draws: Draws, time_s: float, device: torch.device
) -> tuple[Tensor, Tensor, Tensor]:
    """The isolated elements' links, the DFBS's, and alpha, for the targets and clutter at one time of one trial."""
    model, scene_hops = scene.propagation, hops(scene, ris, np.array([time_s]), with_clutter=True)
    by_surface, direct = (HopWaves(scene_hops[name], draws, device) for name in ("ris_targets", "dfbs_targets"))
    rcs_m2 = np.array([from_db(each.rcs_dbsm) for each in (*scene.targets, *scene.clutter)])
    alpha = torch.as_tensor(model.reflectivity(by_surface.hop, rcs_m2, by_surface), device=device).flatten()
    return model.link(by_surface.hop, by_surface)[0], model.link(direct.hop, direct)[0], alpha
