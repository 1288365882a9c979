"""Running a scenario one chunk of trials and frames at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch

from isacsim.channel.channels import Channels, without_surface
from isacsim.channel.draws import Draws
from isacsim.channel.knowledge import Knowledge
from isacsim.control.controller import BuiltInController
from isacsim.engine.calls import design, private_copy
from isacsim.engine.scenario import Scenario, Setup, node_counts, setups
from isacsim.engine.supply import estimates, true_channels
from isacsim.metrics.configuration import Configuration, map_configuration

_MOST_DESIGNS = {"cpu": 256, "cuda": 8192}
_MOST_ENTRIES = {"cpu": 2**22, "cuda": 2**25}


@dataclass(frozen=True)
class Piece:
    """One deployment's designs for some trials and frames; every batch shape is [trials, frames]."""

    setup: Setup
    trials: range
    frames: range
    channels: Channels
    estimate: Channels
    config: Configuration


def chunk_shape(scenario: Scenario, device: torch.device, chunk: int | None = None) -> tuple[int, int]:
    """Trials and frames in a chunk. It holds several trials only if it holds all their frames."""
    if chunk is None:
        span = sum(node_counts(scenario))
        entries = max(((s.site or s).elements + span) * (span + _dense_width(s)) for s in setups(scenario))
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
    previous: dict[str, Configuration] = {}
    for frames in blocks(all_frames, frames_at_once):
        numbers = np.asarray(frames)
        sites = dict.fromkeys(setup.site for setup in all_setups)
        truth = {site: true_channels(scenario, site, draws, numbers, device) for site in sites}
        believed = {(site, Knowledge()): channels for site, channels in truth.items()}
        pieces = []
        for setup in all_setups:
            key, step = (setup.site, setup.knowledge), setup.knowledge.update_every
            updates = range(frames[0] - frames[0] % step, frames[-1] + 1, step)
            if key not in believed:
                believed[key] = estimates(scenario, *key, draws, np.asarray(updates), device)
            channels, seen = (x if setup.elements else without_surface(x) for x in (truth[setup.site], believed[key]))
            held = [(frame - updates[0]) // step for frame in frames] if step > 1 else slice(None)
            if isinstance(setup.controller, BuiltInController):
                config = design(scenario, setup, seen, None, trials, updates)
                pieces.append(Piece(setup, trials, frames, channels, seen[:, held], config[:, held]))
                continue
            for offset, frame in enumerate(frames):
                now, one = seen[:, (frame - updates[0]) // step], frames[offset : offset + 1]
                if not frame % step:
                    before = previous.get(setup.name)
                    before = before and map_configuration(before, lambda x, _: x.clone())
                    previous[setup.name] = design(scenario, setup, private_copy(now), before, trials, one)
                config = previous[setup.name][:, None]
                pieces.append(Piece(setup, trials, one, channels[:, offset : offset + 1], now[:, None], config))
        yield pieces
