"""Reading and writing `result.nc`, and the list of a comparison's members."""

import io
import json
import os
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from isacsim.base.errors import InputError
from isacsim.base.formats import COMPARISON_FORMAT, RESULT_FORMAT
from isacsim.control.objectives.angle_crb import AngleCRB
from isacsim.control.objectives.max_min_sinr import MaxMinSINR
from isacsim.control.objectives.objective import Objective
from isacsim.control.objectives.radar_snr import RadarSNR
from isacsim.control.objectives.sum_rate import SumRate
from isacsim.control.objectives.weighted_snr import WeightedSNR, WeightedSNRdB

_BUILT_IN = (WeightedSNR, WeightedSNRdB, SumRate, MaxMinSINR, RadarSNR, AngleCRB)
_IN_WORDS = {each.__name__: each.in_words for each in _BUILT_IN}
RESULT_FILE = "result.nc"
MEMBERS_FILE = "comparison.json"


def write_result(result: xr.Dataset, path: Path) -> None:
    """Write a result as netCDF-4, with its text as arrays of characters, since Octave cannot read netCDF's strings."""
    encoding = {name: {"dtype": "S1"} for name, variable in result.variables.items() if variable.dtype.kind in "OU"}
    # HDF5 crashes the process when a write fails, so it writes to memory.
    content = io.BytesIO()
    # `to_netcdf` writes the same, but imports all of Dask's scheduler wherever that is installed.
    with h5netcdf.File(content, "w") as file:
        result.dump_to_store(xr.backends.H5NetCDFStore(file, mode="w"), encoding=encoding)
    with h5py.File(content, "r+") as file:
        for node in (file, *file.values()):
            for name, text in [(name, value) for name, value in node.attrs.items() if isinstance(value, str)]:
                del node.attrs[name]
                node.attrs[name] = np.bytes_(text.encode())
    path.write_bytes(content.getbuffer())


def warnings_of(result: xr.Dataset) -> list[str]:
    """The validity warnings of the run that made a result."""
    return json.loads(result.attrs.get("warnings", "[]"))


def objective_in_words(result: xr.Dataset) -> str:
    """What a result's objective is. One from before release 0.3 holds only the objective's class."""
    return result.attrs.get("objective_in_words") or _IN_WORDS.get(
        result.attrs.get("objective", "").partition("(")[0], Objective.in_words
    )


def objective_title(result: xr.Dataset) -> str:
    """The name of a result's objective on an axis, if all of its points have the same built-in one."""
    name, words = result.attrs.get("objective", "").partition("(")[0], objective_in_words(result)
    return next((each.title for each in _BUILT_IN if (each.__name__, each.in_words) == (name, words)), Objective.title)


def is_for_angles(result: xr.Dataset) -> bool:
    """Whether its objective is the bound on the targets' angles."""
    return objective_in_words(result) == AngleCRB.in_words


def knowledge_groups(result: xr.Dataset) -> list[list[str]]:
    """The deployments whose controllers know the same. A result from before release 0.3 tells that in its settings."""
    stored, settings = (json.loads(result.attrs.get(name, "{}")) for name in ("knowledge_groups", "settings"))
    groups: dict[object, list[str]] = {}
    for name in result["deployment"].values.tolist():
        own_knowledge = settings.get(f"deployment {name}", "").partition("; Knowledge(")[2]
        groups.setdefault(stored.get(name, own_knowledge), []).append(name)
    return list(groups.values())


def result_file(path: Path) -> Path:
    """The result in a folder, or the file itself."""
    if (path / MEMBERS_FILE).is_file():
        raise InputError(f"{path} is a comparison: load one of {', '.join(map(str, read_members(path)))}.")
    path = path / RESULT_FILE if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"There is no result at {path}: give the folder that a run wrote.")
    return path


def write_members(names: list[str], folder: Path) -> None:
    """Record which subfolders a comparison is made of."""
    (folder / MEMBERS_FILE).write_text(json.dumps({"format_version": COMPARISON_FORMAT, "scenarios": names}))


def read_members(path: Path) -> list[Path]:
    """The subfolders of a comparison; any other path stands for itself."""
    if not os.path.isfile(path / MEMBERS_FILE):
        return [path]
    try:
        record = json.loads((path / MEMBERS_FILE).read_bytes())
        version, members = record["format_version"], [path / name for name in record["scenarios"]]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path / MEMBERS_FILE} is damaged: name the subfolders instead.") from error
    _check_version(path / MEMBERS_FILE, version, COMPARISON_FORMAT)
    return members


def _check_version(path: Path, found: object, known: int) -> None:
    if found != known:
        raise InputError(f"{path} has format version {found}, but this isacsim reads {known}: upgrade it.")


def load(folder: str | os.PathLike[str]) -> xr.Dataset:
    """Read a saved result into an xarray Dataset, from its folder or from its `result.nc`.

    Examples:
        >>> from isacsim import load
        >>> result = load("results/blocked_los")  # doctest: +SKIP
    """
    path = result_file(Path(folder))
    try:
        result = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False, phony_dims="access")
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or is not an isacsim result: {error}") from error
    version = result.attrs.get("format_version")
    if version is None or "snr_c" not in result:
        raise InputError(f"{path} is not an isacsim result: it has no format_version or no snr_c.")
    _check_version(path, version, RESULT_FORMAT)
    holders: list[xr.Dataset | xr.Variable] = [result, *result.variables.values()]
    for holder in holders:
        # h5netcdf takes arrays of characters for ASCII, and escapes the other bytes.
        texts = {name: x for name, x in holder.attrs.items() if isinstance(x, str)}
        holder.attrs |= {name: x.encode(errors="surrogateescape").decode(errors="replace") for name, x in texts.items()}
    return result
