"""A deployment's designs, with what they are scored on."""

from collections.abc import Sequence
from dataclasses import dataclass

from isacsim.channel.channels import Channels
from isacsim.engine.closed_loop import Sensed
from isacsim.engine.deployments import Setup
from isacsim.metrics.configuration import Configuration


@dataclass(frozen=True)
class DesignedFrames:
    """One deployment's designs for some trials and frames; every batch shape is [trials, frames].

    With a tracker it is a single frame, and `sensed` holds each trial's radar.
    """

    setup: Setup
    trials: range
    frames: range
    channels: Channels
    estimate: Channels
    config: Configuration
    sensed: Sequence[Sensed] = ()

    def picked(self, frames: Sequence[int]) -> "DesignedFrames":
        """These frames of the first trial. Its `frames` are then no more than a count."""
        index = (slice(1), [frame - self.frames.start for frame in frames])
        return DesignedFrames(
            self.setup,
            self.trials[:1],
            range(len(frames)),
            self.channels[index],
            self.estimate[index],
            self.config[index],
        )
