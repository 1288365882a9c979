"""The cross-section of each target of a standard kind, for the aspect from which it is seen in each frame.

A target has one alpha. It is that of the strongest path: out directly or by the surface, and back likewise. The direct
links that this path does not use are rescaled, so that the wholly direct echo keeps its own cross-section too.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from isacsim.base.tensors import squared_norm
from isacsim.channel.draws import Draws
from isacsim.scene.cross_sections import KINDS
from isacsim.scene.geometry import Hop
from isacsim.scene.motion import Floats, heading
from isacsim.scene.targets import Target


def _power(link: Tensor, axes: int = 1) -> Floats:
    """Over the band, [..., times, targets or 1]."""
    return squared_norm(link, axes).mean(-1 if axes == 2 else -2, keepdim=axes == 2).numpy(force=True)


def _strongest_way(
    end: str, links: Mapping[str, Tensor], each_hops: Sequence[Mapping[str, Hop]]
) -> tuple[Floats, Floats]:
    """Between an end and each target: the direction from the target, and whether that way is by a surface."""
    ports = [own["ris_targets"].near.size * len(own["ris_targets"].near.faces) for own in each_hops]
    parts = zip(links[f"{end}_ris"].split(ports, -2), links["ris_targets"].split(ports, -1), strict=True)
    powers = [_power(links[f"{end}_targets"]), *(_power(feed, 2) * _power(onward) for feed, onward in parts)]
    hops = [each_hops[0][f"{end}_targets"], *(own["ris_targets"] for own in each_hops)]
    best = np.argmax(np.broadcast_arrays(*powers), 0)
    return -np.choose(best[..., None], [hop.direction for hop in hops]), best > 0


def _gain_db(targets: Sequence[Target], times_s: Floats, incident: Floats, scattered: Floats) -> Floats:
    """Of each one's cross-section over its mean, [..., times, targets], from directions in the scene's axes."""
    both = np.stack(np.broadcast_arrays(incident, scattered))
    gains_db = np.zeros(both.shape[1:-1])
    for index, target in enumerate(targets):
        if target.kind:
            x, y, z = np.moveaxis(both[..., index, :], -1, 0)
            level = (x + 1j * y) * np.exp(-1j * heading(target.position, target.velocity, times_s))
            kind = KINDS[target.kind]
            gains_db[..., index] = kind.dbsm(*np.stack([level.real, level.imag, z], -1)) - kind.mean_dbsm
    return gains_db


def _fluctuations_db(targets: Sequence[Target], times_s: Floats, draws: Draws) -> Floats:
    """[trials, times, targets]. Each time has a stream of its own, so that any frame can be sampled alone."""
    keys = np.round(times_s * 1e9).astype(np.int64).view(np.uint64).tolist()
    streams = ((draws.own_stream(trial, "cross-section", key) for key in keys) for trial in draws.trials)
    gaussians = np.array([[rng.standard_normal(len(targets)) for rng in row] for row in streams])
    each = (
        KINDS[t.kind].fluctuation_db(x) if t.kind else 0 * x
        for t, x in zip(targets, np.moveaxis(gaussians, -1, 0), strict=True)
    )
    return np.stack(list(each), -1)


def with_aspects(
    targets: Sequence[Target], links: Mapping[str, Tensor], each_hops: Sequence[Mapping[str, Hop]], draws: Draws
) -> tuple[dict[str, Tensor], Floats]:
    """The links, and the factor on the alpha of each mean cross-section, [trials, times, targets].

    Args:
        links: Of isolated elements, by their names in `Channels`, each with the axes of times and subcarriers.
        each_hops: Of each surface.
    """
    ends = ("dfbs", "receiver" if "receiver_targets" in links else "dfbs")
    (incident, goes_by), (scattered, returns_by) = (_strongest_way(end, links, each_hops) for end in ends)
    times_s = each_hops[0]["ris_targets"].times_s
    strongest_db = _gain_db(targets, times_s, incident, scattered)
    direct_db = _gain_db(targets, times_s, *(-each_hops[0][f"{end}_targets"].direction for end in ends))
    share_db = (direct_db - strongest_db) / np.maximum(1, np.add(goes_by, returns_by, dtype=int))
    found = dict(links)
    for end, is_unused in zip(ends, (goes_by, returns_by), strict=True):
        link, factor = links[f"{end}_targets"], 10 ** (share_db * is_unused / 20)
        found[f"{end}_targets"] = link * torch.as_tensor(factor, device=link.device)[..., None, :, None]
    return found, 10 ** ((strongest_db + _fluctuations_db(targets, times_s, draws)) / 20)
