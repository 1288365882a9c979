"""The figures that are recorded for each design."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from isacsim.control.controller import BuiltInController
from isacsim.control.objectives import SNRObjective
from isacsim.engine.chunks import Piece, run_trials
from isacsim.engine.scenario import Scenario, setups
from isacsim.metrics.bounds import snr_bounds
from isacsim.metrics.configuration import Stop
from isacsim.metrics.links import Links, end_to_end, snr_pair

# By variable name, [deployments, trials, frames, ...].
Scores = dict[str, np.ndarray]


@dataclass(frozen=True)
class Variable:
    """How a figure is stored."""

    long_name: str
    units: str = "1"
    dtype: str = "float64"


VARIABLES = {
    "snr_c": Variable("communication SNR, linear"),
    "snr_r": Variable("radar SNR, linear"),
    "objective": Variable("objective, linear"),
    "objective_bound": Variable("upper bound on the objective for any passive surface, linear"),
    "iterations": Variable("iterations of the design", dtype="int32"),
    "stop": Variable("why the design ended: " + ", ".join(f"{s.value} {s.name.lower()}" for s in Stop), dtype="int8"),
}


def score(scenario: Scenario, piece: Piece) -> dict[str, Tensor]:
    """Each variable for one piece, [trials, frames, ...]."""
    channels, config, objective = piece.channels, piece.config, scenario.objective
    assert isinstance(objective, SNRObjective)
    snr_c, snr_r = snr_pair(*end_to_end(channels, config), channels.users)
    fixed = None
    if isinstance(piece.setup.controller, BuiltInController):
        fixed = piece.setup.controller._fixed_precoder(channels.antennas, channels.power_w)
    bounds = snr_bounds(Links.of(channels), None if fixed is None else fixed.to(snr_c.device))
    return {
        "snr_c": snr_c,
        "snr_r": snr_r,
        "objective": objective._combine(snr_c, snr_r, channels.targets),
        "objective_bound": objective._combine(*bounds, channels.targets),
        "iterations": config.iterations,
        "stop": config.stop,
    }


def empty_scores(scenario: Scenario, trials: int) -> Scores:
    """Room for this many trials."""
    shape = (len(setups(scenario)), trials, scenario.frames)
    return {name: np.zeros(shape, variable.dtype) for name, variable in VARIABLES.items()}


def score_trials(
    scenario: Scenario, trials: range, frames_at_once: int, device: torch.device, advance: Callable[[int], object]
) -> Scores:
    """Run these trials, and call `advance` with the number of frames in each chunk as it ends."""
    scores = empty_scores(scenario, len(trials))
    rows = {setup.name: row for row, setup in enumerate(setups(scenario))}
    for pieces in run_trials(scenario, trials, frames_at_once, device):
        for piece in pieces:
            for name, values in score(scenario, piece).items():
                scores[name][rows[piece.setup.name], :, piece.frames.start : piece.frames.stop] = values.cpu().numpy()
        advance(len(trials) * (pieces[-1].frames.stop - pieces[0].frames.start))
    return scores
