"""All that touches Sionna RT: starting it, loading a scene and finding paths."""

import ctypes.util
import functools
import math
import os
import re
import sys
import threading
import traceback
from dataclasses import dataclass
from typing import Any

import numpy as np

from isacsim.base.checks import Coordinates
from isacsim.base.errors import InputError
from isacsim.channel.mitsuba_files import shipped_scenes
from isacsim.scene.motion import Floats

_OLDEST_LLVM = 16
# A loaded scene is shared, and a trace moves its ends.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Paths:
    """To one receiver: each path's gain at the carrier and its delay, and its unit vector from each end, [paths, 3]."""

    gains: np.ndarray
    delays_s: Floats
    leaving: Floats
    arriving: Floats


@dataclass(frozen=True)
class Tracing:
    """All that paths depend on, apart from their ends. `digest` is of the scene's content."""

    scene: str | None
    digest: str
    carrier_hz: float
    max_depth: int
    rays: int
    refraction: bool
    diffraction: bool


@functools.cache
def sionna() -> Any:
    """The module `sionna.rt`, with a back end that works."""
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
def _world(scene: str | None, digest: str, carrier_hz: float) -> Any:
    rt = sionna()
    # Sionna evaluates every material as it loads, at this default, where one meant for the carrier may be undefined.
    default, rt.scene.DEFAULT_FREQUENCY = rt.scene.DEFAULT_FREQUENCY, carrier_hz
    try:
        world = rt.load_scene(scene and str(shipped_scenes().get(scene, scene)))
        world.frequency = carrier_hz
    except Exception as error:
        raise InputError(f"Sionna cannot use the scene {scene} at {carrier_hz / 1e9:g} GHz: {_cause(error)}") from error
    finally:
        rt.scene.DEFAULT_FREQUENCY = default
    world.tx_array = world.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    return world


def _cause(error: BaseException) -> str:
    """Sionna reports a material outside its band as one that is missing, and keeps the cause in the chain."""
    if not (found := re.search(r"ITU material '(\w+)' are not defined", "".join(traceback.format_exception(error)))):
        return str(error)
    bands = " and ".join(f"{a:g} to {b:g}" for a, b in sionna().radio_materials.itu.ITU_MATERIALS_PROPERTIES[found[1]])
    return f"the ITU material {found[1]} is defined from {bands} GHz only. Use another material or carrier."


def _directions(zenith: Floats, azimuth: Floats) -> Floats:
    return np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], -1)


@functools.lru_cache(maxsize=2**14)
def trace(tracing: Tracing, source: Coordinates, receiver: Coordinates) -> Paths:
    """The paths of one link, which trials and standing frames share.

    Receivers that are traced together share Sionna's table of paths, and crowd each other out of it. So each is alone.
    """
    x, y, z = receiver
    # Vertical polarisation has no direction along the vertical, where Sionna's sign would be arbitrary.
    aside = 1e-5 * abs(z - source[2]) + 2e-7 * abs(x)
    x += 2 * aside * (math.hypot(x - source[0], y - source[1]) < aside)
    options = {name: getattr(tracing, name) for name in ("max_depth", "refraction", "diffraction")}
    with _ONE_AT_A_TIME:
        rt, world = sionna(), _world(tracing.scene, tracing.digest, tracing.carrier_hz)
        for name in [*world.transmitters, *world.receivers]:
            world.remove(name)
        world.add(rt.Transmitter("isacsim-source", list(source)))
        world.add(rt.Receiver("isacsim-receiver", [x, y, z]))
        paths = rt.PathSolver(deterministic=True)(world, samples_per_src=tracing.rays, **options)
        real, imag, valid, delay, *angles = (
            values.numpy().astype(float).ravel()
            for values in (*paths.a, paths.valid, paths.tau, paths.theta_t, paths.phi_t, paths.theta_r, paths.phi_r)
        )
    kept = [path for path in np.lexsort((angles[1], delay)) if valid[path]]
    gains = (real + 1j * imag) * np.exp(-2j * math.pi * (tracing.carrier_hz * delay % 1))
    return Paths(gains[kept], delay[kept], _directions(*angles[:2])[kept], _directions(*angles[2:])[kept])
