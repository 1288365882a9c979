"""From a file's parameters, of any kind and reference, to scattering parameters for 50 ohm ports."""

import enum

import numpy as np
import torch

from isacsim.channel.touchstone.syntax import Sweep
from isacsim.surface.network import Z0_OHM

# Two segments of one sweep agree this well where they meet, relative to the matrix's norm.
_REPEATABILITY = 0.1
# Mutual port impedances that are below this share of the ports' own are left out.
_UNCOUPLED = 0.01


class Flaw(enum.StrEnum):
    """Why one frequency of a file cannot be used. The others still can."""

    NONE = ""
    NOT_FINITE = "holds NaN or infinite values"
    CUT_OFF = "has a port without a positive resistance, as one below its cut-off has"
    COUPLED_PORTS = "has port impedances that couple, and must be exported renormalised to 50 ohm"
    REPEATED = "holds matrices that disagree, as a sweep over another variable would"


def converted(sweep: Sweep) -> tuple[np.ndarray, np.ndarray, list[Flaw]]:
    """The rising frequencies, S at each, and any flaw of each. Where segments share a frequency, the first counts."""
    with np.errstate(all="ignore"):
        own = np.diagonal(sweep.references, axis1=1, axis2=2)[..., None]
        scattering = _for_50_ohm(sweep, own)
        mutual = abs(sweep.references - own * np.eye(own.shape[1]))
        frequencies_hz, first, place = np.unique(sweep.frequencies_hz, return_index=True, return_inverse=True)
        mismatch, size = (np.linalg.norm(x, axis=(1, 2)) for x in (scattering - scattering[first[place]], scattering))
        is_flawed = {
            Flaw.NOT_FINITE: ~(size < 1e100),
            Flaw.CUT_OFF: (own.real <= 0).any((1, 2)),
            Flaw.COUPLED_PORTS: (mutual > _UNCOUPLED * abs(own)).any((1, 2)),
            Flaw.REPEATED: mismatch > _REPEATABILITY * size,
        }
    flaws, scattering = [Flaw.NONE] * len(first), scattering[first]
    for flaw, where in is_flawed.items():
        for index in place[np.broadcast_to(where, place.shape)]:
            flaws[index], scattering[index] = flaw, 0
    return frequencies_hz, scattering, flaws


def _for_50_ohm(sweep: Sweep, references: np.ndarray) -> np.ndarray:
    """S = (V - Z0 I) (V + Z0 I)^-1. `references` is [frequencies or 1, ports, 1]."""
    if sweep.contents.parameter != "s":
        voltages, currents = _of_immittances(sweep, references.real)
    elif (references != Z0_OHM).any():
        voltages, currents = _of_waves(sweep.matrices, references, sweep.contents.waves)
    else:
        return sweep.matrices
    incident, reflected = (torch.from_numpy(voltages + sign * Z0_OHM * currents) for sign in (1, -1))
    # A singular matrix gives NaN at its own frequency, where NumPy would fail for all.
    return torch.linalg.solve_ex(incident, reflected, left=False).result.numpy(force=True)


def _of_waves(scattering: np.ndarray, references: np.ndarray, waves: str) -> tuple[np.ndarray, np.ndarray]:
    """The ports' voltages and currents, with a column for each incident wave. For real references all waves agree."""
    incident = np.eye(scattering.shape[-1])
    if waves == "power":
        root = np.sqrt(references.real)
        return (references.conj() * incident + references * scattering) / root, (incident - scattering) / root
    volts = abs(references) / np.sqrt(references.real) if waves == "pseudo" else np.sqrt(references)
    return volts * (incident + scattering), volts * (incident - scattering) / references


def _of_immittances(sweep: Sweep, resistances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Likewise for Z, Y, H and G, which give each port's voltage or its current. Version 1 holds them normalised."""
    ports = sweep.matrices.shape[-1]
    by_kind = {"z": [True] * ports, "y": [False] * ports, "h": [True, False], "g": [False, True]}
    gives_voltage = np.array(by_kind[sweep.contents.parameter])[:, None]
    root = np.sqrt(resistances) if sweep.contents.is_version_1 else 1
    voltages = np.where(gives_voltage, sweep.matrices, np.eye(ports))
    currents = np.where(gives_voltage, np.eye(ports), sweep.matrices)
    return voltages * root, currents / root
