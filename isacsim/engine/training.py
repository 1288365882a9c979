"""A scenario's channels without any design, for training sets."""

import numpy as np
import torch

from isacsim.base import limits
from isacsim.base.errors import short_memory_errors
from isacsim.base.tensors import resolve_device
from isacsim.channel.channels import Channels, concatenated
from isacsim.channel.draws import Draws
from isacsim.engine.deployments import Deployment
from isacsim.engine.scenario import Scenario, setup_of, source_of
from isacsim.engine.sources import runs
from isacsim.engine.validity import Notices
from isacsim.surface.architectures import Architecture

_ENTRIES_AT_ONCE = 2**22


@short_memory_errors()
def draw_channels(
    scenario: Scenario, deployment: str | Deployment | Architecture | None = None, *, device: str | torch.device = "cpu"
) -> Channels:
    """The true channels on which a run scores a deployment, with the batch shape [trials, frames].

    Args:
        deployment: The name of one of the scenario's, or another. By default, the scene's own surface.

    Examples:
        >>> from isacsim import BDRIS, DFBS, Scenario, Scene, Users, draw_channels
        >>> ris = BDRIS(position=(15, 15, 5), shape=(4, 4), look_at=(15, 0, 5))
        >>> scene = Scene(3.5e9, DFBS((0, 0, 8)), ris, Users([(25, 2, 1.5)]))
        >>> draw_channels(Scenario(scene, frames=3, trials=2)).dfbs_ris.shape
        torch.Size([2, 3, 16, 8])
    """
    setup, device, source = setup_of(scenario, deployment), resolve_device(device), source_of(scenario)
    span, surface = source.layout.span, source.surface(setup.site)
    # The links between surfaces are drawn too.
    width = span + sum(surface.surface_ports)
    in_a_trial = scenario.frames * source.subcarriers * (surface.elements + span) * width
    what = "trials x frames x subcarriers x (elements + n) x n, with n antennas, users and targets,"
    limits.at_most(
        what, scenario.trials * in_a_trial, limits.DRAWN_ENTRIES, "draw fewer, with another seed for each set"
    )
    Notices([scenario])
    parts = runs(range(scenario.trials), max(1, _ENTRIES_AT_ONCE // in_a_trial))
    frames = np.arange(scenario.frames)
    channels = concatenated([source.channels(setup.site, Draws(scenario.seed, x), frames, device) for x in parts])
    return setup.own(channels)
