"""The SNRs of one scenario: over time, and as distributions."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from isacsim.base.units import to_db
from isacsim.report.scales import keep_to_scale
from isacsim.report.sheet import Sheet, flag
from isacsim.report.statistics import levels_db, mean_and_interval
from isacsim.report.style import SNR_LABELS, look, mark_empty, plain, styles
from isacsim.report.summary import compared, is_ranked, shortfalls

_MOST_POINTS = 2000


def snr_labels(result: xr.Dataset) -> dict[str, str]:
    """The SNRs to draw: one is left out where the other's nodes are known to be the only ones."""
    nodes = {"snr_c": "sinr" in result, "snr_r": "target_snr" in result}
    return {name: label for name, label in SNR_LABELS.items() if nodes[name] or not any(nodes.values())}


def styles_of(result: xr.Dataset) -> list[int]:
    """Of each of its deployments."""
    return styles(result["deployment"].values)


def deployment_legend(sheet: Sheet, result: xr.Dataset, marker: bool = False) -> None:
    """Finish a sheet. Each name comes with the SNRs that never have a signal, and the designs that fell short."""
    labels = []
    for name in result["deployment"].values:
        own = result.sel(deployment=name)
        silent = ["users" if key == "snr_c" else "radar" for key in snr_labels(result) if not own[key].any()]
        remarks = [f"{' and '.join(silent)}: no signal"] * bool(silent)
        remarks += [f"{kind.replace('_', ' ')}: {int(x.sum())}" for kind, x in shortfalls(own).items() if x.any()]
        labels.append(f"{name} ({'; '.join(remarks)})" if remarks else str(name))
    sheet.finish([Line2D([], [], **look(style, marker)) for style in styles_of(result)], labels)


def gain_over_baseline_shown(result: xr.Dataset) -> xr.DataArray:
    """The deployments whose gain gets a panel. No surface, or one that is not ranked, would dwarf the others."""
    baseline = result.attrs["baseline"]
    return (result["surface_elements"] > 0) & is_ranked(result) & (result["deployment"] != baseline) & bool(baseline)


def follows_from_snrs(result: xr.Dataset) -> bool:
    """Whether the objective is a mean of the two SNRs, and so needs no panel of its own."""
    return str(result.attrs["objective"]).startswith("WeightedSNR")


def gain_label(result: xr.Dataset) -> str:
    """Of the objective's gain."""
    return compared(result).label(f" over {plain(result.attrs['baseline'])}")


def thinned(result: xr.Dataset) -> xr.Dataset:
    """With no more frames than a figure can show."""
    return result.isel(frame=slice(None, None, -(-result.sizes["frame"] // _MOST_POINTS)))


def draw_intervals(sheet: Sheet, axes: Axes, result: xr.Dataset, samples: xr.DataArray) -> None:
    """Each deployment's mean over trials with its 95% interval, broken where samples are missing."""
    time, doubts = result["time_s"].values, {"no_signal": samples.isnull(), **shortfalls(result)}
    means, intervals = (x.transpose("deployment", "frame").values for x in mean_and_interval(samples))
    for index, (mean, interval, style) in enumerate(zip(means, intervals, styles_of(result), strict=True)):
        present = np.pad(np.isfinite(mean), 1)
        alone = present[1:-1] & ~present[:-2] & ~present[2:]
        axes.plot(time, mean, markevery=alone.tolist(), **look(style, marker=True))
        axes.fill_between(time, mean - interval, mean + interval, color=look(style)["color"], alpha=0.2, lw=0)
        if np.isfinite(mean).any():
            sheet.record(axes, result["deployment"].values[index], look(style)["color"], x=time, y=mean, y_ci=interval)
        for kind, found in doubts.items():
            flag(axes, kind, time, mean, found.isel(deployment=index).any("trial").values)
    if np.isnan(means).all():
        mark_empty(axes)
    axes.set_xlabel("Time (s)")
    if len(time) > 1:
        axes.set_xlim(time[0], time[-1])


def snr_over_time(sheet: Sheet, result: xr.Dataset) -> None:
    """Means over trials with 95% intervals, broken where there is no signal; below them, the other surfaces' gain."""
    shown = thinned(result)
    series = {name: (label, levels_db(shown[name])) for name, label in snr_labels(result).items()}
    if not follows_from_snrs(result):
        series["objective"] = compared(result).label(), compared(result).samples(shown)
    if (rivals := gain_over_baseline_shown(result)).any():
        levels = compared(result).samples(shown)
        baseline = levels.sel(deployment=result.attrs["baseline"], drop=True)
        gains = (levels - baseline).where(rivals & (levels.isnull() == baseline.isnull()).all("trial"))
        series["gain"] = gain_label(result), gains
    for axes, (name, (label, samples)) in zip(sheet.panels(list(series), 1.3), series.items(), strict=True):
        draw_intervals(sheet, axes, shown, samples)
        axes.set_ylabel(label)
        if name != "gain" and label.endswith("(dB)"):
            keep_to_scale(sheet, axes, x=[shown["time_s"].values] * result.sizes["deployment"])
    deployment_legend(sheet, result)


def draw_cdfs(sheet: Sheet, result: xr.Dataset, labels: Mapping[str, str], are_linear: bool = True) -> None:
    """Over all frames, with linear values in dB where the label says so. A curve starts at the share with no signal."""
    for axes, (name, label) in zip(sheet.panels(list(labels), 1.7), labels.items(), strict=True):
        in_db = are_linear and label.endswith("(dB)")
        for index, style in enumerate(styles_of(result)):
            values = np.sort(result[name].isel(deployment=index).values, axis=None)
            values = values[~np.isnan(values)]
            silent = int(np.searchsorted(values, 0, side="right")) if in_db else 0
            if silent < len(values):
                ranks = np.unique(np.linspace(silent, len(values) - 1, _MOST_POINTS).astype(int))
                shares, steps = np.append(silent, ranks + 1) / len(values), values[np.append(silent, ranks)]
                steps = to_db(steps) if in_db else steps
                axes.step(steps, shares, where="post", **look(style))
                sheet.record(axes, result["deployment"].values[index], look(style)["color"], x=steps, y=shares)
        axes.set(xlabel=label, ylabel="CDF", ylim=(-0.02, 1.02))
        if in_db:
            keep_to_scale(sheet, axes, "x")
        if not axes.lines:
            mark_empty(axes, ticks=True)
            axes.set_xticks([])
    deployment_legend(sheet, result)
