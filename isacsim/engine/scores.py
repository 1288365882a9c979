"""The figures that are recorded for each design."""

import math
import weakref
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import squared_norm
from isacsim.base.units import from_db
from isacsim.channel.channels import Channels
from isacsim.control.alternating.subcarriers import sampled
from isacsim.control.certificates.bound import upper_bound
from isacsim.engine.beams import radiation_of
from isacsim.engine.designed import DesignedFrames
from isacsim.engine.own_metrics import metric_key, metric_values
from isacsim.engine.pilots import estimate_error, overhead
from isacsim.engine.scenario import Scenario, most_nodes, setups, source_of
from isacsim.engine.track_scores import track_scores
from isacsim.engine.variables import VARIABLES, Scores, Variable
from isacsim.metrics.amplification import radiated_share
from isacsim.metrics.angle_bounds import angle_crb
from isacsim.metrics.bounds import snr_bounds_of
from isacsim.metrics.links import Links
from isacsim.metrics.outcome import Outcome, outcome

# A result keeps the SNRs in this many parts of a band. The angles' bound and the loss are found at the middle of each.
_SPREAD = 32
# Deployments on one site share these.
_free_bounds: weakref.WeakKeyDictionary[Channels, tuple[Tensor, Tensor]] = weakref.WeakKeyDictionary()


def _objective_bound(scenario: Scenario, designed: DesignedFrames, certify: bool) -> Tensor:
    channels, setup, objective = designed.channels, designed.setup, scenario.objective
    fixed = setup.built_in.fixed_precoder(channels.antennas, channels.power_w) if setup.built_in else None
    is_shared = fixed is None and setup.is_passive
    bounds = (is_shared and _free_bounds.get(channels)) or snr_bounds_of(setup.architecture, Links.of(channels), fixed)
    if is_shared:
        _free_bounds[channels] = bounds
    bound = objective.bound(*bounds, source_of(scenario).layout.user_rows, channels.targets)
    if not certify or setup.silence:
        return bound
    return bound.minimum(upper_bound(channels, designed.config, setup.architecture, objective))


def _lost_share(scenario: Scenario, designed: DesignedFrames, found: Outcome) -> Tensor:
    setup = designed.setup
    if not setup.elements or not setup.is_passive or setup.silence:
        return torch.full_like(found.snr_c, math.nan)
    architecture, losses_db = setup.architecture, [ris.insertion_loss_db for ris in setup.site or ()] or [0.0]
    has_loss = setup.surface.has_coupled_elements or architecture != architecture.ideal or architecture.alphabet()
    if not has_loss and len(set(losses_db)) == 1:
        return torch.full_like(found.snr_c, 1 - from_db(-losses_db[0]))
    subcarriers, precoder = _spread_over_band(scenario, found)
    radiation, kept = radiation_of(scenario, designed, subcarriers), from_db(-losses_db[0])
    if len(set(losses_db)) > 1:
        # Each surface counts by the power that reaches it, before its own insertion loss.
        parts = (radiation.at_ports[0] @ precoder).split(setup.surface.surface_ports, -2)
        after = torch.stack([squared_norm(part, 2 + found.is_wideband) for part in parts], -1)
        before = after * after.new_tensor([from_db(loss_db) for loss_db in losses_db])
        return 1 - after.sum(-1) / (before.sum(-1) + TINY) * (1 - radiation.lost_share(precoder))
    return 1 - kept * (1 - radiation.lost_share(precoder))


def _power_drawn(scenario: Scenario, designed: DesignedFrames, found: Outcome) -> dict[str, Tensor]:
    if (model := scenario.power) is None:
        return {}
    setup, share = designed.setup, radiated_share(designed.channels, designed.config)
    radiated_w = designed.channels.power_w * (share.mean(-1) if found.is_wideband else share)
    total_w = radiated_w / model.efficiency + model.hardware_w(setup.architecture, setup.elements)
    sum_rate = found.rate.sum(-1) if found.users else math.nan
    return {"total_power_w": total_w, "energy_efficiency": sum_rate / (total_w + TINY)}


def _spread_over_band(scenario: Scenario, found: Outcome) -> tuple[Any, Tensor]:
    """Some subcarriers, and the precoder on those."""
    precoder, offsets_hz = found.unit_precoder.to(torch.complex128), source_of(scenario).offsets_hz
    if offsets_hz is None:
        return 0, precoder
    index = sampled(offsets_hz, min(len(offsets_hz), _SPREAD)).subcarriers
    return index, precoder.expand(*found.batch_shape, len(offsets_hz), -1, -1)[:, :, index]


