"""What to simulate: a scene, the deployments to compare in it, and for how long."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import torch

from isacsim.base import checks, limits
from isacsim.base.errors import InputError, IsacsimError
from isacsim.channel.angles import counted_angles
from isacsim.channel.channels import Channels
from isacsim.channel.draws import Draws
from isacsim.channel.knowledge import Knowledge
from isacsim.control.alternating.controller import Alternating
from isacsim.control.baselines import Baseline, Extent, RandomSurface
from isacsim.control.controller import Controller
from isacsim.control.hardware import check_angles, check_for_amplifiers
from isacsim.control.objectives.objective import Objective
from isacsim.control.objectives.weighted_snr import WeightedSNRdB
from isacsim.engine.deployments import Deployment, Setup, check_controller, checked_deployments, resolve
from isacsim.engine.own_metrics import check_metric, checked_metrics
from isacsim.engine.pilots import check_pilots
from isacsim.engine.radar_checks import check_tracker
from isacsim.engine.recorded_source import RecordedSource
from isacsim.engine.scene_source import SceneSource
from isacsim.engine.silence import obstacle
from isacsim.engine.sources import ChannelSource
from isacsim.engine.variables import POWER, RESERVED_NAMES, Silence
from isacsim.metrics.functions import Function, Sizes
from isacsim.metrics.sensing import Detector
from isacsim.scene.ends import lies_on
from isacsim.scene.nodes import Site
from isacsim.scene.scene import Scene
from isacsim.surface.power_model import PowerModel

# `Scenario` puts a number in its place.
_UNSET: Any = None


@dataclass(frozen=True)
class Scenario:
    """An experiment: some deployments, which are compared on the same random draws of one scene.

    Args:
        scene: Where it all happens; or `Channels`, whose batch is [trials, frames], or a list of realisations that
            fills one trial after another.
        deployments: By name: None for no surface, an architecture, a `BDRIS`, a list of those for several surfaces,
            or a `Deployment`. The default is no RIS, a D-RIS, and the scene's own surface.
        objective: What the controllers maximise.
        frames: Designs in each trial, `frame_s` apart. By default 60; for a list of realisations, 1.
        trials: Independent random draws. By default 4; for `Channels`, as many as they fill.
        seed: Together with a trial's number, it fixes that trial's draw.
        controller: For each deployment that names none, those with no surface included.
        knowledge: Likewise: what the controllers know of the channels.
        detector: Sets the detection probability and the Cramer-Rao bound.
        outage_bps_hz: A user below this rate is in outage.
        metrics: By name, functions of an `Outcome` that return [...]. Each is recorded, tabled and drawn.
        power: With one, each deployment's total power and energy efficiency are recorded.

    Examples:
        >>> from isacsim import BDRIS, DFBS, Diagonal, Scenario, Scene, SumRate, Users
        >>> ris = BDRIS(position=(15, 15, 5), shape=(4, 4), look_at=(15, 0, 5))
        >>> scene = Scene(3.5e9, DFBS((0, 0, 8)), ris, Users([(25, 2, 1.5)]))
        >>> scenario = Scenario(scene, {"no RIS": None, "D-RIS": Diagonal()}, SumRate(), frames=10, trials=8)
    """

    scene: Scene | Channels
    deployments: Mapping[str, Any] | None = None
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
    metrics: Mapping[str, Function] = field(default_factory=dict)
    power: PowerModel | None = None

    def __post_init__(self) -> None:
        checks.instance("Scenario scene", self.scene, (Scene, Channels), "Scene(...) or Channels(...)")
        checks.instance("Scenario objective", self.objective, Objective, "WeightedSNRdB(beta=0.5)")
        check_controller("Scenario controller", self.controller)
        checks.instance("Scenario knowledge", self.knowledge, Knowledge, "Knowledge(nmse_db=-20)")
        checks.instance("Scenario detector", self.detector, Detector, "Detector(false_alarm=1e-6)")
        checks.store(
            self,
            outage_bps_hz=checks.positive("outage_bps_hz", self.outage_bps_hz),
            frame_s=checks.positive("frame_s", self.frame_s, 1e6),
            seed=checks.count("seed", self.seed, 2**63 - 1, low=0),
        )
        given = {
            name: checks.count(name, getattr(self, name), most)
            for name, most in (("trials", limits.TRIALS), ("frames", limits.FRAMES))
            if getattr(self, name) is not None
        }
        checks.store(self, **source_of(self).extent(given))
        if self.deployments is not None:
            checks.store(self, deployments=checked_deployments(self.deployments))
        if self.power is not None:
            checks.instance("Scenario power", self.power, PowerModel, "PowerModel(total_w=10)")
        if self.detector.swerling and isinstance(self.scene, Scene) and any(each.kind for each in self.scene.targets):
            raise InputError(
                "A Target with a kind fluctuates by itself, so its Detector cannot be Swerling 1: use swerling=0."
            )
        checks.store(self, metrics=checked_metrics(self.metrics, reserved_names(self)), _obstacles={})
        check_result_size(self)
        for setup in setups(self):
            try:
                _check_setup(self, setup)
            except IsacsimError as error:
                raise InputError(f"Deployment {setup.name!r}: {error}") from error
        layout, is_wideband = source_of(self).layout, source_of(self).offsets_hz is not None
        for name, function in self.metrics.items():
            check_metric(name, function, Sizes.of(layout, self.objective.columns(layout.user_rows) or 1, is_wideband))
        _check_same_angles(self)
        source_of(self).check_motion(sites(self), frames_sampled(self))
        each = {
            setup.name: obstacle(source_of(self), setup, self.power, Draws(self.seed, range(self.trials)))
            for setup in setups(self)
        }
        checks.store(self, _obstacles={name: text for name, text in each.items() if text})


def reserved_names(scenario: Scenario) -> frozenset[str]:
    """Those that its result uses, and that no metric or swept parameter can have."""
    return RESERVED_NAMES.union(POWER if scenario.power else ())


def refuse_silence(scenario: Scenario) -> None:
    """Raise an error for a deployment that cannot run. Only a sweep goes on without it."""
    for name, text in vars(scenario)["_obstacles"].items():
        raise InputError(f"Deployment {name!r}: {text}")


def source_of(scenario: Scenario, origin: tuple[int, int] = (0, 0)) -> ChannelSource:
    """Where its channels come from. `origin` is the first trial and frame of channels that are an excerpt."""
    if isinstance(scenario.scene, Channels):
        return RecordedSource(scenario.scene, scenario.frames, origin)
    return SceneSource(scenario.scene, scenario.frame_s, scenario.seed, scenario.objective.needs_angles)


def setups(scenario: Scenario) -> list[Setup]:
    """The scenario's deployments, in order."""
    found = resolve(scenario.deployments, source_of(scenario), scenario.controller, scenario.knowledge, scenario.power)
    obstacles = vars(scenario)["_obstacles"]
    return [replace(s, silence=s.silence or Silence.OSCILLATION) if s.name in obstacles else s for s in found]


