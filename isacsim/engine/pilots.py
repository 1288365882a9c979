"""The users' pilots on their way through the true surface, and the estimate that a controller gets from them."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from isacsim.base import limits
from isacsim.base.errors import InputError
from isacsim.base.tensors import complex_normal, squared_norm, take
from isacsim.base.units import dbm_to_w
from isacsim.channel.channels import Channels, changed, without_receiver, without_surface
from isacsim.channel.draws import Draws
from isacsim.channel.estimation import fitted_lmmse, lmmse, observation_matrix
from isacsim.channel.knowledge import Frames
from isacsim.channel.statistics import LinkPrior
from isacsim.engine.deployments import Setup
from isacsim.engine.sources import ChannelSource
from isacsim.metrics.amplification import Amplification, whitened
from isacsim.metrics.links import Links
from isacsim.metrics.radiation import Radiation
from isacsim.surface.coupling import CoupledArray
from isacsim.surface.pilot_patterns import pilot_patterns
from isacsim.surface.scattering import Scattering, side_by_side

# Entries of the matrices that are formed at once, for some subcarriers.
_SLAB_ENTRIES = 2**21


def overhead(source: ChannelSource, setup: Setup) -> float:
    """The share of the symbols that a deployment's pilots take."""
    pilots = setup.knowledge.pilots
    return pilots.overhead(setup.elements, source.layout.user_rows) if pilots else 0.0


def _entries(source: ChannelSource, setup: Setup) -> int:
    """Of the matrices for one subcarrier: the waves and any dense Phi of each pattern, and each row's covariance."""
    assert setup.knowledge.pilots is not None
    layout, links = source.layout, source.layout.antennas + setup.elements
    width = setup.elements if setup.surface.is_coupled else setup.pilot_hardware.group_size(setup.elements)
    return links * (setup.knowledge.pilots.count(setup.elements) * (layout.antennas + width) + layout.user_rows * links)


def check_pilots(source: ChannelSource, setup: Setup) -> None:
    """Refuse a deployment whose pilots, if it has any, cannot work."""
    if (pilots := setup.knowledge.pilots) is None:
        return
    rows, count = source.layout.user_rows, pilots.count(setup.elements)
    if not rows:
        raise InputError("Pilots are sent by users, but there are none: leave pilots out.")
    if overhead(source, setup) >= 1:
        raise InputError(
            f"The Pilots take {count * rows:,} symbols, {count:,} patterns for {rows} antennas of users, and so "
            f"fill all {pilots.coherence_symbols:g} coherence_symbols: use fewer patterns."
        )
    what = "With Pilots, n x (patterns x (antennas + group size) + user antennas x n), for n antennas and elements,"
    limits.at_most(what, _entries(source, setup), limits.PILOT_COEFFICIENTS, "use fewer patterns or elements")


def estimates(source: ChannelSource, setup: Setup, draws: Draws, updates: Frames, device: torch.device) -> Channels:
    """What a deployment's controller sees in the frames where it acts, [trials, updates]."""
    knowledge = setup.knowledge
    seen = source.estimates(setup.site, knowledge, draws, updates, device)
    if knowledge.pilots is None:
        return seen
    frames = updates - knowledge.delay_frames
    truth = source.channels(setup.site, draws, frames, device) if knowledge.ideal_hardware else seen
    truth, seen = (each if setup.elements else without_surface(each) for each in (truth, seen))
    sounding, rows = _Sounding(source, setup, device), []
    for row, trial in enumerate(draws.trials):
        priors = source.priors(setup.site, replace(draws, trials=range(trial, trial + 1)), frames, device)
        for time, update in enumerate(updates.tolist()):
            rng = draws.own_stream(trial, "pilot noise", update)
            rows.append(sounding.estimate(truth[row, time], rng, priors, time))
    found = torch.stack(rows).view(*seen.ris_users.shape[:-1], -1)
    direct, outgoing = found.tensor_split([seen.antennas], -1)
    if setup.elements and (array := source.array(setup.site, device, is_mutual=not knowledge.ideal_hardware)):
        _, outgoing, direct = array.coupled(torch.linalg.solve(array.receive, seen.dfbs_ris), outgoing, direct)
    return changed(seen, dfbs_users=direct, ris_users=outgoing)


