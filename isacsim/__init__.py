"""A system-level simulator of integrated sensing and communications with reconfigurable surfaces.

The names in `__all__` are the public interface; submodules are not. Each loads on first use, so that the command
line starts without torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from isacsim.channel.channels import Channels
    from isacsim.channel.knowledge import Knowledge
    from isacsim.channel.reading import read_channels
    from isacsim.control.alternating import Alternating
    from isacsim.control.objectives import SumRate, WeightedSNR, WeightedSNRdB
    from isacsim.control.penalty import PenaltyAlternating
    from isacsim.engine.export import export
    from isacsim.engine.frames import Frame, iterate
    from isacsim.engine.maps import beam_pattern, coverage
    from isacsim.engine.scenario import Deployment, Scenario
    from isacsim.engine.simulate import simulate
    from isacsim.errors import ControllerError, InputError, IsacsimError, OutputError, ValidityWarning, WorkerError
    from isacsim.metrics.configuration import Configuration, Stop
    from isacsim.metrics.links import snr
    from isacsim.metrics.rates import sinr
    from isacsim.metrics.sensing import Detector
    from isacsim.metrics.signals import received_signals
    from isacsim.report.store import load
    from isacsim.scene.blockers import Blocker
    from isacsim.scene.motion import Waypoints
    from isacsim.scene.nodes import BDRIS, DFBS, Target, Users
    from isacsim.scene.propagation import TR38901, FreeSpace, Rayleigh, RayTraced, Rician
    from isacsim.scene.scene import Scene
    from isacsim.surface.architectures import (
        BandConnected,
        Diagonal,
        EntryPhases,
        FullyConnected,
        GroupConnected,
        TreeConnected,
    )
    from isacsim.version import __version__

__all__ = [
    "BDRIS",
    "DFBS",
    "TR38901",
    "Alternating",
    "BandConnected",
    "Blocker",
    "Channels",
    "Configuration",
    "ControllerError",
    "Deployment",
    "Detector",
    "Diagonal",
    "EntryPhases",
    "Frame",
    "FreeSpace",
    "FullyConnected",
    "GroupConnected",
    "InputError",
    "IsacsimError",
    "Knowledge",
    "OutputError",
    "PenaltyAlternating",
    "RayTraced",
    "Rayleigh",
    "Rician",
    "Scenario",
    "Scene",
    "Stop",
    "SumRate",
    "Target",
    "TreeConnected",
    "Users",
    "ValidityWarning",
    "Waypoints",
    "WeightedSNR",
    "WeightedSNRdB",
    "WorkerError",
    "__version__",
    "beam_pattern",
    "coverage",
    "export",
    "iterate",
    "load",
    "read_channels",
    "received_signals",
    "simulate",
    "sinr",
    "snr",
]

_HOMES = {
    "channel.channels": "Channels",
    "channel.knowledge": "Knowledge",
    "channel.reading": "read_channels",
    "control.alternating": "Alternating",
    "control.objectives": "SumRate WeightedSNR WeightedSNRdB",
    "control.penalty": "PenaltyAlternating",
    "engine.export": "export",
    "engine.frames": "Frame iterate",
    "engine.maps": "beam_pattern coverage",
    "engine.scenario": "Deployment Scenario",
    "engine.simulate": "simulate",
    "errors": "ControllerError InputError IsacsimError OutputError ValidityWarning WorkerError",
    "metrics.configuration": "Configuration Stop",
    "metrics.links": "snr",
    "metrics.rates": "sinr",
    "metrics.sensing": "Detector",
    "metrics.signals": "received_signals",
    "report.store": "load",
    "scene.blockers": "Blocker",
    "scene.motion": "Waypoints",
    "scene.nodes": "BDRIS DFBS Target Users",
    "scene.propagation": "FreeSpace RayTraced Rayleigh Rician TR38901",
    "scene.scene": "Scene",
    "surface.architectures": "BandConnected Diagonal EntryPhases FullyConnected GroupConnected TreeConnected",
    "version": "__version__",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(importlib.import_module(f"isacsim.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'isacsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
