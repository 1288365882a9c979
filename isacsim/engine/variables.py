"""The variables of a result, and room for them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isacsim.engine.scenario import Scenario, setups
from isacsim.metrics.configuration import Stop

# By variable name, [..., deployments, trials, frames].
Scores = dict[str, np.ndarray]


@dataclass(frozen=True)
class Variable:
    """How a figure is stored."""

    long_name: str
    units: str = "1"
    dtype: str = "float64"

    @property
    def attributes(self) -> dict[str, str]:
        return {"long_name": self.long_name, "units": self.units}


# One value for each deployment, trial and frame.
VARIABLES = {
    "snr_c": Variable("communication SNR, linear"),
    "snr_r": Variable("radar SNR, linear"),
    "objective": Variable("objective, linear"),
    "objective_bound": Variable(
        "upper bound on the objective for any passive surface (any unit-modulus one where not passive), linear"
    ),
    "iterations": Variable("iterations of the design", dtype="int32"),
    "stop": Variable("why the design ended: " + ", ".join(f"{s.value} {s.name.lower()}" for s in Stop), dtype="int8"),
}

# One value for each deployment.
HARDWARE = {
    "surface_elements": Variable("elements of the surface", dtype="int64"),
    "tunable_components": Variable("tunable components of the surface", dtype="int64"),
    "control_bits": Variable("bits that set the surface once; infinite for continuous components", "bit"),
    "is_passive": Variable("whether the surface is passive", dtype="bool"),
}

_MAPS = (
    "coverage_snr_c",
    "coverage_snr_r",
    "ground_x_m",
    "ground_y_m",
    "beam_gain",
    "beam_azimuth_deg",
    "beam_elevation_deg",
)
RESERVED_NAMES = frozenset(
    {*VARIABLES, *HARDWARE, *_MAPS, "scenario", "baseline", "deployment", "trial", "frame", "time_s"}
)


def empty_scores(scenarios: Sequence[Scenario], trials: int, frames: int) -> Scores:
    """Room for some trials and frames of each scenario, [scenarios, deployments, trials, frames]."""
    shape = (len(scenarios), len(setups(scenarios[0])), trials, frames)
    return {name: np.zeros(shape, variable.dtype) for name, variable in VARIABLES.items()}
