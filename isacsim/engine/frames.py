"""A run, frame by frame."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch

from isacsim.base import checks
from isacsim.base.tensors import resolve_device
from isacsim.channel.channels import Channels
from isacsim.engine.chunks import chunk_shape, run_chunks
from isacsim.engine.scenario import Scenario, refuse_silence
from isacsim.engine.scores import score
from isacsim.engine.sources import runs
from isacsim.engine.validity import Notices
from isacsim.metrics.configuration import Configuration


@dataclass(frozen=True, eq=False)
class Frame:
    """One deployment in one frame of one trial, as `iterate` gives it. The SNRs are linear.

    Its channels and configuration have no batch axes.

    `channels` are the true ones, and `estimate` is what the controller saw when it last acted. With a tracker,
    the SNRs are charged for the `sensing_share` of the frame, and `tracks` holds their positions, [tracks, 3].

    Examples:
        >>> from isacsim import Channels, Diagonal, Scenario, iterate
        >>> frame = next(iterate(Scenario(Channels([[1e-3]], [[1e-3]]), {"D-RIS": Diagonal()})))
        >>> frame.deployment, round(frame.snr_c, 2)
        ('D-RIS', 10.0)
    """

    deployment: str
    trial: int
    frame: int
    time_s: float
    channels: Channels
    configuration: Configuration
    snr_c: float
    snr_r: float
    objective: float
    estimate: Channels
    sensing_share: float = 0.0
    tracks: np.ndarray | None = None


def iterate(scenario: Scenario, device: str | torch.device = "cpu") -> Iterator[Frame]:
    """The run that `simulate` records, one `Frame` at a time: for each trial, each frame, and in it each deployment.

    Examples:
        >>> from isacsim import BDRIS, DFBS, Scenario, Scene, Users, iterate
        >>> ris = BDRIS(position=(15, 15, 5), shape=(4, 4), look_at=(15, 0, 5))
        >>> scene = Scene(3.5e9, DFBS((0, 0, 8)), ris, Users([(25, 2, 1.5)]))
        >>> [frame.deployment for frame in iterate(Scenario(scene, frames=1, trials=1))]
        ['no RIS', 'D-RIS', 'BD-RIS']
    """
    checks.instance("scenario", scenario, Scenario, "Scenario(scene)")
    device = resolve_device(device)
    refuse_silence(scenario)
    return _frames(scenario, device, Notices([scenario]))


def _frames(scenario: Scenario, device: torch.device, notices: Notices) -> Iterator[Frame]:
    trials_at_once, frames_at_once = chunk_shape(scenario, device)
    for trials in runs(range(scenario.trials), trials_at_once):
        for chunk in run_chunks(scenario, trials, range(scenario.frames), frames_at_once, device):
            frames = []
            for designed in chunk:
                scores = score(scenario, designed)
                notices.check_power(scenario, designed.setup, scores["snr_c"], scores["snr_r"])
                frames += [
                    Frame(
                        designed.setup.name,
                        trial,
                        frame,
                        frame * scenario.frame_s,
                        designed.channels[row, column],
                        designed.config[row, column],
                        **{name: float(scores[name][row, column]) for name in ("snr_c", "snr_r", "objective")},
                        estimate=designed.estimate[row, column],
                        sensing_share=designed.sensed[row].share if designed.sensed else 0.0,
                        tracks=designed.sensed[row].positions if designed.sensed else None,
                    )
                    for row, trial in enumerate(trials)
                    for column, frame in enumerate(designed.frames)
                ]
            yield from sorted(frames, key=lambda frame: (frame.trial, frame.frame))
