"""What to simulate: a scene, the deployments to compare in it, and for how long."""

import math
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from isacsim import checks, limits
from isacsim.channel.channels import Channels
from isacsim.channel.knowledge import Knowledge
from isacsim.channel.tr38901 import outside_range
from isacsim.control.alternating import Alternating
from isacsim.control.controller import BuiltInController, Controller
from isacsim.control.objectives import Objective, WeightedSNRdB
from isacsim.errors import InputError, IsacsimError, ValidityWarning
from isacsim.metrics.sensing import Detector
from isacsim.scene.geometry import Hop, check_apart, hops, near_field_notice
from isacsim.scene.nodes import BDRIS
from isacsim.scene.propagation import TR38901, Rayleigh
from isacsim.scene.scene import Scene
from isacsim.surface.architectures import Architecture, Diagonal, FullyConnected
from isacsim.units import dbm_to_w

_FRAMES_AT_ONCE = 4096
# `Scenario` puts a number in its place.
_UNSET: Any = None


def _check_controller(name: str, controller: object) -> None:
    if isinstance(controller, type):
        raise InputError(f"{name} is the class {controller.__name__}: call it, as in {controller.__name__}().")
    if not callable(controller):
        raise InputError(f"{name} must be callable, such as Alternating(), not {controller!r}.")


@dataclass(frozen=True)
class Deployment:
    """A surface and its controller. Whatever is left out is the scenario's.

    Args:
        controller: Any callable (channels, architecture, objective, previous=None) that returns a Configuration.
        ris: Another surface in place of the scene's.
        architecture: Another architecture for that surface.
        knowledge: What its controller knows of the channels.
    """

    controller: Controller | None = None
    ris: BDRIS | None = None
    architecture: Architecture | None = None
    knowledge: Knowledge | None = None

    def __post_init__(self) -> None:
        if self.knowledge is not None:
            checks.instance("Deployment knowledge", self.knowledge, Knowledge, "Knowledge(nmse_db=-20)")
        if self.controller is not None:
            _check_controller("Deployment controller", self.controller)
        if self.ris is not None:
            checks.instance("Deployment ris", self.ris, BDRIS, "BDRIS(...)")
        if self.architecture is not None:
            checks.instance("Deployment architecture", self.architecture, Architecture, "Diagonal()")


@dataclass(frozen=True)
class Setup:
    """A deployment with every default filled in.

    Attributes:
        site: The surface whose channels it sees. Its architecture is left out, so that deployments share channels.
            It is None for the user's own channels.
        elements: Zero for no surface.
    """

    name: str
    site: BDRIS | None
    elements: int
    architecture: Architecture
    controller: Controller
    knowledge: Knowledge


@dataclass(frozen=True)
class Scenario:
    """Deployments compared on the same random draws of one scene.

    Args:
        scene: Where it all happens; or `Channels`, whose batch is [trials, frames], or a list of realisations that
            fills one trial after another.
        deployments: By name: None for no surface, an architecture, or a `Deployment`. The default is no RIS, a
            D-RIS, and the scene's own surface.
        objective: What the controllers maximise.
        frames: Designs in each trial, `frame_s` apart. By default 60; for a list of realisations, 1.
        trials: Independent random draws. By default 4; for `Channels`, as many as they fill.
        seed: Together with a trial's number, it fixes that trial's draw.
        controller: For each deployment that names none, those with no surface included.
        knowledge: Likewise: what the controllers know of the channels.
        detector: Sets the detection probability and the Cramer-Rao bound.
        outage_bps_hz: A user below this rate is in outage.
    """

    scene: Scene | Channels
    deployments: Mapping[str, Deployment | Architecture | None] | None = None
    objective: Objective = field(default_factory=WeightedSNRdB)
    frames: int = _UNSET
    frame_s: float = 0.1
    trials: int = _UNSET
    seed: int = 0
    _: KW_ONLY
    controller: Controller = field(default_factory=Alternating)
    knowledge: Knowledge = field(default_factory=Knowledge)
    detector: Detector = field(default_factory=Detector)
    outage_bps_hz: float = 1.0
    # The trial and frame at which `scene` begins, where it is an excerpt of the user's channels.
    _origin: tuple[int, int] = field(default=(0, 0), init=False, repr=False)

    def __post_init__(self) -> None:
        checks.instance("Scenario scene", self.scene, (Scene, Channels), "Scene(...) or Channels(...)")
        checks.instance("Scenario objective", self.objective, Objective, "WeightedSNRdB(beta=0.5)")
        _check_controller("Scenario controller", self.controller)
        checks.instance("Scenario knowledge", self.knowledge, Knowledge, "Knowledge(nmse_db=-20)")
        checks.instance("Scenario detector", self.detector, Detector, "Detector(false_alarm=1e-6)")
        checks.store(
            self,
            outage_bps_hz=checks.positive("outage_bps_hz", self.outage_bps_hz),
            frame_s=checks.positive("frame_s", self.frame_s, 1e6),
            seed=checks.count("seed", self.seed, 2**63 - 1, low=0),
        )
        checks.store(self, **_extent(self))
        if self.deployments is not None:
            checks.store(self, deployments=_checked_deployments(self.deployments))
        check_result_size(self)
        for setup in setups(self):
            try:
                _check_setup(self, setup)
            except IsacsimError as error:
                raise InputError(f"Deployment {setup.name!r}: {error}") from error
        for _, scene_hops in _all_hops(self):
            check_apart(scene_hops, scene_hops["dfbs_ris"].scene.wavelength)


