"""Warnings about a scenario whose numbers would be plausible, and yet not what was meant."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from isacsim.base.errors import Notice
from isacsim.base.tracebacks import warn_user
from isacsim.channel.doubts import TOO_MUCH_GAIN, occupied_hz
from isacsim.channel.knowledge import Knowledge, estimate_notice
from isacsim.control.baselines import Baseline
from isacsim.engine.deployments import Setup
from isacsim.engine.radar_checks import ambiguities
from isacsim.engine.scenario import Scenario, frames_sampled, setups, sites, source_of
from isacsim.engine.sources import ChannelSource
from isacsim.scene.slips import amplifier_slips, power_slip, turning_dfbs, turning_users
from isacsim.surface.cells import Amplifier
from isacsim.surface.varactor import Varactor


class Notices:
    """The warnings of a run: one of each kind, given as soon as it is known.

    Attributes:
        texts: By kind.
    """

    def __init__(self, scenarios: Sequence[Scenario]) -> None:
        self.texts: dict[str, str] = {}
        for scenario in scenarios:
            self._add(source_of(scenario).notices(sites(scenario), scenario.trials, frames_sampled(scenario)))
            for setup in setups(scenario):
                self._add(estimate_notice(setup.knowledge))
                self._add(_knowledge_notices(setup))
                self._add(_unused_components(scenario, setup))
                if scene := source_of(scenario).scene:
                    self._add(ambiguities(scene, setup, scenario.frames, scenario.frame_s))
                self._add(_component_notices(source_of(scenario), setup))
        scenes = [scene for scenario in scenarios if (scene := source_of(scenario).scene)]
        self._add([*turning_dfbs(scenes), *turning_users(scenes), *_unused_power(scenarios)])

    def check_power(self, scenario: Scenario, setup: Setup, snr_c: np.ndarray, snr_r: np.ndarray) -> None:
        """Warn if these SNRs of a passive deployment mean that more was received than sent."""
        if setup.is_passive:
            self._add(_excess_power(scenario, setup, float(snr_c.max()), float(snr_r.max())))

    def _add(self, notices: Iterable[Notice]) -> None:
        for kind, text, given in notices:
            if kind not in self.texts:
                self.texts[kind] = text
                if not given:
                    warn_user(text)


def _component_notices(source: ChannelSource, setup: Setup) -> Iterator[Notice]:
    for architecture, _ in setup.architecture.each(setup.elements) if setup.elements else ():
        if isinstance(component := architecture.component, Amplifier):
            yield from amplifier_slips(component, 0 if source.offsets_hz is None else occupied_hz(source.offsets_hz))
        elif isinstance(component, Varactor) and setup.surface.carrier_hz:
            yield from component.notices(setup.surface.carrier_hz)


def _unused_power(scenarios: Sequence[Scenario]) -> Iterator[Notice]:
    if len({source_of(each).power_w for each in scenarios if each.power and each.power.total_w}) > 1:
        yield Notice(
            "unused power",
            "This sweep changes the DFBS's power, but the PowerModel's total_w takes its place: sweep total_w instead, "
            "or leave it out.",
        )


def _unused_components(scenario: Scenario, setup: Setup) -> Iterator[Notice]:
    is_diagonal = isinstance(setup.controller, Baseline) and setup.controller.is_diagonal
    # A two-sided D-RIS has more components than ports, but not twice as many.
    if scenario.power and is_diagonal and (count := setup.architecture.components(setup.elements)) > 2 * setup.elements:
        yield Notice(
            "unused components",
            f"The designs of {setup.name!r} are diagonal, but its architecture draws power for {count} components: "
            "give its Deployment architecture=Diagonal().",
        )


def _knowledge_notices(setup: Setup) -> Iterator[Notice]:
    if pilots := setup.knowledge.pilots:
        yield from power_slip("Pilots", pilots.power_dbm)
    if isinstance(setup.controller, Baseline) and not setup.controller.uses_estimate and setup.knowledge != Knowledge():
        yield Notice(
            "given designs",
            f"The designs of {setup.name!r} are given, so its imperfect Knowledge cannot limit them. If they were made "
            "from an export, they knew the true channels, and the other deployments do not: compare them under "
            "Knowledge(), or design from the estimates that `iterate` gives.",
        )


def _excess_power(scenario: Scenario, setup: Setup, snr_c: float, snr_r: float) -> Iterator[Notice]:
    source = source_of(scenario)
    snrs = {"the users receive": snr_c, "the radar receives": snr_r * source.echoes_are_physical}
    for (who, snr), noise_w in zip(snrs.items(), source.noise_w, strict=True):
        if (share := snr * noise_w / setup.power_w) > 1:
            yield Notice(
                TOO_MUCH_GAIN,
                f"With {setup.name!r}, {who} {share:.3g} times the power that was sent, which no passive link can "
                "do. The nodes are too close for their gains and apertures, a gain is in the wrong unit, or the links "
                "and the coupling are not those of one network.",
            )
