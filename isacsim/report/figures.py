"""The SNRs of one scenario: over time, and as distributions."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from isacsim.report.statistics import levels_db, mean_and_interval
from isacsim.report.style import SNR_LABELS, legend, look, mark_empty, panels, plain
from isacsim.units import to_db

_MOST_POINTS = 2000


def deployment_legend(figure: Figure, result: xr.Dataset, marker: bool = False) -> None:
    """Name each deployment, and say which of its SNRs never has a signal."""
    labels = []
    for name in result["deployment"].values:
        own = result.sel(deployment=name)
        silent = [what for key, what in (("snr_c", "users"), ("snr_r", "radar")) if not own[key].any()]
        labels.append(f"{name} ({' and '.join(silent)}: no signal)" if silent else str(name))
    legend(figure, [Line2D([], [], **look(index, marker)) for index in range(len(labels))], labels)


def gain_over_baseline_shown(result: xr.Dataset) -> xr.DataArray:
    """The deployments whose gain gets a panel. No surface, or one that amplifies, would dwarf the others."""
    baseline = result.attrs["baseline"]
    return (result["surface_elements"] > 0) & result["is_passive"] & (result["deployment"] != baseline) & bool(baseline)


def snr_over_time(result: xr.Dataset) -> Figure:
    """Means over trials with 95% bands, broken where there is no signal; below them, the other surfaces' gain."""
    shown = result.isel(frame=slice(None, None, -(-result.sizes["frame"] // _MOST_POINTS)))
    series = {label: levels_db(shown[name]) for name, label in SNR_LABELS.items()}
    if (rivals := gain_over_baseline_shown(result)).any():
        levels, baseline = levels_db(shown["objective"]), result.attrs["baseline"]
        gain = levels - levels.sel(deployment=baseline, drop=True)
        series[f"Objective over\n{plain(baseline)} (dB)"] = gain.where(rivals)
    figure, rows = panels(len(series), 1, (7, 1 + 1.7 * len(series)), sharex=True)
    time = shown["time_s"].values
    for axes, (label, samples) in zip(rows, series.items(), strict=True):
        means, intervals = (x.transpose("deployment", "frame").values for x in mean_and_interval(samples))
        for index, (mean, interval) in enumerate(zip(means, intervals, strict=True)):
            present = np.pad(np.isfinite(mean), 1)
            alone = present[1:-1] & ~present[:-2] & ~present[2:]
            axes.plot(time, mean, markevery=alone.tolist(), **look(index, marker=True))
            axes.fill_between(time, mean - interval, mean + interval, color=look(index)["color"], alpha=0.2, lw=0)
        axes.set_ylabel(label)
        if np.isnan(means).all():
            mark_empty(axes)
    rows[-1].set_xlabel("Time (s)")
    if len(time) > 1:
        rows[-1].set_xlim(time[0], time[-1])
    deployment_legend(figure, result)
    return figure


def snr_cdf(result: xr.Dataset) -> Figure:
    """Over all trials and frames. A curve starts at the share of frames with no signal."""
    figure, both = panels(1, 2, (7, 3), sharey=True)
    for axes, (name, label) in zip(both, SNR_LABELS.items(), strict=True):
        for index in range(result.sizes["deployment"]):
            values = np.sort(result[name].isel(deployment=index).values, axis=None)
            silent = int(np.searchsorted(values, 0, side="right"))
            if silent < len(values):
                ranks = np.unique(np.linspace(silent, len(values) - 1, _MOST_POINTS).astype(int))
                shares = np.append(silent, ranks + 1) / len(values)
                axes.step(to_db(values[np.append(silent, ranks)]), shares, where="post", **look(index))
        axes.set(xlabel=label, ylim=(0, 1))
        if not axes.lines:
            mark_empty(axes, ticks=True)
            axes.set_xticks([])
    both[0].set_ylabel("Share of frames at or below")
    deployment_legend(figure, result)
    return figure
