"""A hop of a scene at given times: its ends, lengths, gains and blockage."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
import torch
from torch import Tensor

from isacsim.base import checks
from isacsim.base.errors import InputError, Notice
from isacsim.base.units import SPEED_OF_LIGHT
from isacsim.scene.antennas import Antenna
from isacsim.scene.arrays import Panel
from isacsim.scene.blockers import Blocker, blockage_db
from isacsim.scene.elements import Element, Grid
from isacsim.scene.motion import Floats, Trajectory

Cosines = TypeVar("Cosines", Floats, Tensor)


@dataclass(frozen=True)
class End:
    """One end of a hop: an array, or some users or targets.

    Attributes:
        kind: "DFBS", "BDRIS", "Receiver", "user" or "target".
        trajectory: Of the array's centre, or of each user or target.
        gain_dbi: Of each element: in all directions, or along the normal.
        panel: The array, if it is one.
        element: Of a surface.
        antenna: Of the DFBS or the users, if it has a pattern.
        terminals: Each user's own array, if its orientation matters.
        faces: Of a surface, those that it serves: 1 is the front, and -1 the back.
        is_on_surface: Of a `Receiver`, whether it is the surface's own sensors.
    """

    kind: str
    trajectory: Trajectory
    gain_dbi: float = 0.0
    panel: Panel | None = None
    element: Element | None = None
    antenna: Antenna | None = None
    terminals: tuple[Panel, ...] = ()
    faces: tuple[int, ...] = (1,)
    is_on_surface: bool = False

    @property
    def size(self) -> int:
        """The elements at this end of each link."""
        return math.prod(panel.shape) if (panel := self.panel or next(iter(self.terminals), None)) else 1

    def offsets(self) -> Floats:
        """From the centre to each element, [elements, 3]; or for each terminal, [links, elements, 3]."""
        if self.terminals:
            return np.stack([terminal.offsets() for terminal in self.terminals])
        return self.panel.offsets() if self.panel else np.zeros((1, 3))

    def of_link(self, index: int) -> "End":
        """With that link's terminal as its array."""
        return replace(self, panel=self.terminals[index], terminals=()) if self.terminals else self

    def pattern(self, directions: Tensor) -> Tensor:
        """An element's gain over `gain_dbi` towards unit vectors, [..., 3], or for terminals [times, links, ..., 3]."""
        if self.terminals and self.antenna:
            return torch.stack([self.of_link(n).pattern(own) for n, own in enumerate(directions.unbind(1))], 1)
        if self.panel is None or not (self.element or self.antenna):
            return torch.ones_like(directions[..., 0])
        across, up, normal = ((directions * directions.new_tensor(axis)).sum(-1) for axis in self.panel.axes)
        if self.antenna:
            return directions.new_tensor(self.antenna.gain(torch.stack([across, up, normal], -1).numpy(force=True)))
        assert self.element is not None
        return self.element.pattern(up, self.facing(normal))

    def facing(self, normal: Cosines) -> Cosines:
        """Cosines from the normal of the front, as those from the normal of the face that serves each direction."""
        return abs(normal) if len(self.faces) == 2 else self.faces[0] * normal

    def name(self, index: int) -> str:
        return self.kind if self.panel else f"{self.kind} {index}"


