"""Running a scenario one chunk of trials and frames at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch

from isacsim.channel.channels import Channels, without_surface
from isacsim.channel.draws import Draws
from isacsim.channel.sampling import sample_channels
from isacsim.control.controller import BuiltInController
from isacsim.engine.calls import design, private_copy
from isacsim.engine.scenario import Scenario, Setup, setups
from isacsim.metrics.configuration import Configuration, map_configuration

_MOST_DESIGNS = {"cpu": 256, "cuda": 8192}
_MOST_ENTRIES = {"cpu": 2**22, "cuda": 2**25}


@dataclass(frozen=True)
class Piece:
    """One deployment's designs for some trials and frames; both batch shapes are [trials, frames]."""

    setup: Setup
    trials: range
    frames: range
    channels: Channels
    config: Configuration


def chunk_shape(scenario: Scenario, device: torch.device, chunk: int | None = None) -> tuple[int, int]:
    """Trials and frames in a chunk. It holds several trials only if it holds all their frames."""
    if chunk is None:
        scene = scenario.scene
        span = math.prod(scene.dfbs.shape) + len(scene.users.positions) + len(scene.targets)
        entries = max((setup.site.elements + span) * (span + _dense_width(setup)) for setup in setups(scenario))
        chunk = max(1, min(_MOST_DESIGNS[device.type], _MOST_ENTRIES[device.type] // entries))
    return max(1, chunk // scenario.frames), min(chunk, scenario.frames)


def _dense_width(setup: Setup) -> int:
    """Columns of the scattering matrix that the controller may return in full."""
    reduced = isinstance(setup.controller, BuiltInController) and setup.controller._reduces(setup.architecture)
    return 0 if reduced else setup.architecture.group_size(setup.elements)


def blocks(numbers: range, size: int) -> Iterator[range]:
    """The numbers in runs of `size`."""
    return (numbers[first : first + size] for first in range(0, len(numbers), size))


def run_chunks(
    scenario: Scenario, trials: range, all_frames: range, frames_at_once: int, device: torch.device
) -> Iterator[list[Piece]]:
    """These frames of these trials, as the pieces of one chunk after another."""
    draws = Draws(scenario.seed, trials)
    all_setups = setups(scenario)
    previous: dict[str, Configuration | None] = {setup.name: None for setup in all_setups}
    for frames in blocks(all_frames, frames_at_once):
        times_s = np.asarray(frames) * scenario.frame_s
        sites = dict.fromkeys(setup.site for setup in all_setups)
        sampled = {site: sample_channels(scenario.scene, site, draws, times_s, device) for site in sites}
        pieces = []
        for setup in all_setups:
            channels = sampled[setup.site] if setup.elements else without_surface(sampled[setup.site])
            if isinstance(setup.controller, BuiltInController):
                config = design(scenario, setup, channels, None, trials, frames)
                pieces.append(Piece(setup, trials, frames, channels, config))
                continue
            for offset in range(len(frames)):
                frame = frames[offset : offset + 1]
                config = design(scenario, setup, private_copy(channels[:, offset]), previous[setup.name], trials, frame)
                previous[setup.name] = map_configuration(config, lambda x, _: x.clone())
                pieces.append(Piece(setup, trials, frame, channels[:, offset : offset + 1], config[:, None]))
        yield pieces
