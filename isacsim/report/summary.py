"""A result reduced to one row for each deployment."""

import itertools
import json
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from isacsim.engine.own_metrics import metric_key
from isacsim.engine.variables import POWER, SPARSE_HARDWARE, place_names
from isacsim.files.results import objective_title
from isacsim.metrics.configuration import Stop
from isacsim.report.proofs import proofs
from isacsim.report.statistics import levels_db, paired_gain, present_mean, run_mean

Row = dict[str, Any]
ANGLES = ("crb_azimuth", "crb_elevation")
# A bound of this size says that the angle cannot be told: a blind guess in front of the surface errs by 52 degrees.
UNKNOWN_ANGLE_DEG = 30
SHORTFALLS = ("unconverged", "floor_missed")

AVERAGING = (
    "SNR means are of the dB values, over frames with a signal, then over trials; ± is the 95% interval over trials.\n"
    "Gains pair the same trial and frame. < and > mark one that leaves out frames where only one side has a signal."
)


def swept_names(result: xr.Dataset) -> list[str]:
    """The swept parameters, which are the dimensions before `deployment`."""
    return [str(dim) for dim in result["snr_c"].dims if dim not in ("deployment", "trial", "frame")]


def show_value(value: object) -> str:
    """A swept value as a label."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def marked(result: xr.Dataset) -> xr.Dataset:
    """The result as it is shown: the name of a surface that amplifies says so."""
    if "is_passive" not in result:
        result = result.assign(is_passive=result["surface_elements"] >= 0)
    passive = result["is_passive"].all(swept_names(result)).values
    names = {
        n: n if ok else f"{n} (not passive)"
        for n, ok in zip(result["deployment"].values.tolist(), passive, strict=True)
    }
    result = result.assign_coords(deployment=np.array(list(names.values()), dtype=object))
    groups = {names.get(name): group for name, group in json.loads(result.attrs.get("knowledge_groups", "{}")).items()}
    return result.assign_attrs(baseline=names.get(result.attrs["baseline"], ""), knowledge_groups=json.dumps(groups))


def is_ranked(result: xr.Dataset) -> xr.DataArray:
    """For each point and deployment: whether it is passive, or has amplifiers and draws no more than the others."""
    if result.attrs.get("total_power") != "equal" or "surface_amplifiers" not in result:
        return result["is_passive"]
    return result["is_passive"] | (result["surface_amplifiers"] > 0)


def power_figures(result: xr.Dataset) -> list[str]:
    """The variables of its `PowerModel`. With none, those names could be of the user's own metrics."""
    return [name for name in POWER if name in result and "total_power" in result.attrs]


class Quantity(NamedTuple):
    """A variable as it is shown: the start of its columns in the summary, its title and its unit."""

    variable: str
    key: str
    title: str
    unit: str

    def label(self, over: str = "") -> str:
        return f"{self.title}{over}" + f" ({self.unit})" * bool(self.unit)

    def samples(self, result: xr.Dataset) -> xr.DataArray:
        return levels_db(result[self.variable]) if self.unit == "dB" else result[self.variable]


def compared(result: xr.Dataset) -> Quantity:
    """What deployments are compared by: the objective, which is in dB only if it is a power ratio."""
    units = result["objective"].attrs["units"]
    if units == "bit/s/Hz":
        return Quantity("sum_rate", "sum_rate", "Sum rate", units)
    key, unit = ("objective", "dB") if units == "1" else ("value", "")
    return Quantity("objective", key, objective_title(result), unit)


def own_metrics(result: xr.Dataset) -> list[Quantity]:
    """The user's own figures."""
    return [Quantity(name, metric_key(name), name, "") for name in json.loads(result.attrs.get("metrics", "[]"))]


def columns_of(name: str) -> tuple[str, str]:
    """The summary's columns for a figure's mean and for its interval."""
    unit = "_bps_hz" if name.startswith("sum_rate") else "_db" if name.startswith(("snr", "objective")) else ""
    return f"{name}{unit}", f"{name}_ci{unit}"


