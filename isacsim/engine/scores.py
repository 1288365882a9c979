"""The figures that are recorded for each design."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from isacsim.engine.chunks import DesignedFrames
from isacsim.engine.own_metrics import metric_key, metric_values
from isacsim.engine.scenario import Scenario, setups, source_of
from isacsim.engine.variables import VARIABLES, Scores, Variable
from isacsim.metrics.bounds import snr_bounds
from isacsim.metrics.links import Links
from isacsim.metrics.outcome import outcome
from isacsim.metrics.sensing import angle_crb


def _objective_bound(scenario: Scenario, designed: DesignedFrames) -> Tensor:
    channels, setup = designed.channels, designed.setup
    fixed = setup.built_in.fixed_precoder(channels.antennas, channels.power_w) if setup.built_in else None
    links = Links.of(channels)
    links = replace(links, incoming=links.incoming * setup.architecture.largest_gain(channels.elements))
    bounds = snr_bounds(links, None if fixed is None else fixed.to(links.direct))
    return scenario.objective.bound(*bounds, channels.users, channels.targets)


def _angle_bounds(scenario: Scenario, designed: DesignedFrames, like: Tensor) -> dict[str, Tensor]:
    slopes = source_of(scenario).target_phase_slopes(designed.setup.site, designed.frames, like.device)
    if slopes is None:
        return {}
    bounds = like.new_full((*like.shape, 2), math.inf)
    if designed.setup.elements and designed.channels.targets:
        bounds = angle_crb(designed.channels, designed.config, slopes, scenario.detector.samples)
    return {"crb_azimuth": bounds[..., 0], "crb_elevation": bounds[..., 1]}


@torch.no_grad()
def score(scenario: Scenario, designed: DesignedFrames) -> Scores:
    """Each variable for these designs, [trials, frames, ...]."""
    config, objective = designed.config, scenario.objective
    found = outcome(designed.channels, config)
    tensors = {
        **{name: getattr(found, name) for name in ("snr_c", "snr_r", "sinr", "rate", "target_snr")},
        "objective": objective.of(found),
        "objective_bound": _objective_bound(scenario, designed),
        "iterations": config.iterations,
        "stop": config.stop,
        "sum_rate": found.rate.sum(-1),
        "outage": (found.rate < scenario.outage_bps_hz).double().mean(-1),
        "floor_met": objective.floor_met(found),
        **{metric_key(name): metric_values(name, function, found) for name, function in scenario.metrics.items()},
        **_angle_bounds(scenario, designed, found.target_snr),
    }
    if not found.users:
        tensors["sum_rate"] = tensors["outage"] = found.snr_c * math.nan
    scores: dict[str, np.ndarray] = {name: values.cpu().numpy() for name, values in tensors.items()}
    return scores | {"detection_probability": scenario.detector.probability(scores["target_snr"])}


def empty_scores(scenarios: Sequence[Scenario], trials: int, frames: int) -> Scores:
    """Room for some trials and frames of each scenario, [scenarios, deployments, trials, frames]."""
    shape = (len(scenarios), len(setups(scenarios[0])), trials, frames)
    _, users, targets = np.max([source_of(scenario).counts for scenario in scenarios], axis=0)
    nodes = {"user": users, "target": targets}
    # NaN stays where a point of a sweep has fewer nodes, or the channels cannot give the figure.
    variables = VARIABLES | {metric_key(name): Variable(name) for name in scenarios[0].metrics}
    return {
        name: np.full((*shape, nodes[v.node]), np.nan) if v.node else np.zeros(shape, v.dtype)
        for name, v in variables.items()
    }
