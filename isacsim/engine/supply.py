"""The channels of a scenario's frames: as they are, and as a controller believes them to be."""

import copy

import numpy as np
import torch
from torch import Tensor

from isacsim import checks
from isacsim.channel.channels import Channels, map_channels
from isacsim.channel.draws import Draws
from isacsim.channel.knowledge import Frames, Knowledge, position_errors, with_errors
from isacsim.channel.sampling import sample_channels
from isacsim.channel.waves import phase_slopes
from isacsim.engine.scenario import Scenario, node_counts, setups
from isacsim.scene.geometry import hops
from isacsim.scene.motion import Floats
from isacsim.scene.nodes import BDRIS
from isacsim.scene.propagation import Analytic


def _times(scenario: Scenario, frames: Frames | range) -> Floats:
    return np.asarray(frames, dtype=np.float64) * scenario.frame_s


def _recorded(scenario: Scenario, trials: range, frames: Frames) -> Channels:
    """A copy of some of the user's channels. Frame 0 stands in for any before it."""
    channels, (first_trial, first_frame) = scenario.scene, scenario._origin
    assert isinstance(channels, Channels)
    rows, columns = np.asarray(trials)[:, None] - first_trial, frames.clip(0) - first_frame
    index = (rows, columns) if len(channels.batch_shape) == 2 else (rows * scenario.frames + columns,)
    listed = channels if channels.batch_shape else channels[None]
    return listed[tuple(torch.as_tensor(x, device=channels.dfbs_ris.device) for x in index)]


def excerpt(scenario: Scenario, trials: range, frames: range) -> Scenario:
    """The scenario with no more of a user's channels than these trials and frames need, to be sent to a worker."""
    if not isinstance(scenario.scene, Channels):
        return scenario
    reach = max(setup.knowledge.delay_frames + setup.knowledge.update_every - 1 for setup in setups(scenario))
    needed, part = np.arange(max(frames[0] - reach, 0), frames.stop), copy.copy(scenario)
    kept = map_channels(_recorded(scenario, trials, needed), lambda x, _: x.detach().cpu())
    checks.store(part, scene=kept, _origin=(trials[0], int(needed[0])))
    return part


def true_channels(
    scenario: Scenario,
    site: BDRIS | None,
    draws: Draws,
    frames: Frames,
    device: torch.device,
    target_shifts: Floats | None = None,
) -> Channels:
    """With the batch shape [trials, frames]. A scene's tracks extend to before time zero."""
    if isinstance(scenario.scene, Channels):
        return map_channels(
            _recorded(scenario, draws.trials, frames), lambda x, _: x.detach().to(device, torch.complex128)
        )
    assert site is not None
    return sample_channels(scenario.scene, site, draws, _times(scenario, frames), device, target_shifts)


def estimates(
    scenario: Scenario, site: BDRIS | None, knowledge: Knowledge, draws: Draws, updates: Frames, device: torch.device
) -> Channels:
    """What the controller sees in the frames where it acts, [trials, updates]."""
    targets, shifts = node_counts(scenario)[2], None
    if knowledge.target_error_m and targets:
        shifts = position_errors(draws, updates, targets, knowledge.target_error_m)
    seen = true_channels(scenario, site, draws, updates - knowledge.delay_frames, device, shifts)
    return seen if knowledge.nmse_db is None else with_errors(seen, draws, updates, knowledge.nmse_db)


def target_phase_slopes(scenario: Scenario, site: BDRIS | None, frames: range, device: torch.device) -> Tensor | None:
    """Of the surface's links to the targets along their angles, [frames, targets, 2, elements], if that is known."""
    if isinstance(scenario.scene, Channels) or site is None or not isinstance(scenario.scene.propagation, Analytic):
        return None
    return phase_slopes(hops(scenario.scene, site, _times(scenario, frames))["ris_targets"], device)
