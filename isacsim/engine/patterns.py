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
from isacsim.engine.beams import carrier_precoder, carrier_waves, element_gain
from isacsim.engine.chunks import chunk_shape, run_chunks
from isacsim.engine.maps import scene_of
from isacsim.engine.scenario import Scenario, setups
from isacsim.engine.validity import Notices
from isacsim.scene.geometry import End, Hop
from isacsim.scene.motion import Floats
from isacsim.scene.scene import hops

_DEGREES = np.linspace(-90, 90, 181)


def _directions() -> Floats:
    """Unit vectors (across, up, normal), [elevations, azimuths, 3]."""
    azimuth, elevation = np.meshgrid(np.radians(_DEGREES), np.radians(_DEGREES))
    return np.stack([np.cos(elevation) * np.sin(azimuth), np.sin(elevation), np.cos(elevation) * np.cos(azimuth)], -1)


def _array_gain(array: End, waves: Tensor, wavelength: float) -> Floats:
    """Of isotropic elements that send these waves, [elements, streams]."""
    assert array.panel is not None
    lines = (steering(array, line, wavelength, waves.device) @ waves for line in _directions() @ array.panel.axes)
    return np.stack([power(far_field).sum(-1).cpu().numpy() for far_field in lines])


def _marks(hop: Hop) -> list[tuple[float, float]]:
    """Azimuth and elevation, in degrees, of each far end that is in front of the near one."""
    assert hop.near.panel is not None
    return [
        (math.degrees(math.atan2(across, normal)), math.degrees(math.atan2(up, math.hypot(across, normal))))
        for across, up, normal in hop.direction[0] @ hop.near.panel.axes.T
        if normal > 0
    ]


def beam_pattern(scenario: Scenario, device: str | torch.device = "cpu", *, frame: int = 0) -> xr.Dataset:
    """The gain of each surface and of the DFBS towards every direction in front, at the carrier, in a frame of trial 0.

    `beam_gain` is the surface's, over an isotropic radiator of the power that reaches its elements. `dfbs_beam_gain` is
    over one of the whole power budget. Azimuth runs along each array's across axis, and elevation along its up axis.
    """
    scene, device = scene_of(scenario), resolve_device(device)
    frame = checks.count("frame", frame, scenario.frames - 1, low=0)
    if not any(setup.elements for setup in setups(scenario)):
        raise InputError("No deployment has a surface, so there is no beam pattern.")
    Notices([scenario])
    for chunk in run_chunks(scenario, range(1), range(frame + 1), chunk_shape(scenario, device)[1], device):
        last = {designed.setup.name: designed for designed in chunk}
    (of_surfaces, of_dfbs), local = np.zeros((2, len(last), len(_DEGREES), len(_DEGREES))), _directions()
    surface_marks, dfbs_marks = [], []
    for row, designed in enumerate(last.values()):
        site, now = designed.setup.site or scene.ris, designed.picked([frame])
        scene_hops = hops(scene, site, np.array([frame * scenario.frame_s]))
        surface_marks.append({side: _marks(scene_hops[f"ris_{side}"]) for side in ("users", "targets")})
        dfbs_marks.append({side: _marks(scene_hops[f"dfbs_{side}"]) for side in ("users", "targets")})
        dfbs = scene_hops["dfbs_ris"].near
        of_dfbs[row] = _array_gain(dfbs, carrier_precoder(scenario, now)[0, 0], scene.wavelength)
        of_dfbs[row] *= dfbs.antenna.gain(local) if dfbs.antenna else 1
        if designed.setup.elements:
            dfbs_marks[-1]["surfaces"] = _marks(scene_hops["dfbs_ris"])
            gain = _array_gain(scene_hops["ris_users"].near, carrier_waves(scenario, now)[0, 0], scene.wavelength)
            of_surfaces[row] = gain * element_gain(site, local[..., 1], local[..., 2])

    def variable(owner: str, gains: Floats, marks: list) -> tuple:
        about = {"long_name": f"gain of the {owner}, linear", "units": "1", "frame": frame, "marks": json.dumps(marks)}
        return ("deployment", "beam_elevation_deg", "beam_azimuth_deg"), gains, about

    return xr.Dataset(
        {
            "beam_gain": variable("surface", of_surfaces, surface_marks),
            "dfbs_beam_gain": variable("DFBS", of_dfbs * from_db(scene.dfbs.gain_dbi), dfbs_marks),
        },
        {
            "deployment": np.array(list(last), dtype=object),
            "beam_azimuth_deg": _DEGREES,
            "beam_elevation_deg": _DEGREES,
        },
    )