def setup_of(scenario: Scenario, deployment: object) -> Setup:
    """One of the scenario's deployments by its name, or another in its scene. None is the scene's own surface."""
    checks.instance("scenario", scenario, Scenario, "Scenario(scene)")
    if isinstance(deployment, str):
        named = {setup.name: setup for setup in setups(scenario)}
        setup = named.get(deployment) or named[checks.option("deployment", deployment, named)]
        if setup.silence:
            refuse_silence(scenario)
        return setup
    (setup,) = resolve(
        checked_deployments({"given": deployment or Deployment()}),
        source_of(scenario),
        scenario.controller,
        scenario.knowledge,
        scenario.power,
    )
    source_of(scenario).check(setup.site, setup.knowledge)
    source_of(scenario).check_motion(filter(None, [setup.site]), range(-setup.knowledge.delay_frames, scenario.frames))
    setup.surface.check_fits(setup.architecture)
    check_angles(scenario.objective, setup.architecture, setup.surface, source_of(scenario).has_angles)
    check_pilots(source_of(scenario), setup)
    if text := obstacle(source_of(scenario), setup, scenario.power, Draws(scenario.seed, range(scenario.trials))):
        raise InputError(text)
    return setup


def sites(scenario: Scenario) -> dict[Site, bool]:
    """Each site whose channels are sampled, and whether a deployment uses more of those than the direct links."""
    all_setups = setups(scenario)
    return {s.site: any(o.elements for o in all_setups if o.site == s.site) for s in all_setups if s.site}


