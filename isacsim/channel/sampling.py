"""The channels of a scene for some trials and times."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from isacsim.base.units import dbm_to_w, from_db
from isacsim.channel.angles import angle_links, angle_slopes, with_angles
from isacsim.channel.aspects import with_aspects
from isacsim.channel.channels import ANGLE_LINKS, Channels, changed, each_path, map_channels
from isacsim.channel.draws import Draws
from isacsim.channel.fading import scattered
from isacsim.channel.models.rayleigh import Rayleigh as Rayleigh  # The docs of 0.1 name it here.
from isacsim.channel.ports import link_of_ports
from isacsim.channel.waves import plane_wave, spherical_wave
from isacsim.scene.elements import coupled_array
from isacsim.scene.geometry import Hop
from isacsim.scene.motion import Floats
from isacsim.scene.nodes import BDRIS, Site, site_of
from isacsim.scene.scene import Scene, grid_of, hops, hops_between, noise_dbm, radar_of, receiver_antennas
from isacsim.scene.targets import Target, mean_rcs_dbsm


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


def _isolated_links(
    scene: Scene,
    site: Site,
    each_hops: Sequence[Mapping[str, Hop]],
    draws: Draws,
    device: torch.device,
    shifts: Floats | None,
) -> dict[str, Tensor]:
    """By their names in `Channels`, with no coupling, and with an axis of subcarriers."""

    def link(number: int, name: str) -> Tensor:
        hop, own = each_hops[number][name], replace(draws, surface=number)
        if shifts is None or hop.far.kind != "target":
            return _link(scene, hop, own, device)
        return torch.stack([_link(scene, hop.shifted(shift), own, device) for shift in shifts])

    def feed(number: int, name: str) -> Tensor:
        if name in each_hops[number]:
            return link(number, name) * _kept(site[number])
        # Sensors have no link to their own surface.
        return links["dfbs_ris"].new_zeros(
            *links["dfbs_ris"].shape[-4:-2], site[number].ports, receiver_antennas(scene)
        )

    links: dict[str, Tensor] = {}
    for name in ("dfbs_ris", "receiver_ris")[: 1 + bool(scene.receiver)]:
        links[name] = _stacked([feed(number, name) for number in range(len(site))], -2)
    for side in ("users", "targets"):
        links[f"ris_{side}"] = _stacked([link(number, f"ris_{side}") for number in range(len(site))], -1)
        links[f"dfbs_{side}"] = link(0, f"dfbs_{side}")
    return links | ({"receiver_targets": link(0, "receiver_targets")} if scene.receiver else {})


def _with_reflectivity(
    scene: Scene,
    targets: Sequence[Target],
    links: dict[str, Tensor],
    each_hops: Sequence[Mapping[str, Hop]],
    draws: Draws,
) -> tuple[dict[str, Tensor], Tensor]:
    """The links, and alpha."""
    echo, device = each_hops[0]["ris_targets"], links["ris_targets"].device
    rcs_m2 = np.array([from_db(mean_rcs_dbsm(target)) for target in targets])
    alpha = scene.propagation.reflectivity(echo, rcs_m2, HopWaves(echo, draws, device))
    if any(target.kind for target in targets):
        links, factors = with_aspects(targets, links, each_hops, draws)
        alpha = alpha * factors
    return links, torch.as_tensor(alpha, device=device)


def _angle_links(
    scene: Scene, links: Mapping[str, Tensor], scene_hops: Mapping[str, Hop], shifts: Floats | None
) -> dict[str, Tensor]:
    is_spherical, device = scene.propagation.wavefront == "spherical", links["ris_targets"].device
    if shifts is None:
        return angle_links(links, angle_slopes(scene_hops, is_spherical, device))
    moved = ({**scene_hops, "ris_targets": scene_hops["ris_targets"].shifted(shift)} for shift in shifts)
    each = [angle_slopes(own, is_spherical, device) for own in moved]
    return angle_links(links, {end: torch.stack([slopes[end] for slopes in each]) for end in each[0]})


def sample_channels(
    scene: Scene,
    ris: BDRIS | Site,
    draws: Draws,
    times_s: Floats,
    device: torch.device,
    target_shifts: Floats | None = None,
    is_mutual: bool = True,
    has_angles: bool = False,
) -> Channels:
    """Channels with the batch shape [trials, times], with `ris` in place of the scene's surfaces.

    `target_shifts`, [trials, times, targets, 3], moves the targets from where they are. Unless `is_mutual`, each
    element of a surface is on its own. If it `has_angles`, they hold the rows of `channel.angles`.
    """
    site = site_of(ris)
    each_hops = [hops(scene, surface, times_s) for surface in site]
    links = _isolated_links(scene, site, each_hops, draws, device, target_shifts)
    links, alpha = _with_reflectivity(scene, scene.targets, links, each_hops, draws)
    if has_angles:
        links |= _angle_links(scene, links, each_hops[0], target_shifts)
    if array := site[0].element and coupled_array(site[0].element, grid_of(scene, site[0]), device, is_mutual):
        links = each_path(links, array.coupled) | {"ris_ris": array.coupling}
    if scene.band is None:
        links = {name: link[..., 0, :, :] for name, link in links.items()}
    of_angles = {name: links.pop(name) for name in ANGLE_LINKS if name in links}
    channels = Channels(
        **links,
        reflectivity=alpha,
        power_w=dbm_to_w(scene.dfbs.power_dbm),
        user_noise_w=dbm_to_w(noise_dbm(scene, scene.users)),
        radar_noise_w=dbm_to_w(noise_dbm(scene, radar_of(scene))),
        carrier_hz=scene.carrier_hz,
        offsets_hz=scene.band and scene.band.offsets_hz,
        coupling_as="scattering" if "ris_ris" in links else None,
        user_antennas=math.prod(scene.users.shape),
    )
    if has_angles:
        channels = with_angles(channels, of_angles, site[0].shape)
    if len(site) > 1:
        # They are not checked for passivity here, since a run refuses a loop that could oscillate in its own words.
        between = _between_surfaces(scene, site, draws, times_s, device)
        between = between if scene.band else between[..., 0, :, :]
        channels = changed(channels, ris_ris=between, surface_ports=tuple(surface.ports for surface in site))
    return map_channels(channels, lambda x, axes: x.expand(len(draws.trials), len(times_s), *x.shape[-axes:]))


def sample_reflectors(
    scene: Scene, ris: BDRIS, draws: Draws, time_s: float, feed: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The isolated elements' links, the DFBS's, and alpha, for the targets and clutter at one time of one trial.

    `feed` is G at that time.
    """
    scene_hops = hops(scene, ris, np.array([time_s]), with_clutter=True)
    links = {name: _link(scene, scene_hops[name], draws, feed.device) for name in ("ris_targets", "dfbs_targets")}
    links["dfbs_ris"] = feed[None] if feed.numel() else feed.new_zeros(1, len(feed), ris.ports, feed.shape[-1])
    links, alpha = _with_reflectivity(scene, (*scene.targets, *scene.clutter), links, [scene_hops], draws)
    by_surface, direct = (links[name].flatten(0, -3) for name in ("ris_targets", "dfbs_targets"))
    return by_surface, direct, alpha.flatten()
