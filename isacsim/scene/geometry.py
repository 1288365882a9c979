"""The five hops of a scene at given times: their ends, lengths and blockage."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from isacsim import checks
from isacsim.errors import InputError
from isacsim.scene.arrays import Panel, orientation
from isacsim.scene.blockers import blockage_db
from isacsim.scene.motion import Floats, Track, follow, start_of
from isacsim.scene.nodes import BDRIS, DFBS

if TYPE_CHECKING:
    from isacsim.scene.scene import Scene


@dataclass(frozen=True)
class End:
    """One end of a hop: an array, or some single antennas.

    Attributes:
        kind: "DFBS", "BDRIS", "user" or "target".
        track: Of the array's centre, or of each antenna.
        gain_dbi: Of each element, apart from a surface's cosine law.
        panel: The array, if it is one.
    """

    kind: str
    track: Track
    gain_dbi: float = 0.0
    panel: Panel | None = None

    def name(self, index: int) -> str:
        return self.kind if self.panel else f"{self.kind} {index}"


@dataclass(frozen=True)
class Hop:
    """The links from an array to the far end. Its arrays are [times, links, ...]."""

    near: End
    far: End
    times_s: Floats
    scene: Scene

    @cached_property
    def distance(self) -> Floats:
        return np.linalg.norm(self.far.track.positions - self.near.track.positions, axis=-1)

    @cached_property
    def direction(self) -> Floats:
        """Unit vectors from the near end to the far end."""
        return (self.far.track.positions - self.near.track.positions) / self.distance[..., None]

    @cached_property
    def blockage_db(self) -> Floats:
        return blockage_db(self.scene.blockers, self.near.track.positions, self.far.track.positions, self.times_s)

    @cached_property
    def cosine(self) -> Floats:
        """Of the angle from the surface's normal; zero behind it or in its plane, and one on a hop without it."""
        for end, sign in ((self.near, 1), (self.far, -1)):
            if end.kind == "BDRIS" and end.panel:
                cosine = sign * (self.direction * end.panel.normal).sum(-1)
                return np.where(cosine > 1e-12, cosine, 0)
        return np.ones_like(self.distance)

    @cached_property
    def clearance(self) -> Floats:
        """The least distance from either end's centre to the other's aperture."""
        gaps = [self.distance]
        for panel in filter(None, (self.near.panel, self.far.panel)):
            local = abs((self.far.track.positions - self.near.track.positions) @ panel.axes.T)
            half = np.array([*panel.shape, 0]) * panel.spacing / 2
            gaps.append(np.linalg.norm((local - half).clip(0), axis=-1))
        return np.min(gaps, axis=0)

    def shifted(self, shift: Floats) -> Hop:
        """With the far end moved by [times, links, 3]."""
        track = replace(self.far.track, positions=self.far.track.positions + shift)
        return replace(self, far=replace(self.far, track=track))


def hops(scene: Scene, ris: BDRIS, times_s: Floats) -> dict[str, Hop]:
    """The hops by their names in `Channels`, with `ris` in place of the scene's surface."""

    def array(node: DFBS | BDRIS, look_at: object, gain_dbi: float) -> End:
        kind = type(node).__name__
        axes = orientation(kind, start_of(node.position), look_at, node.up)
        panel = Panel(node.shape, node.spacing_wavelengths * scene.wavelength, axes)
        return End(kind, follow([(node.position, node.velocity)], times_s), gain_dbi, panel)

    site = start_of(scene.ris.position)
    if np.linalg.norm(site - start_of(scene.dfbs.position)) < 1e-9:
        raise InputError(f"DFBS and BDRIS are both at {checks.show_point(site)}: move one of them.")
    dfbs = array(scene.dfbs, scene.dfbs.look_at or site, scene.dfbs.gain_dbi)
    surface = array(ris, ris.look_at, 10 * np.log10(4 * np.pi * ris.spacing_wavelengths**2))
    users = End("user", follow(scene.users._motions(), times_s), scene.users.gain_dbi)
    targets = End("target", follow([(target.position, target.velocity) for target in scene.targets], times_s))
    ends = {
        "dfbs_ris": (dfbs, surface),
        "ris_users": (surface, users),
        "dfbs_users": (dfbs, users),
        "ris_targets": (surface, targets),
        "dfbs_targets": (dfbs, targets),
    }
    return {name: Hop(near, far, times_s, scene) for name, (near, far) in ends.items()}


def check_apart(scene_hops: dict[str, Hop], wavelength: float) -> None:
    """Refuse linked nodes within a wavelength of each other, where no path-loss law holds."""
    for hop in scene_hops.values():
        apart = hop.clearance if getattr(hop.scene.propagation, "spherical", False) else hop.distance
        for time, link in np.argwhere(apart < wavelength)[:1]:
            where = checks.show_point(hop.near.track.positions[time, 0])
            how = f"both at {where}" if hop.distance[time, link] < 1e-9 else f"within a wavelength near {where}"
            when = f" at {hop.times_s[time]:g} s" if hop.times_s[time] else ""
            raise InputError(f"{hop.near.kind} and {hop.far.name(link)} are {how}{when}: move one of them.")


def near_field_notice(scene_hops: dict[str, Hop], wavelength: float) -> str | None:
    """A warning if a node that the surface serves is within its Fraunhofer distance, 2 D^2 / lambda."""
    for name in ("dfbs_ris", "ris_users", "ris_targets"):
        hop = scene_hops[name]
        surface, other = (hop.far, hop.near) if name == "dfbs_ris" else (hop.near, hop.far)
        assert surface.panel is not None
        reach = 2 * surface.panel.diagonal**2 / wavelength
        distance = np.where((hop.cosine > 0) & np.isfinite(hop.blockage_db), hop.distance, np.inf)
        if (distance < reach).any():
            return (
                f"The far field of the {surface.panel.shape[0]} x {surface.panel.shape[1]} surface begins at "
                f"{reach:.3g} m, but {other.name(int(distance.min(0).argmin()))} comes within {distance.min():.3g} m: "
                "plane waves are inaccurate in the near field, where a model needs spherical=True."
            )
    return None
