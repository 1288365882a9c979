"""Deployments that cannot run: alone each is an error, and in a sweep it has no signal at that point."""

from dataclasses import replace

import numpy as np
import torch

from isacsim.base.errors import InputError
from isacsim.channel.channels import Channels
from isacsim.channel.draws import Draws
from isacsim.engine.deployments import Setup
from isacsim.engine.sources import ChannelSource
from isacsim.metrics.configuration import Configuration, Stop
from isacsim.surface.power_model import PowerModel
from isacsim.surface.scattering import Scattering
from isacsim.surface.stability import FAR_FROM_ONE, has_loop, loop_gain, refuse_oscillation


def obstacle(source: ChannelSource, setup: Setup, power: PowerModel | None, draws: Draws) -> str | None:
    """What keeps it from running, as an error would say that.

    A loop is tried in the first frame of each trial, until one is far from oscillating.
    """
    if setup.silence and power:
        return (
            f"Its hardware alone draws {power.hardware_w(setup.architecture, setup.elements):.6g} W, which uses up the "
            f"total_w of {power.total_w:.6g} W: raise that, lower fixed_w, or use fewer components."
        )
    if has_loop(setup.architecture, setup.elements, setup.surface.is_coupled):
        for trial in draws.trials:
            own = replace(draws, trials=range(trial, trial + 1))
            coupling = source.channels(setup.site, own, np.zeros(1, np.int64), torch.device("cpu")).ris_ris
            try:
                refuse_oscillation(coupling, setup.architecture)
            except InputError as error:
                return str(error)
            if (loop := loop_gain(coupling, setup.architecture)) is not None and loop.max() < FAR_FROM_ONE:
                break
    return None


def switched_off(channels: Channels) -> Configuration:
    """Nothing is sent, and nothing is reflected."""
    zeros = channels.dfbs_ris.new_zeros
    scattering = Scattering(zeros(*channels.batch_shape, channels.elements, 1, 1))
    return Configuration(scattering, zeros(channels.antennas, 1), stop=Stop.NO_SIGNAL)
