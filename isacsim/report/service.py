"""What a network delivers: rates, outage, detection and angle accuracy."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from isacsim.engine.own_metrics import metric_key
from isacsim.report.figures import deployment_legend, draw_bands, draw_cdfs, thinned
from isacsim.report.statistics import present_mean
from isacsim.report.style import look, panels, plain
from isacsim.report.summary import ANGLES, angle_bound_deg, own_metrics, swept_names
from isacsim.report.sweeps import draw_means, parameter_label, positions, section_along

_LABELS = {
    "sum_rate": "Sum rate (bit/s/Hz)",
    "outage": "Share of users in outage",
    "detection_probability": "Detection probability",
    "floor_met": "Share meeting the floor",
    "crb_azimuth": "Azimuth bound (deg)",
    "crb_elevation": "Elevation bound (deg)",
}


def _labels(result: xr.Dataset) -> dict[str, str]:
    """Of the figures that this result has, and that are finite somewhere; by their variables."""
    labels = _LABELS | {each.variable: plain(each.title) for each in own_metrics(result)}
    return {name: label for name, label in labels.items() if name in result and np.isfinite(result[name]).any()}


def _grid(count: int, rows: int = 1) -> tuple[Figure, list[Axes]]:
    """`rows` sets of `count` panels."""
    columns = 2 if count in (2, 4) else 3
    lines = -(-count // columns)
    figure, grid = panels(lines * rows, columns, (3.3 * columns, 0.2 + 2.4 * lines * rows))
    for place, axes in enumerate(grid):
        axes.set_visible(place % (lines * columns) < count)
    return figure, [axes for axes in grid if axes.get_visible()]


def _finish(axes: Axes, name: str, **labels: str) -> None:
    """Give a share its whole range, and an angle plain numbers."""
    axes.set(**labels)
    if name in ANGLES:
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
        axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1.5, 0.5)))
    elif name in _LABELS and name != "sum_rate":
        axes.set_ylim(-0.04, 1.04)


def service_over_time(result: xr.Dataset) -> Figure:
    """Means over trials with 95% bands, and the median of each angle's bound."""
    shown, labels = thinned(result), _labels(result)
    figure, grid = _grid(len(labels))
    time = shown["time_s"].values
    for axes, (name, label) in zip(grid, labels.items(), strict=True):
        if name in ANGLES:
            for index, line in enumerate(angle_bound_deg(shown[name], ["trial", "target"]).values):
                axes.semilogy(time, line, **look(index))
        else:
            values = shown[name].astype(float)
            draw_bands(axes, shown, present_mean(values, "target") if "target" in values.dims else values)
        _finish(axes, name, xlabel="Time (s)", ylabel=label)
    deployment_legend(figure, result)
    return figure


def node_cdf(result: xr.Dataset) -> Figure:
    """Over all trials, frames and nodes."""
    labels = {"sinr": "SINR of a user (dB)", "rate": "Rate of a user (bit/s/Hz)", "target_snr": "SNR of a target (dB)"}
    figure = draw_cdfs(result, {name: label for name, label in labels.items() if name in result})
    figure.axes[0].set_ylabel("Share at or below")
    return figure


def service_curves(result: xr.Dataset, summary: xr.Dataset) -> Figure:
    """The same figures along each swept parameter."""
    names, labels = swept_names(result), _labels(result)
    varied = [name for name in names if result.sizes[name] > 1]
    figure, grid = _grid(len(labels), len(varied))
    for row, parameter in enumerate(varied):
        section, title = section_along(summary, names, [parameter])
        joined = section[parameter].dtype.kind in "iuf"
        for axes, (name, label) in zip(grid[row * len(labels) :], labels.items(), strict=False):
            x = positions(axes, section[parameter].values)
            for index in range(result.sizes["deployment"]):
                own = section.isel(deployment=index)
                if name in ANGLES:
                    axes.semilogy(
                        x, own[f"{name}_deg"], **look(index, marker=True) | ({} if joined else {"linestyle": ""})
                    )
                else:
                    draw_means(axes, x, own, name if name in _LABELS else metric_key(name), index, joined)
            _finish(axes, name, xlabel=parameter_label(parameter), ylabel=label, title=title)
    deployment_legend(figure, result, marker=True)
    return figure