def _across_band(scenario: Scenario, found: Outcome) -> dict[str, Tensor]:
    """The mean SNRs in each of some equal parts of the band."""
    if (offsets_hz := source_of(scenario).offsets_hz) is None:
        return {}
    part, each = (
        torch.as_tensor(band_parts(offsets_hz)[1], device=found.snr_c.device),
        replace(found, scales=None, duty=None),
    )
    shares = torch.nn.functional.one_hot(part).double()
    duty = 1 if found.duty is None else found.duty[..., None]
    return {
        f"band_{name}": duty * getattr(each, name).double() @ (shares / shares.sum(0)) for name in ("snr_c", "snr_r")
    }


def band_parts(offsets_hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean offset of each part of the band that a result keeps, and the part that each subcarrier is in."""
    part = sampled(offsets_hz, min(len(offsets_hz), _SPREAD)).place
    return np.bincount(part, offsets_hz) / np.bincount(part), part


def _angle_bounds(scenario: Scenario, designed: DesignedFrames, found: Outcome) -> dict[str, Tensor]:
    like, (subcarriers, precoder) = found.target_snr, _spread_over_band(scenario, found)
    slopes = source_of(scenario).angle_slopes(designed.setup.site, designed.trials, designed.frames, like.device)
    if not slopes or designed.setup.is_active:
        # The bound is for one surface, and for noise at the radar that is white.
        return {}
    bounds = like.new_full((*like.shape, 2), math.inf)
    if (designed.setup.elements or "receiver" in slopes) and designed.channels.targets:
        radiation = radiation_of(scenario, designed, subcarriers, has_receiver=True)
        slopes = {end: each[:, :, subcarriers] for end, each in slopes.items()}
        bounds = angle_crb(radiation, precoder, slopes, scenario.detector.samples)
    return {"crb_azimuth": bounds[..., 0], "crb_elevation": bounds[..., 1]}


@torch.no_grad()
def score(scenario: Scenario, designed: DesignedFrames, certify: bool = False) -> Scores:
    """Each variable for these designs, [trials, frames, ...]. To `certify` them is to tighten their bound."""
    config, objective = designed.config, scenario.objective
    pilots_share = overhead(source_of(scenario), designed.setup)
    while_used = outcome(designed.channels, config)
    found = replace(while_used, overhead=pilots_share) if pilots_share else while_used
    if designed.sensed:
        found = replace(found, duty=found.snr_c.new_tensor([[1 - each.share] for each in designed.sensed]))
    tensors = {
        **{name: getattr(found, name) for name in ("snr_c", "snr_r", "sinr", "rate", "target_snr")},
        "objective": objective.of(found),
        "objective_bound": _objective_bound(scenario, designed, certify),
        "iterations": config.iterations,
        "stop": config.stop,
        "sum_rate": found.rate.sum(-1),
        "outage": (found.rate < scenario.outage_bps_hz).double().mean(-1),
        "floor_met": objective.floor_met(while_used),
        **{metric_key(name): metric_values(name, function, found) for name, function in scenario.metrics.items()},
        **_angle_bounds(scenario, designed, found),
        **_across_band(scenario, found),
        **_power_drawn(scenario, designed, found),
        "surface_loss_share": _lost_share(scenario, designed, found),
    }
    if designed.setup.knowledge.pilots:
        if objective.units == "bit/s/Hz":
            tensors["objective_bound"] = tensors["objective_bound"] * (1 - pilots_share)
        tensors["pilot_overhead"] = torch.full_like(found.snr_c, pilots_share)
        tensors["estimate_nmse"] = estimate_error(designed.channels, designed.estimate)
    if not found.users:
        tensors["sum_rate"] = tensors["outage"] = found.snr_c * math.nan
    scores: dict[str, np.ndarray] = {name: values.cpu().numpy() for name, values in tensors.items()}
    return (
        scores
        | track_scores(scenario, designed)
        | {"detection_probability": scenario.detector.probability(scores["target_snr"])}
    )


def empty_scores(scenarios: Sequence[Scenario], trials: int, frames: int) -> Scores:
    """Room for some trials and frames of each scenario, [scenarios, deployments, trials, frames]."""
    shape = (len(scenarios), len(setups(scenarios[0])), trials, frames)
    users, targets = most_nodes(scenarios)
    parts = max(
        min(len(x), _SPREAD) if (x := source_of(scenario).offsets_hz) is not None else 0 for scenario in scenarios
    )
    nodes = {"user": users, "target": targets, "subband": parts}
    # NaN stays where a point of a sweep has fewer nodes, or the channels cannot give the figure.
    variables = VARIABLES | {metric_key(name): Variable(name) for name in scenarios[0].metrics}
    return {
        name: np.full((*shape, nodes[v.node]), np.nan)
        if v.node
        else np.full(shape, np.nan if v.dtype == "float64" else 0, v.dtype)
        for name, v in variables.items()
    }
