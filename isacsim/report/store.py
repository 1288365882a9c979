"""Reading and writing `result.nc`."""

import os
from pathlib import Path

import xarray as xr

from isacsim.errors import InputError
from isacsim.formats import RESULT_FORMAT

RESULT_FILE = "result.nc"


def write_result(result: xr.Dataset, path: Path) -> None:
    """Write a result as netCDF-4."""
    result.to_netcdf(path, engine="h5netcdf")


def load(folder: str | os.PathLike[str]) -> xr.Dataset:
    """Read a saved result into memory, from its folder or from the file itself."""
    path = Path(folder)
    path = path / RESULT_FILE if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"There is no result at {path}: give the folder that a run wrote.")
    try:
        result = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False, phony_dims="access")
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or is not an isacsim result: {error}") from error
    version = result.attrs.get("format_version")
    if version is None or "snr_c" not in result:
        raise InputError(f"{path} is not an isacsim result: it has no format_version or no snr_c.")
    if version != RESULT_FORMAT:
        raise InputError(f"{path} has format version {version}, but this isacsim reads {RESULT_FORMAT}: upgrade it.")
    return result
