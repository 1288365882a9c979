"""The figures that are recorded for each design."""

import math
from dataclasses import replace

import numpy as np
from torch import Tensor

from isacsim.control.controller import BuiltInController
from isacsim.control.objectives import SumRate
from isacsim.engine.chunks import Piece
from isacsim.engine.scenario import Scenario
from isacsim.engine.supply import target_phase_slopes
from isacsim.engine.variables import Scores
from isacsim.metrics.bounds import snr_bounds
from isacsim.metrics.links import Links, end_to_end, snr_pair, target_snr
from isacsim.metrics.rates import shannon_rate, user_sinr
from isacsim.metrics.sensing import angle_crb
from isacsim.surface.architectures import largest_gain


def _objective_bound(scenario: Scenario, piece: Piece) -> Tensor:
    channels, controller, fixed = piece.channels, piece.setup.controller, None
    if isinstance(controller, BuiltInController):
        fixed = controller._fixed_precoder(channels.antennas, channels.power_w)
    links = Links.of(channels)
    links = replace(links, incoming=links.incoming * largest_gain(piece.setup.architecture, channels.elements))
    return scenario.objective._bound(*snr_bounds(links, None if fixed is None else fixed.to(links.direct)), channels)


def _angle_bounds(scenario: Scenario, piece: Piece, like: Tensor) -> dict[str, Tensor]:
    slopes = target_phase_slopes(scenario, piece.setup.site, piece.frames, like.device)
    if slopes is None:
        return {}
    bounds = like.new_full((*like.shape, 2), math.inf)
    if piece.setup.elements and piece.channels.targets:
        bounds = angle_crb(piece.channels, piece.config, slopes, scenario.detector.samples)
    return {"crb_azimuth": bounds[..., 0], "crb_elevation": bounds[..., 1]}


def score(scenario: Scenario, piece: Piece) -> Scores:
    """Each variable for one piece, [trials, frames, ...]."""
    channels, config, objective = piece.channels, piece.config, scenario.objective
    paths, received = end_to_end(channels, config)
    snr_c, snr_r = snr_pair(paths, received, channels.users)
    sinr, echoes = user_sinr(received, channels.users), target_snr(paths, received, channels.users)
    rate = shannon_rate(sinr)
    found = {
        "snr_c": snr_c,
        "snr_r": snr_r,
        "objective": objective(channels, config),
        "objective_bound": _objective_bound(scenario, piece),
        "iterations": config.iterations,
        "stop": config.stop,
        "sinr": sinr,
        "rate": rate,
        "sum_rate": rate.sum(-1),
        "outage": (rate < scenario.outage_bps_hz).double().mean(-1),
        "target_snr": echoes,
        "floor_met": (objective if isinstance(objective, SumRate) else SumRate())._floor_met(snr_r),
        **_angle_bounds(scenario, piece, echoes),
    }
    scores: dict[str, np.ndarray] = {name: values.cpu().numpy() for name, values in found.items()}
    return scores | {"detection_probability": scenario.detector.probability(scores["target_snr"])}
