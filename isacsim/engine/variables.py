"""The variables of a result."""

import enum
from dataclasses import dataclass

import numpy as np

from isacsim.metrics.configuration import Stop

# By variable name, [..., deployments, trials, frames], and then users or targets where each has its own.
Scores = dict[str, np.ndarray]


@dataclass(frozen=True)
class Variable:
    """How a figure is stored. `node` is a last dimension, "user", "target" or "subband", where each has its own."""

    long_name: str
    units: str = "1"
    dtype: str = "float64"
    node: str | None = None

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
    "sinr": Variable("signal to interference and noise ratio, linear", node="user"),
    "rate": Variable("rate of a user, less the share of any pilots", "bit/s/Hz", node="user"),
    "sum_rate": Variable("sum of the users' rates", "bit/s/Hz"),
    "outage": Variable("share of the users below the outage rate"),
    "target_snr": Variable("SNR of one target's echo, linear", node="target"),
    "detection_probability": Variable("probability of detection", node="target"),
    "crb_azimuth": Variable("Cramer-Rao bound on the azimuth seen from the surface", "rad2", node="target"),
    "crb_elevation": Variable("Cramer-Rao bound on the elevation seen from the surface", "rad2", node="target"),
    "floor_met": Variable("whether the objective's floor or constraint holds", dtype="bool"),
    "surface_loss_share": Variable("share of the power taken by the surface that is lost in it"),
    "band_snr_c": Variable("communication SNR in one part of the band, linear", node="subband"),
    "band_snr_r": Variable("radar SNR in one part of the band, linear", node="subband"),
    "track_error_m": Variable("distance from a target to its track; NaN while it has none", "m", node="target"),
    **{f"track_{axis}_m": Variable(f"{axis} of a target's track", "m", node="target") for axis in "xyz"},
    "false_tracks": Variable("tracks that are of no target"),
    "sensing_share": Variable("share of the frame that the tracker's dwells took"),
    "pilot_overhead": Variable("share of the symbols that the pilots take"),
    "estimate_nmse": Variable("squared error of the estimate of the users' channel over its power, linear"),
}

# The same, where a scenario has a `PowerModel`. Without one, a user's own metrics and parameters may have these names.
POWER = {
    "total_power_w": Variable("total power drawn", "W"),
    "energy_efficiency": Variable("sum rate over the total power", "bit/J/Hz"),
}
VARIABLES |= POWER

# One value for each deployment.
HARDWARE = {
    "surface_elements": Variable("elements of the surface, or of all of several", dtype="int64"),
    "tunable_components": Variable("tunable components of the surface", dtype="int64"),
    "control_bits": Variable("bits that set the surface once; infinite for continuous components", "bit"),
    "is_passive": Variable("whether the surface is passive", dtype="bool"),
}


class Silence(enum.IntEnum):
    """Why a deployment sends nothing at a point of a sweep. Result files store these numbers."""

    NONE = 0
    NO_POWER = 1
    OSCILLATION = 2


# One value for each deployment, and stored only where one of them is not zero.
SPARSE_HARDWARE = {
    "surface_amplifiers": Variable("elements of the surface that have an amplifier", dtype="int64"),
    "silent_because": Variable(
        "why it sends nothing: " + ", ".join(f"{s.value} {s.name.lower()}" for s in Silence), dtype="int8"
    ),
}


class Caveat(enum.IntFlag):
    """Why a certified bound, though it holds, need not lie near a deployment's own optimum."""

    IMPERFECT_KNOWLEDGE = 1
    COUPLING = 2
    BAND = 4
    NOT_PASSIVE = 8
    RECEIVER = 16


# One value for each deployment, in a certified run alone.
CAVEATS = "bound_caveats"
CAVEATS_VARIABLE = Variable(
    "why no gain is proven, as a sum of " + ", ".join(f"{c.value} {str(c.name).lower()}" for c in Caveat), dtype="int8"
)


def place_names(owner: str) -> list[str]:
    """The variables that hold the place of each "user", "target" or "surface" at time zero."""
    return [f"{owner}_place_{axis}_m" for axis in "xyz"]


_MAPS = (
    "coverage_snr_c",
    "coverage_snr_r",
    "ground_x_m",
    "ground_y_m",
    "beam_gain",
    "beam_surface",
    "dfbs_beam_gain",
    "beam_azimuth_deg",
    "beam_elevation_deg",
    "range_doppler",
    "map_range_m",
    "map_speed_m_s",
)
RESERVED_NAMES = frozenset(
    {
        *(VARIABLES.keys() - POWER.keys()),
        *HARDWARE,
        *SPARSE_HARDWARE,
        CAVEATS,
        *(name for owner in ("user", "target", "surface") for name in place_names(owner)),
        *_MAPS,
        "subband",
        "subband_offset_hz",
        "scenario",
        "baseline",
        "deployment",
        "trial",
        "frame",
        "time_s",
        "user",
        "target",
    }
)
