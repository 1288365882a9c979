"""The figures that are recorded for each design."""

from dataclasses import replace

from torch import Tensor

from isacsim.control.controller import BuiltInController
from isacsim.control.objectives import SNRObjective
from isacsim.engine.chunks import Piece
from isacsim.engine.scenario import Scenario
from isacsim.metrics.bounds import snr_bounds
from isacsim.metrics.links import Links, end_to_end, snr_pair
from isacsim.surface.architectures import largest_gain


def score(scenario: Scenario, piece: Piece) -> dict[str, Tensor]:
    """Each variable for one piece, [trials, frames, ...]."""
    channels, config, objective = piece.channels, piece.config, scenario.objective
    assert isinstance(objective, SNRObjective)
    snr_c, snr_r = snr_pair(*end_to_end(channels, config), channels.users)
    fixed = None
    if isinstance(piece.setup.controller, BuiltInController):
        fixed = piece.setup.controller._fixed_precoder(channels.antennas, channels.power_w)
    links = Links.of(channels)
    links = replace(links, incoming=links.incoming * largest_gain(piece.setup.architecture, channels.elements))
    bounds = snr_bounds(links, None if fixed is None else fixed.to(snr_c.device))
    return {
        "snr_c": snr_c,
        "snr_r": snr_r,
        "objective": objective._combine(snr_c, snr_r, channels.targets),
        "objective_bound": objective._combine(*bounds, channels.targets),
        "iterations": config.iterations,
        "stop": config.stop,
    }
