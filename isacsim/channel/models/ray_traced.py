"""Links traced by Sionna RT.

Sionna finds the paths between two points, with vertically polarised isotropic ends. isacsim then adds each path's
steering vectors and element gain itself, so that traced links share every convention with the others.
"""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from isacsim.base import checks
from isacsim.base.errors import InputError, Notice
from isacsim.base.tensors import times
from isacsim.channel.mitsuba_files import scene_digest, shipped_scenes
from isacsim.channel.sionna_rt import Paths, Tracing, trace
from isacsim.channel.waves import steering
from isacsim.scene.blockers import Blocker
from isacsim.scene.geometry import Hop
from isacsim.scene.propagation import Propagation, Waves

_LARGEST_ERROR_DEG = 3.6
# Where no node comes this near to the origin, recentring is sure to help.
_OFF_CENTRE_M = 1000


@dataclass(frozen=True)
class RayTraced(Propagation):
    """Every link traced by Sionna RT, with vertical polarisation. It needs the extra [raytrace].

    Args:
        scene: The name of a scene that Sionna ships, such as "munich"; a Mitsuba XML file; or None for empty space.
        max_depth: The most interactions along a path.
        rays: Shot from each source in search of paths.
        refraction: Whether waves pass through walls, which Sionna takes as thin slabs.
        diffraction: Whether they bend round wedges.

    Examples:
        >>> from isacsim import RayTraced
        >>> street = RayTraced("simple_street_canyon", max_depth=3)  # give it to a Scene as its propagation
    """

    scene: str | os.PathLike[str] | None = None
    max_depth: int = 3
    _: KW_ONLY
    rays: int = 200_000
    refraction: bool = False
    diffraction: bool = False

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
        name = name.lower() if name.lower() in shipped and not os.path.isfile(name) else name
        if name not in shipped and not os.path.isfile(name):
            raise InputError(f"RayTraced scene {name!r} is no file, and none of Sionna's: {', '.join(shipped)}.")
        checks.store(self, scene=name if name in shipped else os.path.abspath(name))

    def check(self, blockers: Sequence[Blocker], elements: int) -> None:
        if blockers:
            raise InputError("RayTraced takes its obstacles from the Sionna scene: put the blockers there.")

    def check_hops(self, hops: Mapping[str, Hop]) -> None:
        super().check_hops(hops)
        nearest, farthest, error_deg = self._rounding(hops)
        if error_deg > _LARGEST_ERROR_DEG and nearest > _OFF_CENTRE_M:
            centre = checks.show_point(hops["dfbs_ris"].near.trajectory.positions[0, 0, :2].round())
            raise InputError(
                f"Sionna RT works in single precision, so phases {farthest:.6g} m from the origin are off by up to "
                f"{min(error_deg, 180):.0f} degrees. Recentre: subtract (x, y) = {centre} from every position and "
                "every mesh."
            )

    def notices(self, hops: Mapping[str, Hop]) -> Iterator[Notice]:
        yield from super().notices(hops)
        _, farthest, error_deg = self._rounding(hops)
        if error_deg > _LARGEST_ERROR_DEG:
            yield Notice(
                "precision",
                f"Sionna RT works in single precision, so phases {farthest:.6g} m from the origin are off by about "
                f"{min(error_deg, 180):.0f} degrees: recentre the scene on its nodes, if they are to one side.",
            )

    def digest(self) -> str:
        return scene_digest(self._name)

    def link(self, hop: Hop, waves: Waves) -> Tensor:
        assert hop.near.panel is not None
        far, device = hop.far.size, waves.device
        (count, links), offsets_hz = hop.distance.shape, np.array(hop.grid.offsets_hz)[:, None]
        shape = (count, len(offsets_hz), links, far, math.prod(hop.near.panel.shape))
        link, wavelengths = (
            torch.zeros(shape, dtype=torch.complex128, device=device),
            hop.wavelength / hop.grid.ratios[:, None],
        )
        for time, all_paths in enumerate(_paths_of(hop, self._tracing(hop))):
            for index, paths in enumerate(all_paths):
                near, far_end = (
                    steering(*side, wavelengths, device)
                    for side in ((hop.near, paths.leaving), (hop.far.of_link(index), paths.arriving))
                )
                gains = _gains(hop, index, paths) * np.exp(-2j * np.pi * offsets_hz * paths.delays_s)
                link[time, :, index] = times(far_end, torch.as_tensor(gains, device=device)[..., None]).mT @ near
        return link.flatten(2, 3)

    def typical_spread_s(self, hop: Hop) -> float:
        spreads = [0.0]
        for index, paths in enumerate(_paths_of(hop, self._tracing(hop))[0]):
            if (powers := abs(_gains(hop, index, paths)) ** 2).any():
                late = paths.delays_s - np.average(paths.delays_s, weights=powers)
                spreads.append(math.sqrt(np.average(late**2, weights=powers)))
        return max(spreads)

    def blocked(self, hop: Hop) -> NDArray[np.bool_]:
        straight = replace(self._tracing(hop), max_depth=0, rays=1, refraction=False, diffraction=False)
        hidden = [[not len(paths.gains) for paths in now] for now in _paths_of(hop, straight)]
        return np.array(hidden, dtype=bool).reshape(hop.distance.shape)

    def carries(self, hop: Hop) -> NDArray[np.bool_]:
        lit = [[_gains(hop, *link).any() for link in enumerate(now)] for now in _paths_of(hop, self._tracing(hop))]
        return np.array(lit, dtype=bool).reshape(hop.distance.shape)

    @property
    def _name(self) -> str | None:
        return None if self.scene is None else str(self.scene)

    def _rounding(self, hops: Mapping[str, Hop]) -> tuple[float, float, float]:
        """How near to the origin and how far from it the nodes come, and the phase of a rounding step there."""
        ends = [end.trajectory.positions for hop in hops.values() for end in (hop.near, hop.far)]
        origin = ends[0] if self.scene is None else 0
        reach = np.concatenate([abs(positions - origin).max(-1).ravel() for positions in ends])
        return (
            reach.min(),
            reach.max(),
            360 * float(np.spacing(np.float32(reach.max()))) / hops["dfbs_users"].wavelength,
        )

    def _tracing(self, hop: Hop) -> Tracing:
        return Tracing(
            self._name, self.digest(), hop.carrier_hz, self.max_depth, self.rays, self.refraction, self.diffraction
        )


def _paths_of(hop: Hop, tracing: Tracing) -> list[list[Paths]]:
    """By time, and then by link. Empty space is traced about the source, where single precision is at its best."""
    near, far = hop.near.trajectory.positions, hop.far.trajectory.positions
    near, far = (near - near, far - near) if tracing.scene is None else (near, far)
    ends = zip(near[:, 0].tolist(), far.tolist(), strict=True)
    return [[trace(tracing, tuple(source), tuple(receiver)) for receiver in now] for source, now in ends]


def _gains(hop: Hop, link: int, paths: Paths) -> np.ndarray:
    """Of each path, with those of the elements at its ends."""
    gains = paths.gains * 10 ** ((hop.near.gain_dbi + hop.far.gain_dbi) / 20)
    for end, directions in ((hop.near, paths.leaving), (hop.far.of_link(link), paths.arriving)):
        gains = gains * end.pattern(torch.from_numpy(directions)).sqrt().numpy()
    return gains