class _Sounding:
    """One deployment's pilots. Where the elements' coupling is known, it estimates the links of isolated ones."""

    def __init__(self, source: ChannelSource, setup: Setup, device: torch.device) -> None:
        pilots, self._elements = setup.knowledge.pilots, setup.elements
        assert pilots is not None
        self._noise_w = source.noise_w[1]
        self._at_once = max(1, _SLAB_ENTRIES // _entries(source, setup))
        count, carrier_hz = pilots.count(setup.elements), setup.surface.carrier_hz
        self._patterns = pilot_patterns(setup.architecture, setup.elements, count, carrier_hz, device)
        array = source.array(setup.site, device) if setup.elements else None
        self._array = array if setup.surface.is_wideband else take(array, None)
        # A user's power is split among its antennas, and each sends for as many symbols as all users have antennas.
        self._amplitude = math.sqrt(source.layout.users * dbm_to_w(pilots.power_dbm) / self._noise_w)

    def estimate(self, truth: Channels, rng: np.random.Generator, priors: list[LinkPrior] | None, time: int) -> Tensor:
        """[f, h] of each row, [subcarriers, rows, antennas + elements], for channels with no batch axes."""
        # The pilots go to the DFBS, whatever hears the echoes.
        truth = changed(without_receiver(truth), radar_noise_w=self._noise_w)
        links = replace(Links.of(truth), outgoing=truth.ris_users, direct=truth.dfbs_users).as_band()
        parts = []
        for first in range(0, links.subcarriers, self._at_once):
            slab = slice(first, first + self._at_once)
            heard, waves = _through(links.on_subcarriers(slab), self._patterns, take(self._array, slab))
            noise = torch.as_tensor(complex_normal(rng, *heard.shape), device=heard.device)
            observation = observation_matrix(waves)
            if self._patterns.noise_w is not None:
                amplified = Amplification.of(links.on_subcarriers(slab)[None], self._patterns)
                heard, observation = (_over_the_noise(x, amplified.to_radar) for x in (heard, observation))
            received, observation = self._amplitude * heard + noise, self._amplitude * observation
            if priors is None:
                parts.append(fitted_lmmse(received, observation, truth.antennas))
                continue
            # The links are independent of each other.
            roots = [prior.root(time, slab) for prior in (priors if self._elements else priors[:1])]
            parts.append(lmmse(received, observation, side_by_side(roots)))
        return torch.cat(parts)


def _over_the_noise(samples: Tensor, to_radar: Tensor) -> Tensor:
    """[subcarriers, rows, patterns x antennas], mixed until the DFBS's noise plus the amplifiers' is white."""
    by_pattern = samples.unflatten(2, (len(to_radar), -1)).permute(2, 0, 3, 1)
    return whitened(by_pattern, to_radar).permute(1, 3, 0, 2).flatten(2)


def _through(links: Links, patterns: Scattering, array: CoupledArray | None) -> tuple[Tensor, Tensor]:
    """The users' channels, [subcarriers, rows, patterns x antennas]; and the waves, [subcarriers, patterns, ...]."""
    if array:
        radiation = Radiation.of(links[None], patterns, array)
        links, waves = radiation.links, radiation.waves
    else:
        waves = links[None].leaving(patterns)
    heard = links.direct + links.outgoing @ waves
    return heard.permute(1, 2, 0, 3).flatten(2), waves.transpose(0, 1)


def estimate_error(truth: Channels, estimate: Channels) -> Tensor:
    """The squared error of the users' channel over its power, each a mean over diagonal surfaces: [trials, frames]."""
    arriving = squared_norm(truth.dfbs_ris).sqrt()[..., None, :]

    def strength(direct: Tensor, outgoing: Tensor) -> Tensor:
        return squared_norm(torch.cat([direct, outgoing * arriving], -1).flatten(2))

    error = strength(estimate.dfbs_users - truth.dfbs_users, estimate.ris_users - truth.ris_users)
    whole = strength(truth.dfbs_users, truth.ris_users)
    return torch.where(whole > 0, error / whole, math.nan)
