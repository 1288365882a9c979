"""A deployment that must go frame by frame: with a user's controller, or with a tracker."""

import torch

from isacsim.channel.channels import Channels, changed
from isacsim.control.realisation import realised
from isacsim.engine.calls import design, private_copy
from isacsim.engine.closed_loop import ClosedLoop
from isacsim.engine.deployments import Setup
from isacsim.engine.designed import DesignedFrames
from isacsim.engine.scenario import Scenario
from isacsim.metrics.configuration import Configuration, concatenate, map_configuration

_OF_TARGETS = ("reflectivity", "ris_targets", "dfbs_targets")


def on_true_hardware(setup: Setup, known: Channels, config: Configuration) -> Configuration:
    """The design as it is used. `known` is the estimate, before `ideal_channels`."""
    return realised(known, setup.architecture, config) if setup.knowledge.ideal_hardware else config


class Stepwise:
    """One deployment in some trials."""

    _designed: Configuration | None = None
    _in_use: tuple[Channels, Configuration]

    def __init__(self, scenario: Scenario, setup: Setup, trials: range, device: torch.device) -> None:
        self._scenario, self._setup, self._trials = scenario, setup, trials
        self._loop = ClosedLoop(scenario, setup, trials, device) if setup.knowledge.tracker else None

    def step(self, frame: int, truth: Channels, known: Channels, seen: Channels) -> DesignedFrames:
        """The next frame, from channels with the batch shape [trials]."""
        setup, loop, frames = self._setup, self._loop, range(frame, frame + 1)
        rows = [seen.targets] * len(self._trials)
        if loop:
            # From here on, nothing but the echoes holds anything of the targets.
            seen, rows = loop.predicted(seen)
            known = changed(known, **{name: getattr(seen, name) for name in _OF_TARGETS})
        if not frame % setup.knowledge.update_every:
            self._designed = self._design(seen, rows, frames)
            self._in_use = seen, on_true_hardware(setup, known, self._designed)
        sensed = loop.sensed(frame, truth, known, seen, self._in_use[1]) if loop else ()
        return DesignedFrames(
            setup, self._trials, frames, truth[:, None], self._in_use[0][:, None], self._in_use[1][:, None], sensed
        )

    def _design(self, estimate: Channels, rows: list[int], frames: range) -> Configuration:
        """Trials that have different numbers of tracks are designed apart, so that none depends on another."""
        parts = []
        for part in [slice(None)] if len(set(rows)) == 1 else [slice(n, n + 1) for n in range(len(rows))]:
            own, count, before = estimate[part], rows[part][0], None
            own = changed(
                own,
                reflectivity=own.reflectivity[:, :count],
                **{name: getattr(own, name)[..., :count, :] for name in _OF_TARGETS[1:]},
            )
            if not self._setup.built_in:
                own, before = (
                    private_copy(own),
                    self._designed and map_configuration(self._designed[part], lambda x, _: x.clone()),
                )
            parts.append(design(self._scenario, self._setup, own, before, self._trials[part], frames))
        return concatenate(parts)
