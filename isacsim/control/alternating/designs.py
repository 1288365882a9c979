"""Which searches `Alternating` runs for each kind of objective and network."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.tensors import TINY, squared_norm
from isacsim.base.units import from_db
from isacsim.control.alternating.banded import band_scattering, banded_search, widest_group
from isacsim.control.alternating.grouped import grouped_search
from isacsim.control.alternating.multi_stream import hold_floor, multi_stream_search
from isacsim.control.alternating.quantised import quantised_search
from isacsim.control.alternating.wmmse import WMMSEMerit
from isacsim.control.controller import stop_codes
from isacsim.control.objectives.objective import Objective
from isacsim.control.objectives.weighted_snr import WeightedSNR
from isacsim.control.optimisation.ascent import AscentResult, StoppingCriterion
from isacsim.control.optimisation.merit import Floor, Merit, merit_for
from isacsim.metrics.configuration import Configuration, Stop, concatenate
from isacsim.metrics.links import Links
from isacsim.metrics.outcome import Outcome
from isacsim.surface.architectures import Topology
from isacsim.surface.scattering import Scattering

# The first penalty on log(floor / SNR_r), against the objective's logarithm.
_PENALTY = 0.2


def single_beam_design(
    links: Links, merit: Merit, topology: Topology, previous: Configuration | None, stopping: StoppingCriterion
) -> Configuration:
    """A design for an objective of the two SNRs."""
    size, width = topology.group_size, topology.width
    if width:
        designs = [grouped_search(links, merit, each, stopping) for each in (widest_group(size, width), size)]
        _, found = banded_search(links, merit, width, designs, stopping)
        return _configuration(links, merit, band_scattering(found), found)
    if topology.bits is not None:
        return _configuration(links, merit, *quantised_search(links, merit, size, topology.bits, stopping))
    return _configuration(links, merit, *grouped_search(links, merit, size, stopping, previous))


def multi_stream_design(
    links: Links, merit: Merit, topology: Topology, previous: Configuration | None, stopping: StoppingCriterion
) -> Configuration:
    """A design for an objective that gives each user a stream."""
    objective, is_free = merit.objective, merit.policy == "optimal"
    given = [] if previous is None else [previous.scattering]
    merit = WMMSEMerit(objective, merit.users, merit.weights) if is_free else merit
    if objective.floor_db is not None:
        policy = merit.fixed.matrix[:, 0] if merit.fixed else merit.policy
        radar = single_beam_design(links, merit_for(links, WeightedSNR(1), policy), topology, None, stopping)
        radar = _with_streams(links, radar, objective.streams(links.users)) if is_free else radar
        return _floor_design(links, merit, topology, given, radar, stopping)
    if is_free:
        return _free_design(links, merit, topology, given, stopping)
    return _searched(links, merit, topology, given, stopping)[0]


def _configuration(links: Links, merit: Merit, scattering: Scattering, found: AscentResult) -> Configuration:
    precoder = merit.settled_precoder(lambda: links.effective(scattering), *found.point[1:])
    return Configuration(scattering, precoder, found.iterations[:, 0], stop_codes(found.converged[:, 0]))


def _searched(
    links: Links, merit: Merit, topology: Topology, given: list[Scattering], stopping: StoppingCriterion
) -> tuple[Configuration, Merit]:
    """A design, and the merit function with the multiplier that holds its floor."""
    size, width = topology.group_size, topology.width
    scattering, found, held = multi_stream_search(links, merit, size, stopping, given)
    if width:
        grouped = multi_stream_search(links, merit, widest_group(size, width), stopping, given)[:2]
        _, found = hold_floor(*banded_search(links, held, width, [grouped, (scattering, found)], stopping), stopping)
        scattering = band_scattering(found)
    return _configuration(links, merit, scattering, found), held


def _outcome(links: Links, config: Configuration) -> Outcome:
    return Outcome(links.effective(config.scattering), config.precoder, links.users)


def _with_streams(links: Links, config: Configuration, streams: int) -> Configuration:
    """A single beam as the stream of the user who hears it best."""
    heard = squared_norm(_outcome(links, config).received[:, : links.users])
    column = torch.arange(streams, device=heard.device) == heard.argmax(-1, keepdim=True)
    return Configuration(config.scattering, config.precoder * column[:, None], config.iterations, config.stop)


def _better(
    links: Links, objective: Objective, old: Configuration, new: Configuration, allowed: Tensor | bool = True
) -> Configuration:
    """For each item, `new` if it is allowed and has the higher value."""
    better = (objective.value(_outcome(links, new)) > objective.value(_outcome(links, old))) & allowed
    return concatenate([old, new])[torch.arange(len(better), device=better.device) + len(better) * better]


def _free_design(
    links: Links, merit: Merit, topology: Topology, given: list[Scattering], stopping: StoppingCriterion
) -> Configuration:
    """With a free precoder and no floor. It starts from the best SNR design under RZF too, and never ends below it."""
    rzf = single_beam_design(links, merit_for(links, WeightedSNR(0), "rzf"), topology, None, stopping)
    precoder = pad(rzf.precoder, (0, merit.objective.streams(links.users) - links.users))
    config = Configuration(rzf.scattering, precoder, rzf.iterations, rzf.stop)
    # With more users than antennas, the choice of whom to serve is made once more, on the surface found.
    for _ in range(1 + (links.users > links.direct.shape[-1])):
        found, _ = _searched(links, merit, topology, [*given, config.scattering], stopping)
        config = _better(links, merit.objective, config, found)
    return config


def _floor_design(
    links: Links,
    merit: Merit,
    topology: Topology,
    given: list[Scattering],
    radar: Configuration,
    stopping: StoppingCriterion,
) -> Configuration:
    """`radar`, the design for the radar alone, shows whether the floor is in reach, and stands in if not."""
    objective, best = merit.objective, _outcome(links, radar)
    assert objective.floor_db is not None
    most = best.snr_r
    penalty = _PENALTY * objective.floor_met(best).to(most.dtype)
    level = torch.minimum(most + TINY, most.new_tensor(from_db(objective.floor_db))).log()
    config, multiplier = radar, torch.zeros_like(most)
    # Starts are ranked at the multiplier that they begin with, and another set of users may win at the final one.
    for first in (True, False):
        merit = replace(merit, floor=Floor(level[:, None], multiplier[:, None], penalty[:, None]))
        found, held = _searched(links, merit, topology, [*given, radar.scattering], stopping)
        assert held.floor is not None
        # With no echo at all, the users are served as if there were no floor.
        allowed = objective.floor_met(_outcome(links, found)) | (most == 0)
        config = _better(links, objective, config, found, allowed & ((multiplier > 0) | first))
        if not (multiplier := held.floor.multiplier[:, 0]).any():
            break
    stop = config.stop.masked_fill(~objective.floor_met(_outcome(links, config)), Stop.FLOOR_NOT_MET)
    return Configuration(config.scattering, config.precoder, config.iterations, stop)
