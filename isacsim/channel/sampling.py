"""The channels of a scene for some trials and times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from isacsim.base.units import dbm_to_w, from_db
from isacsim.channel.channels import Channels, changed, map_channels
from isacsim.channel.draws import Draws
from isacsim.channel.fading import scattered
from isacsim.channel.models.rayleigh import Rayleigh as Rayleigh  # The docs of 0.1 name it here.
from isacsim.channel.ports import link_of_ports
from isacsim.channel.waves import plane_wave, spherical_wave
from isacsim.scene.elements import coupled_array
from isacsim.scene.geometry import Hop
from isacsim.scene.motion import Floats
from isacsim.scene.nodes import BDRIS, Site, site_of
from isacsim.scene.scene import Scene, grid_of, hops, hops_between, noise_dbm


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


def _link(scene: Scene, hop: Hop, draws: Draws, device: torch.device) -> Tensor:
    return link_of_ports(hop, lambda face: scene.propagation.link(face, HopWaves(face, draws, device)))


def _kept(ris: BDRIS) -> float:
    """The amplitude that its insertion loss leaves of each wave that reaches it."""
    return 10 ** (-ris.insertion_loss_db / 20)


def _stacked(links: Sequence[Tensor], axis: int) -> Tensor:
    """Those of several surfaces, of which some may be the same in all trials."""
    batch = torch.broadcast_shapes(*(link.shape[:-2] for link in links))
    return torch.cat([link.expand(*batch, -1, -1) for link in links], axis) if len(links) > 1 else links[0]


def _between_surfaces(scene: Scene, site: Site, draws: Draws, times_s: Floats, device: torch.device) -> Tensor:
    """S, [..., times, subcarriers, ports, ports]. Its block (i, j) is the link from surface j to surface i."""
    blocks = {}
    for (first, second), hop in hops_between(scene, site, times_s).items():
        link = _link(scene, hop, replace(draws, surface=math.comb(second, 2) + first), device)
        blocks[second, first], blocks[first, second] = link * _kept(site[second]), link.mT * _kept(site[first])
    blocks |= {(n, n): link.new_zeros(ris.ports, ris.ports) for n, ris in enumerate(site)}
    numbers = range(len(site))
    return _stacked([_stacked([blocks[row, column] for column in numbers], -1) for row in numbers], -2)


def sample_channels(
    scene: Scene,
    ris: BDRIS | Site,
    draws: Draws,
    times_s: Floats,
    device: torch.device,
    target_shifts: Floats | None = None,
    is_mutual: bool = True,
) -> Channels:
    """Channels with the batch shape [trials, times], with `ris` in place of the scene's surfaces.

    `target_shifts`, [trials, times, targets, 3], moves the targets from where they are. Unless `is_mutual`, each
    element of a surface is on its own.
    """
    model, site = scene.propagation, site_of(ris)
    each_hops = [hops(scene, surface, times_s) for surface in site]

    def link(number: int, name: str) -> Tensor:
        hop, own = each_hops[number][name], replace(draws, surface=number)
        if target_shifts is None or hop.far.kind != "target":
            return _link(scene, hop, own, device)
        return torch.stack([_link(scene, hop.shifted(shift), own, device) for shift in target_shifts])

    links = {"dfbs_ris": _stacked([link(n, "dfbs_ris") * _kept(surface) for n, surface in enumerate(site)], -2)}
    for side in ("users", "targets"):
        links[f"ris_{side}"] = _stacked([link(n, f"ris_{side}") for n in range(len(site))], -1)
        links[f"dfbs_{side}"] = link(0, f"dfbs_{side}")
    if array := site[0].element and coupled_array(site[0].element, grid_of(scene, site[0]), device, is_mutual):
        for side in ("users", "targets"):
            names = ("dfbs_ris", f"ris_{side}", f"dfbs_{side}")
            feed, links[names[1]], links[names[2]] = array.coupled(*(links[name] for name in names))
        links |= {"dfbs_ris": feed, "ris_ris": array.coupling}
    if scene.band is None:
        links = {name: link[..., 0, :, :] for name, link in links.items()}
    echo, rcs_m2 = each_hops[0]["ris_targets"], np.array([from_db(target.rcs_dbsm) for target in scene.targets])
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
    if len(site) > 1:
        # They are not checked for passivity here, since a run refuses a loop that could oscillate in its own words.
        between = _between_surfaces(scene, site, draws, times_s, device)
        between = between if scene.band else between[..., 0, :, :]
        channels = changed(channels, ris_ris=between, surface_ports=tuple(surface.ports for surface in site))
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
