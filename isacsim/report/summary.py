"""A result reduced to one row for each deployment."""

import itertools
from typing import Any

import xarray as xr

from isacsim.report.statistics import levels_db, run_mean

Row = dict[str, Any]

AVERAGING = (
    "Means are of the dB values, over frames with a signal and then over trials; ± is the 95% interval over trials.\n"
    "Gains pair the same trial and frame, where both deployments have a signal."
)


def summarise(result: xr.Dataset) -> xr.Dataset:
    """The statistics of each deployment. NaN stands where there is no signal, or one trial gives no interval."""
    stats = {}
    baseline = result.attrs["baseline"]
    for name in ("snr_c", "snr_r", "objective"):
        levels = levels_db(result[name])
        stats[f"{name}_db"], stats[f"{name}_ci_db"] = run_mean(levels)
        if baseline:
            paired = levels - levels.sel(deployment=baseline, drop=True)
            stats[f"{name}_gain_db"], stats[f"{name}_gain_ci_db"] = run_mean(paired)
        stats[f"{name}_linear_mean_db"] = levels_db(result[name].mean(["trial", "frame"]))
        stats[f"{name}_no_signal_share"] = (result[name] == 0).mean(["trial", "frame"])
    stats["objective_bound_db"] = run_mean(levels_db(result["objective_bound"]))[0]
    return xr.Dataset(stats)


def rows(result: xr.Dataset) -> list[Row]:
    """The summary as rows of plain values: the labels, then the statistics."""
    summary = summarise(result)
    dims = ["deployment"]
    columns = {name: summary[name].transpose(*dims).values.ravel().tolist() for name in summary.data_vars}
    labels = itertools.product(*(result[dim].values.tolist() for dim in dims))
    return [
        {**dict(zip(dims, label, strict=True)), **{str(name): column[row] for name, column in columns.items()}}
        for row, label in enumerate(labels)
    ]
