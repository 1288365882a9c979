"""The figures that are recorded for each design."""

import math
import weakref
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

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
from isacsim.metrics.bounds import snr_bounds
from isacsim.metrics.links import Links
from isacsim.metrics.outcome import Outcome, outcome
from isacsim.metrics.sensing import angle_crb

# A result keeps the SNRs in this many parts of a band. The angles' bound and the loss are found at the middle of each.
_SPREAD = 32
# Deployments on one site share these.
_free_bounds: weakref.WeakKeyDictionary[Channels, tuple[Tensor, Tensor]] = weakref.WeakKeyDictionary()


def _objective_bound(scenario: Scenario, designed: DesignedFrames, certify: bool) -> Tensor:
    channels, setup, objective = designed.channels, designed.setup, scenario.objective
    fixed = setup.built_in.fixed_precoder(channels.antennas, channels.power_w) if setup.built_in else None
    gain = setup.architecture.largest_gain(channels.elements)
    if fixed is None and gain == 1:
        bounds = _free_bounds.get(channels) or _free_bounds.setdefault(channels, snr_bounds(Links.of(channels)))
    else:
        bounds = snr_bounds(Links.of(channels), fixed, gain)
    bound = objective.bound(*bounds, source_of(scenario).layout.user_rows, channels.targets)
    return bound.minimum(upper_bound(channels, designed.config, setup.architecture, objective)) if certify else bound


def _lost_share(scenario: Scenario, designed: DesignedFrames, found: Outcome) -> Tensor:
    setup = designed.setup
    kept = from_db(-setup.site.insertion_loss_db) if setup.site else 1.0
    if not setup.elements or setup.architecture.largest_gain(setup.elements) > 1:
        return torch.full_like(found.snr_c, math.nan)
    if not (setup.surface.is_coupled or setup.architecture.component or setup.architecture.alphabet()):
        return torch.full_like(found.snr_c, 1 - kept)
    subcarriers, precoder = _spread_over_band(scenario, found)
    return 1 - kept * (1 - radiation_of(scenario, designed, subcarriers).lost_share(precoder))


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
    slopes = source_of(scenario).target_phase_slopes(designed.setup.site, designed.trials, designed.frames, like.device)
    if slopes is None:
        return {}
    bounds = like.new_full((*like.shape, 2), math.inf)
    if designed.setup.elements and designed.channels.targets:
        bounds = angle_crb(
            radiation_of(scenario, designed, subcarriers),
            precoder,
            slopes[:, :, subcarriers],
            scenario.detector.samples,
        )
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
