"""The beam patterns of the surface and of the DFBS, in one frame."""

import json
import math

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from isacsim.base import checks
from isacsim.base.errors import InputError
from isacsim.base.tensors import power, resolve_device
from isacsim.base.units import from_db
from isacsim.channel.waves import steering
from isacsim.engine.beams import carrier_precoder, element_gain, faces_of
from isacsim.engine.chunks import chunk_shape, run_chunks
from isacsim.engine.maps import scene_of
from isacsim.engine.scenario import Scenario, setups
from isacsim.engine.validity import Notices
from isacsim.scene.geometry import End, Hop
from isacsim.scene.motion import Floats
from isacsim.scene.scene import hops

_ELEVATIONS = np.linspace(-90, 90, 181)
_ALL_ROUND = np.linspace(-180, 180, 361)


def _directions(azimuths_deg: Floats) -> Floats:
    """Unit vectors (across, up, normal), [elevations, azimuths, 3]."""
    azimuth, elevation = np.meshgrid(np.radians(azimuths_deg), np.radians(_ELEVATIONS))
    return np.stack([np.cos(elevation) * np.sin(azimuth), np.sin(elevation), np.cos(elevation) * np.cos(azimuth)], -1)


def _array_gain(array: End, waves: Tensor, wavelength: float, directions: Floats) -> Floats:
    """Of isotropic elements that send these waves, [elements, streams]."""
    assert array.panel is not None
    lines = (steering(array, line, wavelength, waves.device) @ waves for line in directions @ array.panel.axes)
    return np.stack([power(far_field).sum(-1).cpu().numpy() for far_field in lines])


def _marks(array: End, directions: Floats, is_all_round: bool) -> list[tuple[float, float]]:
    """Azimuth and elevation, in degrees, of each of these directions that the pattern covers."""
    assert array.panel is not None
    return [
        (math.degrees(math.atan2(across, normal)), math.degrees(math.atan2(up, math.hypot(across, normal))))
        for across, up, normal in directions @ array.panel.axes.T
        if normal > 0 or is_all_round
    ]


def _marks_of(array: End, origin: str, scene_hops: dict[str, Hop], surfaces: list[End], is_all_round: bool) -> dict:
    """Where the users, the targets and these surfaces lie, as seen from the "dfbs" or a "ris"."""
    towards = {side: scene_hops[f"{origin}_{side}"].direction[0] for side in ("users", "targets")}
    if surfaces:
        towards["surfaces"] = np.array(
            [(end.trajectory.positions - array.trajectory.positions)[0, 0] for end in surfaces]
        )
    return {side: _marks(array, directions, is_all_round) for side, directions in towards.items()}


def beam_pattern(scenario: Scenario, device: str | torch.device = "cpu", *, frame: int = 0) -> xr.Dataset:
    """The gain of each surface and of the DFBS towards every direction in front, at the carrier, in a frame of trial 0.

    Both gains are linear.

    `beam_gain` is the surface's, over an isotropic radiator of the power that reaches its elements. `dfbs_beam_gain` is
    over one of the whole power budget. Azimuth runs along each array's across axis, and elevation along its up axis.
    If a surface has two sides, the azimuth goes all the way round. If a deployment has several surfaces, `beam_gain`
    has the dimension `beam_surface`.

    Examples:
        >>> from isacsim import BDRIS, DFBS, Scenario, Scene, Users, beam_pattern, plot
        >>> ris = BDRIS(position=(15, 15, 5), shape=(4, 4), look_at=(15, 0, 5))
        >>> scene = Scene(3.5e9, DFBS((0, 0, 8)), ris, Users([(25, 2, 1.5)]))
        >>> figure = plot(beam_pattern(Scenario(scene, frames=1, trials=1)))
    """
    scene, device = scene_of(scenario), resolve_device(device)
    frame = checks.count("frame", frame, scenario.frames - 1, low=0)
    if not (sites := [setup.site for setup in setups(scenario) if setup.site and setup.elements]):
        raise InputError("No deployment has a surface, so there is no beam pattern.")
    Notices([scenario])
    for chunk in run_chunks(scenario, range(1), range(frame + 1), chunk_shape(scenario, device)[1], device):
        last = {designed.setup.name: designed for designed in chunk}
    is_all_round = any(ris.sides == 2 for site in sites for ris in site)
    azimuths = _ALL_ROUND if is_all_round else _ELEVATIONS
    local, most = _directions(azimuths), max(map(len, sites))
    of_surfaces, of_dfbs = np.zeros((len(last), most, *local.shape[:2])), np.zeros((len(last), *local.shape[:2]))
    surface_marks, dfbs_marks = [], []
    for row, designed in enumerate(last.values()):
        now, times_s = designed.picked([frame]), np.array([frame * scenario.frame_s])
        each_hops = [hops(scene, ris, times_s) for ris in designed.setup.site or scene.surfaces]
        dfbs, ends = each_hops[0]["dfbs_ris"].near, [own["dfbs_ris"].far for own in each_hops]
        of_dfbs[row] = _array_gain(dfbs, carrier_precoder(scenario, now)[0, 0], scene.wavelength, local)
        of_dfbs[row] *= dfbs.antenna.gain(local) if dfbs.antenna else 1
        dfbs_marks.append(_marks_of(dfbs, "dfbs", each_hops[0], ends if designed.setup.elements else [], is_all_round))
        for face in faces_of(scenario, now):
            gain = _array_gain(ends[face.surface], face.waves[0, 0], scene.wavelength, local)
            of_surfaces[row, face.surface] += gain * element_gain(face.ris, local[..., 1], face.sign * local[..., 2])
        marks = [
            _marks_of(end, "ris", own, [other for other in ends if other is not end], is_all_round)
            for end, own in zip(ends, each_hops, strict=True)
        ]
        surface_marks.append(marks if most > 1 else marks[0])

    def variable(owner: str, gains: Floats, marks: list) -> tuple:
        about = {"long_name": f"gain of the {owner}, linear", "units": "1", "frame": frame, "marks": json.dumps(marks)}
        dims = ("deployment", *["beam_surface"] * (gains.ndim > 3), "beam_elevation_deg", "beam_azimuth_deg")
        return dims, gains, about

    return xr.Dataset(
        {
            "beam_gain": variable("surface", of_surfaces if most > 1 else of_surfaces[:, 0], surface_marks),
            "dfbs_beam_gain": variable("DFBS", of_dfbs * from_db(scene.dfbs.gain_dbi), dfbs_marks),
        },
        {
            "deployment": np.array(list(last), dtype=object),
            "beam_azimuth_deg": azimuths,
            "beam_elevation_deg": _ELEVATIONS,
        },
    )
