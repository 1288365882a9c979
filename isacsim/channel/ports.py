"""The ports of a two-sided surface. Each element has an even one, and then an odd one.

A wave at the front enters them as (1, 1) / sqrt(2), and a wave at the back as (1, -1) / sqrt(2).
"""

import math
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from isacsim.scene.geometry import Hop
from isacsim.scene.nodes import Site


def at_ports(front: Tensor, back: Tensor, axis: int) -> Tensor:
    """From the links of each face, whose elements run along this negative axis, to those of the ports."""
    return torch.stack([front + back, front - back], axis).flatten(axis - 1, axis) / math.sqrt(2)


def at_faces(waves: Tensor, sides: int) -> list[Tensor]:
    """From the waves at a surface's ports, [..., ports, columns], to those at each of its faces, the front first."""
    if sides == 1:
        return [waves]
    even, odd = waves.unflatten(-2, (-1, 2)).unbind(-2)
    return [(even + odd) / math.sqrt(2), (even - odd) / math.sqrt(2)]


def by_face(link: Tensor, site: Site, axis: int) -> Tensor:
    """With the ports along this axis replaced by the elements of each face of each surface in turn."""
    parts = zip(link.movedim(axis, -2).split([ris.ports for ris in site], -2), site, strict=True)
    return torch.cat([face for part, ris in parts for face in at_faces(part, ris.sides)], -2).movedim(-2, axis)


def by_port(link: Tensor, site: Site, axis: int) -> Tensor:
    """The inverse of `by_face`."""
    parts = zip(link.movedim(axis, -2).split([ris.ports for ris in site], -2), site, strict=True)
    each = [
        at_ports(part[..., : ris.elements, :], part[..., ris.elements :, :], -2) if ris.sides == 2 else part
        for part, ris in parts
    ]
    return torch.cat(each, -2).movedim(-2, axis)


def each_face(hop: Hop, end: str) -> list[Hop]:
    """The hop with just one face of its "near" or its "far" end, for each face in turn."""
    whole = getattr(hop, end)
    return [replace(hop, **{end: replace(whole, faces=(face,))}) for face in whole.faces]


def link_of_ports(hop: Hop, link: Callable[[Hop], Tensor]) -> Tensor:
    """`link` gives that of a hop whose ends have one face, so a propagation model need know of no others."""
    for end, axis in (("near", -1), ("far", -2)):
        if len(getattr(hop, end).faces) == 2:
            front, back = (link_of_ports(each, link) for each in each_face(hop, end))
            return at_ports(front, back, axis)
    return link(hop)