def frames_sampled(scenario: Scenario) -> range:
    """Its frames, and those before them that a late estimate comes from."""
    return range(-max(setup.knowledge.delay_frames for setup in setups(scenario)), scenario.frames)


def most_nodes(scenarios: Sequence[Scenario]) -> tuple[int, int]:
    """The most users, and the most targets, at any point of a sweep."""
    layouts = [source_of(scenario).layout for scenario in scenarios]
    return max(each.users for each in layouts), max(each.targets for each in layouts)


def check_result_size(scenario: Scenario, points: int = 1) -> None:
    """Refuse a result too large to hold, for a sweep of this many such scenarios."""
    what = "points x " * (points > 1) + "deployments x trials x frames"
    designs = points * len(setups(scenario)) * scenario.trials * scenario.frames
    limits.at_most(what, designs, limits.RESULTS)
    layout = source_of(scenario).layout
    each = layout.users + layout.targets + len(scenario.metrics)
    limits.at_most(
        f"{what} x (users + targets{' + metrics' * bool(scenario.metrics)})", designs * each, limits.NODE_RESULTS
    )


def _check_same_angles(scenario: Scenario) -> None:
    """Refuse deployments whose bounds on the angles would not be of the same kind."""
    if not (scenario.objective.needs_angles and isinstance(scene := scenario.scene, Scene)):
        return
    surfaces = [ris for ris, *_ in sites(scenario)]
    if len({counted_angles(ris.shape) for ris in surfaces}) > 1:
        raise InputError(
            "AngleCRB counts one angle on a line of elements, and two on a plane, so it cannot compare those: give "
            "the scene and every deployment a surface of one such shape."
        )
    if scene.receiver and len({lies_on(scene.receiver, ris, scene.wavelength) for ris in surfaces}) > 1:
        raise InputError(
            "AngleCRB takes angles from the Receiver only where that lies on the surface, which it does in just some "
            "deployments: give each site its own scene, with its own Receiver."
        )


def _check_setup(scenario: Scenario, setup: Setup) -> None:
    source = source_of(scenario)
    layout = source.layout
    limits.frame_fits(setup.elements, layout.columns, layout.user_rows, layout.targets)
    source.check(setup.site, setup.knowledge)
    setup.surface.check_fits(setup.architecture)
    check_angles(scenario.objective, setup.architecture, setup.surface, source.has_angles)
    check_tracker(source.scene, setup, scenario.frame_s, scenario.objective)
    check_pilots(source, setup)
    if isinstance(setup.controller, Baseline):
        is_wideband = setup.surface.is_wideband
        sizes = Sizes.of(layout, scenario.objective.columns(layout.user_rows), is_wideband)
        extent = Extent(scenario.trials, scenario.frames, sizes, source.subcarriers, setup.power_w)
        setup.controller.check(*setup.believed, scenario.objective, extent)
    if controller := setup.built_in:
        architecture, surface = setup.believed
        controller.check(architecture, scenario.objective, surface)
        counts = layout.antennas, layout.users, layout.targets
        controller.check_nodes(
            scenario.objective, counts, surface.is_wideband, torch.device("cpu"), layout.user_antennas, layout.receivers
        )
        fixed = controller.fixed_precoder(layout.antennas, setup.power_w)
        if fixed is not None and fixed.ndim > 2:
            raise InputError(f"A scenario's fixed precoder must be [antennas, streams], not {tuple(fixed.shape)}.")
    if setup.is_active and (setup.built_in or isinstance(setup.controller, RandomSurface)):
        check_for_amplifiers(scenario.objective, layout, setup.surface.is_wideband, torch.device("cpu"))