def _extent(scenario: Scenario) -> dict[str, int]:
    """The checked numbers of trials and frames, with the defaults that suit the scene."""
    named = {"trials": limits.TRIALS, "frames": limits.FRAMES}
    given = {
        n: checks.count(n, getattr(scenario, n), most) for n, most in named.items() if getattr(scenario, n) is not None
    }
    if isinstance(scenario.scene, Scene):
        return {"trials": 4, "frames": 60} | given
    batch = tuple(scenario.scene.batch_shape)
    if len(batch) > 2:
        raise InputError(f"The channels have the batch shape {batch}: give [realisations] or [trials, frames].")
    frames = given.get("frames", batch[1] if len(batch) == 2 else 1)
    room = batch[0] * (frames <= batch[1]) if len(batch) == 2 else math.prod(batch) // frames
    trials = given.get("trials", max(room, 1))
    if trials > room:
        held = " x ".join(map(str, batch or (1,)))
        raise InputError(
            f"{trials} trials of {frames} frames need more than the channels' {held} realisations: ask for fewer."
        )
    return {"trials": checks.count("trials", trials, limits.TRIALS), "frames": frames}


def _checked_deployments(deployments: object) -> dict[str, Deployment | Architecture | None]:
    named: Mapping = checks.instance("Scenario deployments", deployments, Mapping, '{"D-RIS": Diagonal()}')
    checks.count("The number of deployments", len(named), limits.DEPLOYMENTS)
    for name, deployment in named.items():
        if not isinstance(name, str) or not name.strip() or any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
            raise InputError(f"A deployment's name must be one line of text, not {name!r}.")
        if deployment is not None:
            example = "None, Diagonal() or Deployment(...)"
            checks.instance(f"Deployment {name!r}", deployment, (Deployment, Architecture), example)
    return dict(named)


def setups(scenario: Scenario) -> list[Setup]:
    """The scenario's deployments, in order."""
    scene, deployments = scenario.scene, scenario.deployments
    own = scene.ris if isinstance(scene, Scene) else None
    if deployments is None:
        deployments = {"no RIS": None, "D-RIS": Diagonal()}
        if own is None or own.architecture != Diagonal():
            deployments["BD-RIS"] = Deployment()
    found = []
    for name, given in deployments.items():
        deployment = given if isinstance(given, Deployment) else Deployment(architecture=given or Diagonal())
        if deployment.ris and own is None:
            raise InputError(f"Deployment {name!r}: ris= needs a Scene, since Channels are those of one surface.")
        ris = deployment.ris or own
        elements = scene.elements if isinstance(scene, Channels) else (ris or scene.ris).elements
        found.append(
            Setup(
                name,
                ris and replace(ris, architecture=Diagonal()),
                0 if given is None else elements,
                deployment.architecture or (ris.architecture if ris else FullyConnected()),
                scenario.controller if deployment.controller is None else deployment.controller,
                deployment.knowledge or scenario.knowledge,
            )
        )
    return found


