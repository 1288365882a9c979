"""The channels of a scenario's frames: as they are, and as a controller believes them to be."""

import numpy as np
import torch
from torch import Tensor

from isacsim.channel.channels import Channels
from isacsim.channel.draws import Draws
from isacsim.channel.knowledge import Frames, Knowledge, position_errors, with_errors
from isacsim.channel.sampling import sample_channels
from isacsim.channel.waves import phase_slopes
from isacsim.engine.scenario import Scenario
from isacsim.scene.geometry import hops
from isacsim.scene.motion import Floats
from isacsim.scene.nodes import BDRIS


def _times(scenario: Scenario, frames: Frames | range) -> Floats:
    return np.asarray(frames, dtype=np.float64) * scenario.frame_s


def true_channels(scenario: Scenario, site: BDRIS, draws: Draws, frames: Frames, device: torch.device) -> Channels:
    """With the batch shape [trials, frames]."""
    return sample_channels(scenario.scene, site, draws, _times(scenario, frames), device)


def estimates(
    scenario: Scenario, site: BDRIS, knowledge: Knowledge, draws: Draws, updates: Frames, device: torch.device
) -> Channels:
    """What the controller sees in the frames where it acts, [trials, updates]. Tracks extend to before time zero."""
    scene, shifts = scenario.scene, None
    if knowledge.target_error_m and scene.targets:
        shifts = position_errors(draws, updates, len(scene.targets), knowledge.target_error_m)
    seen = sample_channels(scene, site, draws, _times(scenario, updates - knowledge.delay_frames), device, shifts)
    return seen if knowledge.nmse_db is None else with_errors(seen, draws, updates, knowledge.nmse_db)


def target_phase_slopes(scenario: Scenario, site: BDRIS, frames: range, device: torch.device) -> Tensor | None:
    """Of the surface's links to the targets along their angles, [frames, targets, 2, elements], if that is known."""
    return phase_slopes(hops(scenario.scene, site, _times(scenario, frames))["ris_targets"], device)
