"""Links traced by Sionna RT.

Sionna finds the paths between two points, with vertically polarised isotropic ends. isacsim then adds each path's
steering vectors and element gain itself, so that traced links share every convention with the others.
"""

import ctypes.util
import functools
import math
import os
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isacsim.channel.waves import steering
from isacsim.checks import Point
from isacsim.errors import InputError
from isacsim.scene.geometry import Hop
from isacsim.scene.motion import Floats
from isacsim.scene.propagation import RayTraced
from isacsim.tensors import times

_OLDEST_LLVM = 16


@dataclass(frozen=True)
class _Paths:
    """To one receiver: the complex gains [paths], and unit vectors [paths, 3] from each end along each path."""

    gains: np.ndarray
    leaving: Floats
    arriving: Floats


@functools.cache
def _sionna() -> Any:
    if sys.platform == "linux" and (library := ctypes.util.find_library("LLVM-19")):
        os.environ.setdefault("DRJIT_LIBLLVM_PATH", library)
    advice = "install LLVM 19 (on Debian, libllvm19), and name its library in DRJIT_LIBLLVM_PATH."
    try:
        import drjit
        import mitsuba
        import sionna.rt
    except ImportError as error:
        raise InputError(f"Sionna RT did not start ({error}): {advice}") from error
    if str(mitsuba.variant()).startswith("llvm") and (found := drjit.detail.llvm_version()[0]) < _OLDEST_LLVM:
        raise InputError(f"Sionna RT crashes on the CPU with LLVM {found}: {advice}")
    return sionna.rt


@functools.lru_cache(maxsize=2)
def _world(model: RayTraced, carrier_hz: float) -> Any:
    rt = _sionna()
    try:
        world = rt.load_scene(model._file)
        world.frequency = carrier_hz
    except Exception as error:
        raise InputError(f"Sionna cannot use the scene {model.scene} at {carrier_hz:g} Hz: {error}") from error
    world.tx_array = world.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    return world


def _directions(zenith: Floats, azimuth: Floats) -> Floats:
    return np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], -1)


@functools.lru_cache(maxsize=4096)
def _trace(model: RayTraced, carrier_hz: float, source: Point, receivers: tuple[Point, ...]) -> list[_Paths]:
    """One moment at a time, so that a frame does not depend on its chunk; trials and standing links share the work."""
    rt, world = _sionna(), _world(model, carrier_hz)
    for name in [*world.transmitters, *world.receivers]:
        world.remove(name)
    world.add(rt.Transmitter("isacsim-source", list(source)))
    for index, (x, y, z) in enumerate(receivers):
        # Vertical polarisation has no direction along the vertical, where Sionna's sign would be arbitrary.
        aside = 1e-5 * abs(z - source[2]) + 2e-7 * abs(x)
        x += 2 * aside * (math.hypot(x - source[0], y - source[1]) < aside)
        world.add(rt.Receiver(f"isacsim-{index}", [x, y, z]))
    options = {name: getattr(model, name) for name in ("max_depth", "refraction", "diffraction")}
    paths = rt.PathSolver(deterministic=True)(world, samples_per_src=model.rays, **options)
    real, imag, valid, delay, *angles = (
        x.numpy().astype(float).reshape(len(receivers), -1)
        for x in (*paths.a, paths.valid, paths.tau, paths.theta_t, paths.phi_t, paths.theta_r, paths.phi_r)
    )
    gains = (real + 1j * imag) * np.exp(-2j * math.pi * (carrier_hz * delay % 1))
    leaving, arriving = _directions(*angles[:2]), _directions(*angles[2:])
    kept = (
        [path for path in np.lexsort((angles[1][row], delay[row])) if valid[row, path]] for row in range(len(gains))
    )
    return [_Paths(gains[row, own], leaving[row, own], arriving[row, own]) for row, own in enumerate(kept)]


def _paths_of(hop: Hop, model: RayTraced) -> list[list[_Paths]]:
    """By time, and then by link."""
    ends = zip(hop.near.track.positions[:, 0].tolist(), hop.far.track.positions.tolist(), strict=True)
    return [
        _trace(model, hop.scene.carrier_hz, tuple(near), tuple(map(tuple, far))) if far else [] for near, far in ends
    ]


def traced_link(hop: Hop, model: RayTraced, device: torch.device) -> Tensor:
    """The sum over paths, [times, far elements or antennas, near elements]."""
    assert hop.near.panel is not None
    shape = (
        *hop.distance.shape,
        math.prod(hop.far.panel.shape) if hop.far.panel else 1,
        math.prod(hop.near.panel.shape),
    )
    link = torch.zeros(shape, dtype=torch.complex128, device=device)
    for time, all_paths in enumerate(_paths_of(hop, model)):
        for index, paths in enumerate(all_paths):
            gains, waves = paths.gains * 10 ** ((hop.near.gain_dbi + hop.far.gain_dbi) / 20), []
            for end, directions in ((hop.near, paths.leaving), (hop.far, paths.arriving)):
                if end.kind == "BDRIS" and end.panel:
                    gains = gains * np.sqrt((directions @ end.panel.normal).clip(0))
                waves.append(steering(end, directions, hop.scene.wavelength, device))
            link[time, index] = times(waves[1], torch.as_tensor(gains, device=device)[:, None]).mT @ waves[0]
    return link.flatten(1, 2)


def hidden(hop: Hop, model: RayTraced) -> np.ndarray:
    """Where the scene's objects block the straight line, [times, links]."""
    all_paths = _paths_of(hop, RayTraced(model.scene, max_depth=0, rays=1))
    return np.array([[not len(paths.gains) for paths in now] for now in all_paths], dtype=bool).reshape(
        hop.distance.shape
    )
