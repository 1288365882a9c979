"""Which searches `Alternating` runs for each objective and architecture."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.control.ascent import Effort, Summit
from isacsim.control.band import band_scattering, band_search, widest_group
from isacsim.control.controller import stop_codes
from isacsim.control.discrete import discrete_search
from isacsim.control.goals import FreeBeamGoal, Goal, goal_for
from isacsim.control.objectives import SumRate, WeightedSNR
from isacsim.control.rate_search import hold_floor, rate_search
from isacsim.control.search import grouped_search
from isacsim.control.wmmse import WMMSEGoal
from isacsim.metrics.configuration import Configuration, Stop, concatenate
from isacsim.metrics.links import Links, snr_pair
from isacsim.metrics.rates import shannon_rate, user_sinr
from isacsim.surface.architectures import Architecture, BandConnected, Grouped
from isacsim.surface.scattering import Scattering
from isacsim.tensors import TINY, squared_norm
from isacsim.units import from_db

# Of the first penalty on log(floor / SNR_r), against the sum rate's logarithm.
_STIFFNESS = 0.2


def _shape(architecture: Architecture, elements: int) -> tuple[int, int]:
    """The size of its groups, and its width if it is a band that is no grouping; otherwise that is zero."""
    size = architecture.group_size(elements) if elements else 1
    if not isinstance(architecture, BandConnected) or architecture.width >= elements - 1:
        return size, 0
    return size if architecture.width else 1, architecture.width


def _configuration(links: Links, goal: Goal, scattering: Scattering, summit: Summit) -> Configuration:
    precoder = goal.settled_precoder(lambda: links.through(scattering), *summit.point[1:])
    return Configuration(scattering, precoder, summit.iterations[:, 0], stop_codes(summit.converged[:, 0]))


def snr_design(
    links: Links, goal: Goal, architecture: Architecture, previous: Configuration | None, effort: Effort
) -> Configuration:
    """A design for an SNR objective."""
    size, width = _shape(architecture, links.elements)
    if width:
        designs = [grouped_search(links, goal, each, effort) for each in (widest_group(size, width), size)]
        _, summit = band_search(links, goal, width, designs, effort)
        return _configuration(links, goal, band_scattering(summit), summit)
    if isinstance(architecture, Grouped) and architecture.bits is not None and links.elements:
        return _configuration(links, goal, *discrete_search(links, goal, size, architecture.bits, effort))
    return _configuration(links, goal, *grouped_search(links, goal, size, effort, previous))


def _rate_design(
    links: Links, goal: Goal, architecture: Architecture, given: list[Scattering], effort: Effort
) -> tuple[Configuration, Goal]:
    """A design, and the goal with the price that holds its floor."""
    size, width = _shape(architecture, links.elements)
    scattering, summit, priced = rate_search(links, goal, size, effort, given)
    if width:
        designs = [rate_search(links, goal, widest_group(size, width), effort, given)[:2], (scattering, summit)]
        _, summit = hold_floor(*band_search(links, priced, width, designs, effort), effort)
        scattering = band_scattering(summit)
    return _configuration(links, goal, scattering, summit), priced


def _radar_snr(links: Links, config: Configuration) -> Tensor:
    paths = links.through(config.scattering)
    return snr_pair(paths, paths @ config.precoder, links.users)[1]


def _sum_rate(links: Links, config: Configuration) -> Tensor:
    return shannon_rate(user_sinr(links.through(config.scattering) @ config.precoder, links.users)).sum(-1)


def _with_streams(links: Links, config: Configuration, streams: int) -> Configuration:
    """A single beam as the stream of the user who hears it best."""
    heard = squared_norm(links.through(config.scattering)[:, : links.users] @ config.precoder)
    column = torch.arange(streams, device=heard.device) == heard.argmax(-1, keepdim=True)
    return Configuration(config.scattering, config.precoder * column[:, None], config.iterations, config.stop)


def _better(links: Links, old: Configuration, new: Configuration, allowed: Tensor | bool = True) -> Configuration:
    """For each item, `new` if it is allowed and has the higher sum rate."""
    better = (_sum_rate(links, new) > _sum_rate(links, old)) & allowed
    return concatenate([old, new])[torch.arange(len(better), device=better.device) + len(better) * better]


def _free_design(
    links: Links, goal: Goal, architecture: Architecture, given: list[Scattering], streams: int, effort: Effort
) -> Configuration:
    """With a free precoder and no floor. It starts from the best SNR design under RZF too, and never ends below it."""
    rzf = snr_design(links, goal_for(links, WeightedSNR(0), "rzf"), architecture, None, effort)
    config = Configuration(rzf.scattering, pad(rzf.precoder, (0, streams - links.users)), rzf.iterations, rzf.stop)
    # With more users than antennas, the choice of whom to serve is made once more, on the surface found.
    for _ in range(1 + (links.users > links.direct.shape[-1])):
        config = _better(links, config, _rate_design(links, goal, architecture, [*given, config.scattering], effort)[0])
    return config


def _floor_design(
    links: Links, goal: Goal, architecture: Architecture, given: list[Scattering], radar: Configuration, effort: Effort
) -> Configuration:
    """`radar`, the design for the radar alone, shows whether the floor is in reach, and stands in if not."""
    objective, most = goal.objective, _radar_snr(links, radar)
    assert isinstance(objective, SumRate) and objective.radar_floor_db is not None
    stiffness = _STIFFNESS * objective._floor_met(most).to(most.dtype)
    level = torch.minimum(most + TINY, most.new_tensor(from_db(objective.radar_floor_db))).log()
    config, price = radar, torch.zeros_like(most)
    # Starts are ranked at the price that they begin with, and another set of users may win at the final one.
    for first in (True, False):
        goal = replace(goal, floor=torch.stack([level, price, stiffness], -1)[:, None])
        found, priced = _rate_design(links, goal, architecture, [*given, radar.scattering], effort)
        assert priced.floor is not None
        # With no echo at all, the users are served as if there were no floor.
        allowed = objective._floor_met(_radar_snr(links, found)) | (most == 0)
        config, price = _better(links, config, found, allowed & ((price > 0) | first)), priced.floor[:, 0, 1]
        if not price.any():
            break
    stop = config.stop.masked_fill(~objective._floor_met(_radar_snr(links, config)), Stop.FLOOR_NOT_MET)
    return Configuration(config.scattering, config.precoder, config.iterations, stop)


def sum_rate_design(
    links: Links, goal: Goal, architecture: Architecture, previous: Configuration | None, effort: Effort
) -> Configuration:
    """A design for a `SumRate`."""
    objective, free = goal.objective, isinstance(goal, FreeBeamGoal)
    assert isinstance(objective, SumRate)
    given, streams = [] if previous is None else [previous.scattering], links.users + objective.sensing_stream
    goal = WMMSEGoal(objective, goal.users, goal.weights) if free else goal
    if objective.radar_floor_db is not None:
        policy = goal.fixed[:, 0] if goal.fixed is not None else "optimal" if free else "rzf"
        radar = snr_design(links, goal_for(links, WeightedSNR(1), policy), architecture, None, effort)
        radar = _with_streams(links, radar, streams) if free else radar
        return _floor_design(links, goal, architecture, given, radar, effort)
    if free:
        return _free_design(links, goal, architecture, given, streams, effort)
    return _rate_design(links, goal, architecture, given, effort)[0]