def node_counts(scenario: Scenario) -> tuple[int, int, int]:
    """Antennas, users and targets."""
    scene = scenario.scene
    if isinstance(scene, Channels):
        return scene.antennas, scene.users, scene.targets
    return math.prod(scene.dfbs.shape), len(scene.users.positions), len(scene.targets)


def check_result_size(scenario: Scenario, points: int = 1) -> None:
    """Refuse a result too large to hold, for a sweep of this many such scenarios."""
    what = "points x " * (points > 1) + "deployments x trials x frames"
    designs = points * len(setups(scenario)) * scenario.trials * scenario.frames
    limits.at_most(what, designs, limits.RESULTS)
    limits.at_most(f"{what} x (users + targets)", designs * sum(node_counts(scenario)[1:]), limits.NODE_RESULTS)


def _check_setup(scenario: Scenario, setup: Setup) -> None:
    scene, controller = scenario.scene, setup.controller
    antennas, users, targets = node_counts(scenario)
    limits.frame_fits(setup.elements, antennas, users, targets)
    if isinstance(scene, Channels) and setup.knowledge.target_error_m:
        raise InputError("target_error_m needs a Scene, since Channels hold no positions.")
    if isinstance(scene, Scene) and setup.site and getattr(scene.propagation, "correlated", False):
        what = "Correlated scattering needs a dense matrix, and the number of elements"
        limits.at_most(what, setup.site.elements, limits.CORRELATED_ELEMENTS, "use correlated=False")
    setup.architecture.group_size(setup.elements)
    if isinstance(controller, BuiltInController):
        controller._check(setup.architecture, scenario.objective, setup.elements)
        power_w = scene.power_w if isinstance(scene, Channels) else dbm_to_w(scene.dfbs.power_dbm)
        fixed = controller._fixed_precoder(antennas, power_w)
        if fixed is not None and fixed.ndim > 2:
            raise InputError(f"A scenario's fixed precoder must be [antennas, streams], not {tuple(fixed.shape)}.")


def _all_hops(scenario: Scenario) -> Iterator[tuple[BDRIS, dict[str, Hop]]]:
    """The hops of every site, over all frames and the delay before them, a block at a time."""
    if isinstance(scenario.scene, Channels):
        return
    all_setups = setups(scenario)
    earliest = -max(setup.knowledge.delay_frames for setup in all_setups)
    for site in dict.fromkeys(setup.site for setup in all_setups if setup.site):
        for first in range(earliest, scenario.frames, _FRAMES_AT_ONCE):
            frames = np.arange(first, min(first + _FRAMES_AT_ONCE, scenario.frames), dtype=np.float64)
            yield site, hops(scenario.scene, site, frames * scenario.frame_s)


def _notices(scenario: Scenario) -> Iterator[tuple[str, str | None]]:
    """A kind of cause, and a warning if the scenario has it."""
    used = {setup.site for setup in setups(scenario) if setup.elements}
    for site, scene_hops in _all_hops(scenario):
        model, wavelength = scene_hops["dfbs_ris"].scene.propagation, scene_hops["dfbs_ris"].scene.wavelength
        if site in used and not isinstance(model, Rayleigh) and not getattr(model, "spherical", False):
            yield "near field", near_field_notice(scene_hops, wavelength)
        if isinstance(model, TR38901):
            relevant = scene_hops if site in used else {"dfbs_users": scene_hops["dfbs_users"]}
            yield "range", next(outside_range(relevant, model), None)


def warn_of_validity(scenarios: Iterable[Scenario]) -> None:
    """Warn where a model is known to be inaccurate, once for each kind of cause."""
    notices: dict[str, str] = {}
    for scenario in scenarios:
        notices = {kind: notice for kind, notice in _notices(scenario) if notice} | notices
    for notice in notices.values():
        warnings.warn(notice, ValidityWarning, stacklevel=3)
