"""What a result records about its scenario, so that it can be understood and drawn again without it."""

import dataclasses
import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import numpy as np
import torch

from isacsim.channel.raytrace import hidden
from isacsim.engine.scenario import Scenario, setups
from isacsim.scene.blockers import corners
from isacsim.scene.geometry import Hop, hops
from isacsim.scene.propagation import RayTraced
from isacsim.scene.scene import Scene
from isacsim.surface.architectures import Diagonal
from isacsim.version import __version__

_MAP_TIMES = 200


def describe(value: Any) -> str:
    """A setting as one line of text, which holds no memory address."""
    if isinstance(value, torch.Tensor | np.ndarray):
        return f"<{' x '.join(map(str, value.shape))} array>"
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        in_order = sorted(dataclasses.fields(value), key=lambda f: f.kw_only is True)
        fields = (f"{f.name}={describe(getattr(value, f.name))}" for f in in_order if f.repr)
        return f"{type(value).__name__}({', '.join(fields)})"
    if isinstance(value, tuple | list):
        return f"({', '.join(map(describe, value))})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {describe(item)}" for key, item in value.items()) + "}"
    if isinstance(value, float):
        return f"{value:.12g}"
    return getattr(value, "__qualname__", type(value).__name__) if callable(value) else repr(value)


def settings(scenario: Scenario) -> dict[str, str]:
    """Every setting of a scenario, by name."""
    scene = scenario.scene
    found = {field.name: describe(getattr(scene, field.name)) for field in dataclasses.fields(scene)}
    own = ("objective", "frames", "frame_s", "trials", "seed", "knowledge", "detector", "outage_bps_hz")
    found |= {name: describe(getattr(scenario, name)) for name in own}
    for setup in setups(scenario):
        parts = [describe(setup.architecture) if setup.elements else "no surface", describe(setup.controller)]
        if (
            isinstance(scene, Scene)
            and setup.site
            and setup.site != dataclasses.replace(scene.ris, architecture=Diagonal())
        ):
            parts.append(describe(dataclasses.replace(setup.site, architecture=setup.architecture)))
        if setup.knowledge != scenario.knowledge:
            parts.append(describe(setup.knowledge))
        found[f"deployment {setup.name}"] = "; ".join(parts)
    return found


def baseline(scenario: Scenario) -> str:
    """The deployment that gains are measured from: "D-RIS", else the first continuous diagonal one, else none."""
    diagonal = [s.name for s in setups(scenario) if s.elements and s.architecture == Diagonal()]
    return "D-RIS" if any(s.name == "D-RIS" for s in setups(scenario)) else next(iter(diagonal), "")


def versions() -> dict[str, str]:
    """Of isacsim, Python and the libraries that shape the numbers."""
    libraries = {name: metadata.version(name) for name in ("torch", "numpy", "scipy", "xarray")}
    return {"isacsim": __version__, "python": platform.python_version(), **libraries}


def layout(scenario: Scenario) -> dict[str, Any]:
    """The scene from above, as plain lists: tracks, blockers, surfaces, and when each link is blocked."""
    scene = scenario.scene
    if not isinstance(scene, Scene):
        return {}
    frames = np.linspace(0, scenario.frames - 1, min(scenario.frames, _MAP_TIMES)).round()
    times_s = frames * scenario.frame_s
    sites = list(dict.fromkeys(setup.site for setup in setups(scenario) if setup.elements and setup.site))
    all_hops = [hops(scene, site, times_s) for site in sites or [scene.ris]]

    def ground(positions: np.ndarray) -> list:
        return positions[..., :2].swapaxes(0, 1).round(4).tolist()

    def blocked(hop: Hop) -> list:
        model = scene.propagation
        return (
            (hidden(hop, model) if isinstance(model, RayTraced) else hop.blockage_db > 0) | (hop.cosine == 0)
        ).T.tolist()

    users, targets = all_hops[0]["dfbs_users"], all_hops[0]["dfbs_targets"]
    return {
        "times_s": times_s.tolist(),
        "dfbs": ground(users.near.track.positions)[0],
        "users": {"tracks": ground(users.far.track.positions), "blocked": blocked(users)},
        "targets": {"tracks": ground(targets.far.track.positions), "blocked": blocked(targets)},
        "blockers": [[ground(corner)[0] for corner in corners(b, times_s)] for b in scene.blockers],
        "surfaces": [
            {
                "track": ground(site["dfbs_ris"].far.track.positions)[0],
                "normal": site["dfbs_ris"].far.panel.normal[:2].tolist() if site["dfbs_ris"].far.panel else None,
                "blocked": {name: blocked(site[name]) for name in ("dfbs_ris", "ris_users", "ris_targets")},
            }
            for site in all_hops[: len(sites)]
        ],
    }
