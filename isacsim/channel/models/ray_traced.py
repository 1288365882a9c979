"""Links traced by Sionna RT.

Sionna finds the paths between two points, with vertically polarised isotropic ends. isacsim then adds each path's
steering vectors and element gain itself, so that traced links share every convention with the others.
"""

import hashlib
import math
import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from isacsim.base import checks
from isacsim.base.errors import InputError
from isacsim.base.tensors import times
from isacsim.channel.sionna_rt import Paths, Tracing, shipped_scenes, trace
from isacsim.channel.waves import steering
from isacsim.scene.blockers import Blocker
from isacsim.scene.geometry import Hop
from isacsim.scene.propagation import Propagation, Waves


@dataclass(frozen=True)
class RayTraced(Propagation):
    """Every link traced by Sionna RT, with vertical polarisation. It needs the extra [raytrace].

    Args:
        scene: The name of a scene that Sionna ships, such as "munich"; a Mitsuba XML file; or None for empty space.
        max_depth: The most interactions along a path.
        rays: Shot from each source in search of paths.
        refraction: Whether waves pass through walls, which Sionna takes as thin slabs.
        diffraction: Whether they bend round wedges.
    """

    scene: str | os.PathLike[str] | None = None
    max_depth: int = 3
    _: KW_ONLY
    rays: int = 200_000
    refraction: bool = False
    diffraction: bool = False
    # So that an edited file is never served from a cache or a checkpoint.
    _digest: str = field(default="", init=False, repr=False)

    def __post_init__(self) -> None:
        checks.store(
            self,
            max_depth=checks.count("RayTraced max_depth", self.max_depth, 20, low=0),
            rays=checks.count("RayTraced rays", self.rays, 10**8),
            refraction=checks.flag("RayTraced refraction", self.refraction),
            diffraction=checks.flag("RayTraced diffraction", self.diffraction),
        )
        shipped = shipped_scenes()
        if self.scene is None:
            return
        name = os.fspath(checks.instance("RayTraced scene", self.scene, (str, os.PathLike), "'munich'"))
        if name not in shipped and not os.path.isfile(name):
            raise InputError(f"RayTraced scene {name!r} is no file, and none of Sionna's: {', '.join(shipped)}.")
        checks.store(self, scene=name if name in shipped else os.path.abspath(name))
        checks.store(self, _digest=hashlib.sha256(Path(shipped.get(name, name)).read_bytes()).hexdigest())

    def check(self, blockers: Sequence[Blocker], elements: int) -> None:
        if blockers:
            raise InputError("RayTraced takes its obstacles from the Sionna scene: put the blockers there.")

    def link(self, hop: Hop, waves: Waves) -> Tensor:
        assert hop.near.panel is not None
        far, device = math.prod(hop.far.panel.shape) if hop.far.panel else 1, waves.device
        shape = (*hop.distance.shape, far, math.prod(hop.near.panel.shape))
        link = torch.zeros(shape, dtype=torch.complex128, device=device)
        for time, all_paths in enumerate(_paths_of(hop, self._tracing(hop))):
            for index, paths in enumerate(all_paths):
                gains, phases = paths.gains * 10 ** ((hop.near.gain_dbi + hop.far.gain_dbi) / 20), []
                for end, directions in ((hop.near, paths.leaving), (hop.far, paths.arriving)):
                    if end.kind == "BDRIS" and end.panel:
                        gains = gains * np.sqrt((directions @ end.panel.normal).clip(0))
                    phases.append(steering(end, directions, hop.wavelength, device))
                link[time, index] = times(phases[1], torch.as_tensor(gains, device=device)[:, None]).mT @ phases[0]
        return link.flatten(1, 2)

    def blocked(self, hop: Hop) -> NDArray[np.bool_]:
        straight = replace(self._tracing(hop), max_depth=0, rays=1, refraction=False, diffraction=False)
        hidden = [[not len(paths.gains) for paths in now] for now in _paths_of(hop, straight)]
        return np.array(hidden, dtype=bool).reshape(hop.distance.shape)

    def _tracing(self, hop: Hop) -> Tracing:
        scene = None if self.scene is None else str(self.scene)
        return Tracing(
            scene, self._digest, hop.carrier_hz, self.max_depth, self.rays, self.refraction, self.diffraction
        )


def _paths_of(hop: Hop, tracing: Tracing) -> list[list[Paths]]:
    """By time, and then by link."""
    ends = zip(hop.near.trajectory.positions[:, 0].tolist(), hop.far.trajectory.positions.tolist(), strict=True)
    return [trace(tracing, tuple(near), tuple(map(tuple, far))) if far else [] for near, far in ends]
