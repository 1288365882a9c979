"""Estimates that are the truth plus a Gaussian error: of the links, and of the targets' positions."""

import math

import numpy as np
import torch
from torch import Tensor

from isacsim.base.tensors import complex_normal, power
from isacsim.base.units import from_db
from isacsim.channel.channels import Channels, changed
from isacsim.channel.draws import Draws
from isacsim.channel.knowledge import Frames
from isacsim.channel.ports import by_face, by_port
from isacsim.scene.motion import Floats
from isacsim.scene.nodes import Site


def _errors(draws: Draws, purpose: str, link: str, updates: Frames, *shape: int) -> np.ndarray:
    """Unit-power Gaussians, [trials, updates, ...], fresh for each update and the same for every deployment."""
    streams = ((draws.stream(trial, purpose, link, int(frame)) for frame in updates) for trial in draws.trials)
    return np.array([[complex_normal(rng, *shape) for rng in row] for row in streams])


def position_errors(draws: Draws, updates: Frames, targets: int, error_m: float) -> Floats:
    """From each target to where it is believed to be, [trials, updates, targets, 3]."""
    return _errors(draws, "position error", "ris_targets", updates, targets, 3).real * (error_m * math.sqrt(2 / 3))


def _levels(link: Tensor, counts: list[int], axes: int) -> Tensor:
    """The mean power of an entry of [trials, updates, subcarriers, elements, columns], for each run of elements.

    It is a mean over the elements, and with two `axes` over the columns too.
    """
    means = [power(part).mean((2, 3, 4)[: 1 + axes], keepdim=True) for part in link.split(counts, 3)]
    return torch.cat([mean.expand(-1, -1, -1, count, -1) for mean, count in zip(means, counts, strict=True)], 3)


def _scaled_error(name: str, link: Tensor, error: Tensor, counts: list[int]) -> Tensor:
    """At the link's own power, from one of unit power."""
    if name != "ris_ris":
        return error * _levels(link, counts, 1 if name.endswith("users") else 2).sqrt()
    levels = [_levels(part, counts, 2).expand(-1, -1, -1, -1, part.shape[4]) for part in link.split(counts, 4)]
    # One estimate serves both ways.
    return (error.tril() + error.tril(-1).mT) * torch.cat(levels, 4).sqrt()


def with_errors(
    channels: Channels, draws: Draws, updates: Frames, nmse_db: float, site: Site | None = None
) -> Channels:
    """Channels [trials, updates] plus their estimation error, which is independent on each subcarrier.

    Each side of each surface of the `site` has links of its own, and each user's row is a link of its own.
    """
    noisy, site = {}, site or ()
    faces = [ris.elements for ris in site for _ in range(ris.sides)] or list(channels.surface_ports)
    others = [*["ris_ris"] * bool(channels.surface_ports), *["receiver_ris"] * bool(channels.receivers)]
    for name in ("dfbs_ris", "ris_users", "dfbs_users", *others):
        given, is_to_users = getattr(channels, name), name.endswith("users")
        link = given[:, :, None] if channels.offsets_hz is None else given
        # The surface's elements come first, so that sizes share their draws.
        link = link.mT if is_to_users else link
        axes_of_ports = (3, 4)[: name.count("ris")] if len(faces) > len(site) > 0 else ()
        for axis in axes_of_ports:
            link = by_face(link, site, axis)
        drawn = torch.as_tensor(
            _errors(draws, "estimate", name, updates, *link.shape[2:]), dtype=link.dtype, device=link.device
        )
        error = _scaled_error(name, link, drawn, (faces if "ris" in name else []) or [link.shape[3]]) * math.sqrt(
            from_db(nmse_db)
        )
        for axis in axes_of_ports:
            error = by_port(error, site, axis)
        noisy[name] = given + (error.mT if is_to_users else error).reshape(given.shape)
    return changed(channels, **noisy)
