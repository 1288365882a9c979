"""What a result records about its scenario, so that it can be understood and drawn again without it."""

import dataclasses
import platform
from collections.abc import Mapping, Sequence
from importlib import metadata
from typing import Any

import numpy as np
import torch

from isacsim.base.version import __version__
from isacsim.channel.knowledge import Knowledge
from isacsim.control.kernels.availability import is_expected
from isacsim.engine.deployments import bare
from isacsim.engine.scenario import Scenario, setups, source_of
from isacsim.surface.architectures import Diagonal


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
    scene, own_site = scenario.scene, bare(source_of(scenario).site)
    found = {field.name: describe(getattr(scene, field.name)) for field in dataclasses.fields(scene)}
    own: tuple[str, ...] = (
        "objective",
        "frames",
        "frame_s",
        "trials",
        "seed",
        "knowledge",
        "detector",
        "outage_bps_hz",
    )
    own += ("power",) * bool(scenario.power)
    found |= {name: describe(getattr(scenario, name)) for name in own}
    found |= {f"metric {name}": describe(function) for name, function in scenario.metrics.items()}
    for setup in setups(scenario):
        each = [architecture for architecture, _ in setup.architecture.each(setup.elements)]
        parts = [", ".join(map(describe, each)) if setup.elements else "no surface", describe(setup.controller)]
        if setup.site and setup.elements and setup.site != own_site:
            parts += [describe(dataclasses.replace(x, architecture=a)) for x, a in zip(setup.site, each, strict=True)]
        if setup.knowledge != scenario.knowledge:
            parts.append(describe(setup.knowledge))
        found[f"deployment {setup.name}"] = "; ".join(parts)
    return found


def baseline(scenario: Scenario) -> str:
    """The deployment that gains are measured from: "D-RIS", else the first continuous diagonal one, else none."""
    diagonal = [
        setup.name
        for setup in setups(scenario)
        if setup.elements and all(each.ideal == Diagonal() for each, _ in setup.architecture.each(setup.elements))
    ]
    return "D-RIS" if any(s.name == "D-RIS" for s in setups(scenario)) else next(iter(diagonal), "")


def objective_in_words(scenarios: Sequence[Scenario]) -> str:
    """Of the points of a sweep."""
    first, *others = dict.fromkeys(scenario.objective.in_words for scenario in scenarios)
    return "each point's own objective" if others else first


def knowledge_groups(scenarios: Sequence[Scenario]) -> dict[str, int]:
    """A number for each deployment, which it shares with those that have the same knowledge at every point."""
    numbers: dict[tuple[Knowledge, ...], int] = {}
    return {
        points[0].name: numbers.setdefault(tuple(setup.knowledge for setup in points), len(numbers))
        for points in zip(*map(setups, scenarios), strict=True)
    }


def versions() -> dict[str, str]:
    """Of isacsim, Python and the libraries that shape the numbers."""
    libraries = {name: metadata.version(name) for name in ("torch", "numpy", "scipy", "xarray")}
    kernels = {"numba": metadata.version("numba")} if is_expected() else {}
    return {"isacsim": __version__, "python": platform.python_version(), **libraries, **kernels}
