"""A run's channels and designs as `.mat` or `.npz` files, which `read_channels` reads back."""

import collections
import itertools
import math
import os
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy
import torch

from isacsim.base import checks, limits
from isacsim.base.errors import OutputError, short_memory_errors
from isacsim.base.formats import EXPORT_FORMATS, EXPORT_VERSION_NAME
from isacsim.base.tensors import resolve_device
from isacsim.channel.channels import ANGLE_LINKS, POWERS, matrices
from isacsim.engine.chunks import chunk_shape, run_chunks
from isacsim.engine.designed import DesignedFrames
from isacsim.engine.scenario import Scenario, refuse_silence, setups, source_of
from isacsim.engine.sources import runs
from isacsim.engine.validity import Notices
from isacsim.metrics.configuration import unit_precoder
from isacsim.metrics.outcome import snr


def check_export(scenario: Scenario) -> None:
    """Refuse an export that is too large to hold, or that has a deployment which cannot run."""
    refuse_silence(scenario)
    span, subcarriers, each = source_of(scenario).layout.span, source_of(scenario).subcarriers, 0
    for setup in setups(scenario):
        side, coupling = setup.elements + span, setup.elements**2 * setup.surface.is_coupled
        each += side**2 + (subcarriers - 1) * side * span + subcarriers * coupling
    entries = scenario.trials * scenario.frames * each
    limits.at_most("The number of entries to export", entries, limits.EXPORT_ENTRIES, "use fewer trials or frames")


def _arrays(designed: DesignedFrames) -> dict[str, np.ndarray]:
    """With one axis of realisations, first."""
    channels, config = designed.channels, designed.config
    precoder = config.precoder
    if channels.offsets_hz is not None:
        precoder = unit_precoder(channels, config).expand(-1, -1, channels.subcarriers, -1, -1) * math.sqrt(
            channels.power_w / channels.subcarriers
        )
    tensors = {name: matrix for name, matrix in matrices(channels).items() if name not in ANGLE_LINKS}
    tensors["reflectivity"] = channels.reflectivity
    tensors |= {"scattering": config.scattering_matrix(), "precoder": precoder}
    if config.scattering.noise_w is not None:
        tensors["amplifier_noise_w"] = config.scattering.noise_w
    if config.scattering.circuits:
        tensors["capacitance_f"] = config.capacitance_matrix()
    tensors |= zip(("snr_c", "snr_r"), snr(channels, config), strict=True)
    trial, frame = np.meshgrid(designed.trials, designed.frames, indexing="ij")
    return {name: x.flatten(0, 1).numpy(force=True) for name, x in tensors.items()} | {
        "trial": trial.ravel(),
        "frame": frame.ravel(),
    }


def _joined(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """In the order of trials and then frames. Where the number of streams varies, zero columns fill it up."""
    streams = max(part["precoder"].shape[-1] for part in parts)
    for part in parts:
        part["precoder"] = np.pad(
            part["precoder"], [(0, 0)] * (part["precoder"].ndim - 1) + [(0, streams - part["precoder"].shape[-1])]
        )
    order = np.lexsort([np.concatenate([part[name] for part in parts]) for name in ("frame", "trial")])
    return {name: np.concatenate([part.pop(name) for part in parts])[order] for name in list(parts[0])}


def _for_matlab(values: np.ndarray) -> np.ndarray:
    """With the realisations last, and any subcarriers before those."""
    return values.transpose(2, 3, 1, 0) if values.ndim == 4 else np.moveaxis(values, 0, -1)


def _about(designed: DesignedFrames) -> dict[str, Any]:
    channels = designed.channels
    about = {name: getattr(channels, name) for name in (*POWERS, "carrier_hz") if getattr(channels, name)}
    if channels.offsets_hz is not None:
        about["offsets_hz"] = channels.offsets_hz.numpy(force=True)
    # Counts are floats, since MATLAB cannot divide complex numbers by an integer.
    if channels.user_antennas > 1:
        about["user_antennas"] = float(channels.user_antennas)
    if channels.surface_ports:
        about["surface_ports"] = np.array(channels.surface_ports, float)
    is_needed = (
        True,
        "offsets_hz" in about or channels.ris_ris is not None,
        "user_antennas" in about,
        "surface_ports" in about or designed.setup.is_active or channels.receivers,
    )
    return about | {EXPORT_VERSION_NAME: max(itertools.compress(EXPORT_FORMATS, is_needed))}


def _write(path: Path, arrays: dict[str, np.ndarray], about: dict[str, Any]) -> None:
    """The file appears whole or not at all."""
    with tempfile.TemporaryDirectory(prefix=".export-", dir=path.parent) as scratch:
        new = Path(scratch, path.name)
        if path.suffix == ".mat":
            scipy.io.savemat(new, {name: _for_matlab(x) for name, x in arrays.items()} | about)
        else:
            np.savez(new, **arrays, **about)  # type: ignore[arg-type]
        new.replace(path)


@short_memory_errors()
def export(
    scenario: Scenario, folder: str | os.PathLike[str], format: str = "mat", device: str | torch.device = "cpu"
) -> dict[str, Path]:
    """Run a scenario, and write each deployment's true channels, scattering matrices, precoders and SNRs.

    Any coupling, capacitances and amplifiers' noise are written too, and for several surfaces the ports of each.

    Args:
        scenario: Realisation r is frame r % frames of trial r // frames.
        folder: It is made if need be. A file that is already there is never replaced.
        format: "mat", with the realisations on the last axis, or "npz", with them on the first.
        device: Where to compute.

    Returns:
        Each deployment's file.

    Examples:
        >>> from isacsim import BDRIS, DFBS, Scenario, Scene, Users, export
        >>> ris = BDRIS(position=(15, 15, 5), shape=(4, 4), look_at=(15, 0, 5))
        >>> scene = Scene(3.5e9, DFBS((0, 0, 8)), ris, Users([(25, 2, 1.5)]))
        >>> export(Scenario(scene, frames=1, trials=2), "for_matlab")["BD-RIS"].name
        '3-BD-RIS.mat'
    """
    checks.instance("scenario", scenario, Scenario, "Scenario(scene)")
    format = checks.option("The export format", format, ("mat", "npz"))
    check_export(scenario)
    Notices([scenario])
    device, names = resolve_device(device), [setup.name for setup in setups(scenario)]
    stems = (f"{n}-{re.sub('[^A-Za-z0-9]+', '-', name)[:60].strip('-')}".strip("-") for n, name in enumerate(names, 1))
    paths = {name: Path(folder, f"{stem}.{format}") for name, stem in zip(names, stems, strict=True)}
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        if taken := [path for path in paths.values() if path.exists()]:
            raise OutputError(f"{taken[0]} already exists: remove it, or export to another folder.")
        parts, (trials_at_once, frames_at_once) = collections.defaultdict(list), chunk_shape(scenario, device)
        about = {}
        for trials in runs(range(scenario.trials), trials_at_once):
            for chunk in run_chunks(scenario, trials, range(scenario.frames), frames_at_once, device):
                for designed in chunk:
                    parts[designed.setup.name].append(_arrays(designed))
                    about[designed.setup.name] = _about(designed)
        for name, path in paths.items():
            _write(path, _joined(parts.pop(name)), about[name] | {"deployment": name})
    except OSError as error:
        raise OutputError(f"Cannot export to {folder}: {error.strerror or error}.") from error
    return paths