@dataclass(frozen=True)
class Hop:
    """The links from an array to the far end, named as in `Channels`. Its arrays are [times, links, ...].

    Attributes:
        site_shift: From the scene's own surface to the one on this hop, if there is one on it.
        grid: Of that surface's elements, with the subcarriers. A narrowband scene has the carrier alone. On the hop
            "ris_ris" between two surfaces, it is that of the far one.
    """

    name: str
    near: End
    far: End
    times_s: Floats
    carrier_hz: float
    blockers: Sequence[Blocker]
    site_shift: Floats
    grid: Grid

    @property
    def wavelength(self) -> float:
        return SPEED_OF_LIGHT / self.carrier_hz

    @cached_property
    def distance(self) -> Floats:
        return np.linalg.norm(self.far.trajectory.positions - self.near.trajectory.positions, axis=-1)

    @cached_property
    def direction(self) -> Floats:
        """Unit vectors from the near end to the far end."""
        return (self.far.trajectory.positions - self.near.trajectory.positions) / self.distance[..., None]

    @cached_property
    def blockage_db(self) -> Floats:
        return blockage_db(self.blockers, self.near.trajectory.positions, self.far.trajectory.positions, self.times_s)

    @cached_property
    def cosine(self) -> Floats:
        """Of the angle from a surface's normal; zero behind it or in its plane, and one on a hop with no surface.

        Between two surfaces it is the product of both.
        """
        product = np.ones_like(self.distance)
        for end, sign in ((self.near, 1), (self.far, -1)):
            if end.kind == "BDRIS" and end.panel:
                cosine = end.facing(sign * (self.direction * end.panel.normal).sum(-1))
                product = product * np.where(cosine > 1e-12, cosine, 0)
        return product

    @cached_property
    def pattern(self) -> Floats:
        """Of the elements at both ends, along each link."""
        direction = torch.from_numpy(self.direction)
        return (self.near.pattern(direction) * self.far.pattern(-direction)).numpy() * (self.cosine > 0)

    @property
    def element_gain(self) -> Floats:
        """Of both ends."""
        return 10 ** ((self.near.gain_dbi + self.far.gain_dbi) / 10) * self.pattern

    @property
    def antenna_gain(self) -> Floats:
        """The part of that which is of antennas with a pattern."""
        gain = np.ones_like(self.distance)
        for end, sign in ((self.near, 1), (self.far, -1)):
            if end.antenna:
                gain = gain * 10 ** (end.gain_dbi / 10) * end.pattern(torch.from_numpy(sign * self.direction)).numpy()
        return gain

    @property
    def transmission(self) -> Floats:
        """The share of power that passes the blockers."""
        return 10 ** (-self.blockage_db / 10)

    @property
    def friis_gain(self) -> Floats:
        """From one element to one at the far end, in free space but for the blockers."""
        return self.element_gain * (self.wavelength / (4 * math.pi * self.distance)) ** 2 * self.transmission

    @cached_property
    def clearance(self) -> Floats:
        """The least distance from either end's centre to the other's aperture."""
        gaps = [self.distance]
        for panel in filter(None, (self.near.panel, self.far.panel)):
            gaps.append(panel.gap(self.far.trajectory.positions - self.near.trajectory.positions))
        return np.min(gaps, axis=0)

    def shifted(self, shift: Floats) -> Self:
        """With the far end moved by [times, links, 3]."""
        trajectory = replace(self.far.trajectory, positions=self.far.trajectory.positions + shift)
        return replace(self, far=replace(self.far, trajectory=trajectory))


def check_apart(hops: Mapping[str, Hop], spherical: bool) -> None:
    """Refuse linked nodes within a wavelength of each other, where no path-loss law holds."""
    for hop in hops.values():
        apart = hop.clearance if spherical else hop.distance
        for time, link in np.argwhere(apart < hop.wavelength)[:1]:
            where = checks.show_point(hop.near.trajectory.positions[time, 0])
            how = f"both at {where}" if hop.distance[time, link] < 1e-9 else f"within a wavelength near {where}"
            when = f" at {hop.times_s[time]:g} s" if hop.times_s[time] else ""
            raise InputError(f"{hop.near.kind} and {hop.far.name(link)} are {how}{when}: move one of them.")


def near_field_notices(hops: Mapping[str, Hop]) -> Iterator[Notice]:
    """Where a node is within the Fraunhofer distance, 2 D^2 / lambda, of the surface or of another array."""
    for kind, what in (("BDRIS", "surface"), ("DFBS", "array of the DFBS"), ("Receiver", "array of the Receiver")):
        for hop in hops.values():
            array, other = (hop.near, hop.far) if hop.near.kind == kind else (hop.far, hop.near)
            if array.kind != kind or array.panel is None or array.panel.shape == (1, 1):
                continue
            reach, (across, up) = 2 * array.panel.diagonal**2 / hop.wavelength, array.panel.shape
            distance = np.where((hop.cosine > 0) & np.isfinite(hop.blockage_db), hop.distance, np.inf)
            if (distance < reach).any():
                yield Notice(
                    "near field",
                    f"The far field of the {across} x {up} {what} begins at {reach:.3g} m, but "
                    f"{other.name(int(distance.min(0).argmin()))} comes within {distance.min():.3g} m: "
                    "plane waves are inaccurate in the near field, where a model needs spherical=True.",
                )
