"""All that touches Sionna RT: starting it, loading a scene and finding paths."""

import ctypes.util
import functools
import importlib.util
import math
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from isacsim.base.checks import Coordinates
from isacsim.base.errors import InputError, missing_extra
from isacsim.scene.motion import Floats

_OLDEST_LLVM = 16


@dataclass(frozen=True)
class Paths:
    """To one receiver: the complex gains [paths], and unit vectors [paths, 3] from each end along each path."""

    gains: np.ndarray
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


def shipped_scenes() -> dict[str, Path]:
    """Sionna's own scene files by name, found without importing it."""
    spec = importlib.util.find_spec("sionna")
    folders = [Path(root, "rt", "scenes") for root in (spec and spec.submodule_search_locations) or ()]
    found = {path.stem: path for folder in folders for path in sorted(folder.glob("*/*.xml"))}
    if not found:
        raise missing_extra("RayTraced", "raytrace")
    return found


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
    try:
        world = rt.load_scene(scene and str(shipped_scenes().get(scene, scene)))
        world.frequency = carrier_hz
    except Exception as error:
        raise InputError(f"Sionna cannot use the scene {scene} at {carrier_hz:g} Hz: {error}") from error
    world.tx_array = world.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    return world


def _directions(zenith: Floats, azimuth: Floats) -> Floats:
    return np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], -1)


@functools.lru_cache(maxsize=4096)
def trace(tracing: Tracing, source: Coordinates, receivers: tuple[Coordinates, ...]) -> list[Paths]:
    """One moment at a time, so that a frame does not depend on its chunk; trials and standing links share the work."""
    rt, world = sionna(), _world(tracing.scene, tracing.digest, tracing.carrier_hz)
    for name in [*world.transmitters, *world.receivers]:
        world.remove(name)
    world.add(rt.Transmitter("isacsim-source", list(source)))
    for index, (x, y, z) in enumerate(receivers):
        # Vertical polarisation has no direction along the vertical, where Sionna's sign would be arbitrary.
        aside = 1e-5 * abs(z - source[2]) + 2e-7 * abs(x)
        x += 2 * aside * (math.hypot(x - source[0], y - source[1]) < aside)
        world.add(rt.Receiver(f"isacsim-{index}", [x, y, z]))
    options = {name: getattr(tracing, name) for name in ("max_depth", "refraction", "diffraction")}
    paths = rt.PathSolver(deterministic=True)(world, samples_per_src=tracing.rays, **options)
    real, imag, valid, delay, *angles = (
        x.numpy().astype(float).reshape(len(receivers), -1)
        for x in (*paths.a, paths.valid, paths.tau, paths.theta_t, paths.phi_t, paths.theta_r, paths.phi_r)
    )
    gains = (real + 1j * imag) * np.exp(-2j * math.pi * (tracing.carrier_hz * delay % 1))
    leaving, arriving = _directions(*angles[:2]), _directions(*angles[2:])
    kept = (
        [path for path in np.lexsort((angles[1][row], delay[row])) if valid[row, path]] for row in range(len(gains))
    )
    return [Paths(gains[row, own], leaving[row, own], arriving[row, own]) for row, own in enumerate(kept)]
