"""A result reduced to one row for each deployment."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from isacsim.report.statistics import levels_db, run_mean

Row = dict[str, Any]

AVERAGING = (
    "Means are of the dB values, over frames with a signal and then over trials; ± is the 95% interval over trials.\n"
    "Gains pair the same trial and frame, where both deployments have a signal."
)


def swept_names(result: xr.Dataset) -> list[str]:
    """The swept parameters, which are the dimensions before `deployment`."""
    return [str(dim) for dim in result["snr_c"].dims if dim not in ("deployment", "trial", "frame")]


def show_value(value: object) -> str:
    """A swept value as a label."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def marked(result: xr.Dataset) -> xr.Dataset:
    """The result as it is shown: the name of a surface that amplifies says so."""
    passive = result["is_passive"].all(swept_names(result)).values
    names = {
        n: n if ok else f"{n} (not passive)"
        for n, ok in zip(result["deployment"].values.tolist(), passive, strict=True)
    }
    result = result.assign_coords(deployment=np.array(list(names.values()), dtype=object))
    return result.assign_attrs(baseline=names.get(result.attrs["baseline"], ""))


def summarise(result: xr.Dataset) -> xr.Dataset:
    """Statistics for each point and deployment. NaN stands for no signal, and for the interval of a single trial."""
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
    stats |= {name: result[name] for name in ("surface_elements", "tunable_components", "control_bits", "is_passive")}
    return xr.Dataset(stats, attrs={"baseline": baseline}).transpose(*swept_names(result), "deployment")


def rows(summary: xr.Dataset) -> list[Row]:
    """A summary as rows of plain values: the labels up to `deployment`, the baseline, then the statistics."""
    dims = [str(dim) for dim in summary["snr_c_db"].dims]
    columns = {str(name): values.values.ravel().tolist() for name, values in summary.data_vars.items()}
    labels = itertools.product(*(summary[dim].values.tolist() for dim in dims))
    return [
        dict(zip(dims, label, strict=True))
        | {"baseline": summary.attrs["baseline"]}
        | {name: column[row] for name, column in columns.items()}
        for row, label in enumerate(labels)
    ]


def label_names(summary: list[Row]) -> list[str]:
    """The columns that say what a row is about, ending in `deployment`."""
    before = (name for row in summary for name in itertools.takewhile("deployment".__ne__, row))
    return [*dict.fromkeys(before), "deployment"]
