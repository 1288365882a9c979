"""The rows that show how each target's links follow its angles, as seen from the surface.

Each target has three: its links' derivatives along the azimuth and along the elevation, and its direct links alone.
Those links are taken as known, unless they are to the surface's own sensors.
"""

from collections.abc import Mapping

import torch
from torch import Tensor

from isacsim.channel.channels import Channels, changed
from isacsim.channel.waves import phase_slopes
from isacsim.scene.geometry import Hop

ROWS_EACH = 3


def angle_slopes(hops: Mapping[str, Hop], spherical: bool, device: torch.device) -> dict[str, Tensor]:
    """Of the phases of each link that follows the angles, [times, subcarriers, targets, 2, columns]."""
    to_targets, sensors = hops["ris_targets"], hops.get("receiver_targets")
    found = {"ris": phase_slopes(to_targets, spherical, device).repeat_interleave(len(to_targets.near.faces), -1)}
    if sensors and sensors.near.is_on_surface:
        found["receiver"] = phase_slopes(to_targets, spherical, device, sensors.near)
    return found


def angle_rows(link: Tensor, slopes: Tensor | None, is_direct: bool) -> Tensor:
    """[..., targets x 3, columns], for a link [..., targets, columns] of isolated elements."""
    link = link[..., None, :]
    turned = torch.cat([0 * link] * 2, -2) if slopes is None else 1j * slopes * link
    return torch.cat([turned, (link * is_direct).expand_as(turned[..., :1, :])], -2).flatten(-3, -2)


def angle_links(links: Mapping[str, Tensor], slopes: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """The `ANGLE_LINKS` for these links to the targets, and their `angle_slopes`."""
    ends = [end for end in ("ris", "dfbs", "receiver") if f"{end}_targets" in links]
    return {f"{end}_angles": angle_rows(links[f"{end}_targets"], slopes.get(end), end != "ris") for end in ends}


def with_angles(channels: Channels, links: Mapping[str, Tensor], shape: tuple[int, int]) -> Channels:
    """With these `angle_links`, from a surface of this shape."""
    return changed(channels, **links, _angles=counted_angles(shape))


def counted_angles(shape: tuple[int, int]) -> tuple[int, ...]:
    """Of 0 for the azimuth and 1 for the elevation. A row of elements has no say on the elevation."""
    return tuple(n for n in (0, 1) if shape[n] > 1 or shape == (1, 1))


def angles_of(channels: Channels) -> tuple[int, ...]:
    """Their `counted_angles`. It is empty for channels with no such rows."""
    return vars(channels).get("_angles", ())