def angle_bound_deg(bound: xr.DataArray, dims: list[str]) -> xr.DataArray:
    """The median of a Cramer-Rao bound's square root. It is infinite where half or more of the values are."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return xr.apply_ufunc(np.degrees, bound.median(dims) ** 0.5)


def shortfalls(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """The frames whose design stopped at its iteration limit; and with a floor, those that miss it."""
    found = {"unconverged": result["stop"] == Stop.ITERATION_LIMIT}
    return found | ({"floor_missed": ~result["floor_met"]} if "floor_met" in result else {})


def _service(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Plain means, in which a frame with no signal counts; then those of each user and target."""
    samples = {
        name: result[name].astype(float)
        for name in ("sum_rate", "outage", "floor_met", "surface_loss_share", "pilot_overhead", *power_figures(result))
        if name in result
    }
    gained: dict[str, xr.DataArray] = {
        name: samples[name] for name in ("sum_rate", "energy_efficiency") if name in samples
    }
    gained |= {each.key: result[each.variable] for each in (compared(result), *own_metrics(result)) if not each.unit}
    for key, values in gained.items():
        samples[key] = values
        if baseline := result.attrs["baseline"]:
            samples[f"{key}_gain"] = values - values.sel(deployment=baseline, drop=True)
    if "detection_probability" in result:
        samples["detection_probability"] = present_mean(result["detection_probability"], "target")
    stats = {
        column: x
        for name, values in samples.items()
        for column, x in zip(columns_of(name), run_mean(values), strict=True)
    }
    stats |= {
        f"{name}_deg": angle_bound_deg(result[name], ["trial", "frame", "target"]) for name in ANGLES if name in result
    }
    each = {
        "sinr": "sinr_db",
        "rate": "rate_bps_hz",
        "target_snr": "snr_db",
        "detection_probability": "detection_probability",
    }
    for name, column in each.items():
        if name in result:
            node = str(result[name].dims[-1])
            means = run_mean(levels_db(result[name]) if column.endswith("_db") else result[name])[0]
            own = {column: means}
            if column.endswith("_db"):
                own["no_signal_share"] = (
                    (result[name] == 0).mean(["trial", "frame"]).where(result[name].count(["trial", "frame"]) > 0)
                )
            stats |= {
                f"{node}{i}_{c}": x.isel({node: i}, drop=True)
                for c, x in own.items()
                for i in range(result.sizes[node])
            }
    return stats


def _percentiles(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Over all users, trials and frames, as system-level studies give them. They lie on the `node_cdf` figure."""
    if "rate" not in result:
        return {}
    stats = {"has_drops": xr.full_like(result["surface_elements"], place_names("user")[0] in result, bool)}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        for column, share in {"median": 0.5, "p5": 0.05}.items():
            rate, sinr = (
                result[x].reduce(np.nanquantile, ["trial", "frame", "user"], q=share) for x in ("rate", "sinr")
            )
            stats |= {f"rate_{column}_bps_hz": rate, f"sinr_{column}_db": levels_db(sinr)}
    return stats


def _tracking(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Over all trials and targets, and NaN with no tracker. A target that is never found counts as not held at all."""
    if "sensing_share" not in result:
        return {}
    over = ["trial", "frame"]
    stats = {"sensing_share": result["sensing_share"].mean(over), "false_tracks": result["false_tracks"].mean(over)}
    if "track_error_m" in result:
        error, exists = result["track_error_m"], result["target_snr"].notnull().any("frame")
        since = (held := error.notnull()).cumsum("frame") > 0
        found, each = since.any("frame").where(exists), ["trial", "target"]
        stats |= {
            "found_share": present_mean(found, each),
            "first_track_s": present_mean(result["time_s"].where(since, np.inf).min("frame").where(found > 0), each),
            "held_share": present_mean((held.sum("frame") / since.sum("frame").clip(1)).where(exists), each),
            "track_rms_m": present_mean(error**2, [*over, "target"]) ** 0.5,
        }
    return {name: values.where(stats["sensing_share"].notnull()) for name, values in stats.items()}


def summarise(result: xr.Dataset) -> xr.Dataset:
    """Statistics for each point and deployment. NaN stands for no signal, and for the interval of a single trial."""
    stats = {}
    baseline = result.attrs["baseline"]
    for name in ("snr_c", "snr_r", *["objective"] * (compared(result).unit == "dB")):
        levels = levels_db(result[name])
        stats[f"{name}_db"], stats[f"{name}_ci_db"] = run_mean(levels)
        if baseline:
            gain = paired_gain(result[name], result[name].sel(deployment=baseline, drop=True))
            stats |= {f"{name}_{column}": values for column, values in gain.items()}
        stats[f"{name}_linear_mean_db"] = levels_db(result[name].mean(["trial", "frame"]))
        stats[f"{name}_no_signal_share"] = (result[name] == 0).mean(["trial", "frame"])
    if compared(result).key == "sum_rate":
        stats["sum_rate_bound_bps_hz"] = run_mean(result["objective_bound"])[0]
    elif compared(result).unit:
        stats["objective_bound_db"] = run_mean(levels_db(result["objective_bound"]))[0]
    stats |= proofs(result) | _service(result) | _percentiles(result) | _tracking(result)
    if "estimate_nmse" in result:
        stats["estimate_nmse"] = present_mean(result["estimate_nmse"], ["trial", "frame"])
    stats["designs"] = result["stop"].count(["trial", "frame"])
    stats |= {f"{name}_designs": found.sum(["trial", "frame"]) for name, found in shortfalls(result).items()}
    hardware = ("surface_elements", "tunable_components", "control_bits", "is_passive", *SPARSE_HARDWARE)
    stats |= {name: result[name] for name in hardware if name in result}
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


def comparison_rows(results: Mapping[str, xr.Dataset]) -> list[Row]:
    """The rows of several results, each under its name."""
    return [{"scenario": name, **row} for name, result in results.items() for row in rows(summarise(marked(result)))]


def label_names(summary: list[Row]) -> list[str]:
    """The columns that say what a row is about, ending in `deployment`."""
    before = (name for row in summary for name in itertools.takewhile("deployment".__ne__, row))
    return [*dict.fromkeys(before), "deployment"]
