"""What a network delivers: rates, outage, detection and angle accuracy."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from isacsim.engine.own_metrics import metric_key
from isacsim.report.figures import deployment_legend, draw_cdfs, draw_intervals, styles_of, thinned
from isacsim.report.sheet import REMARK, Sheet
from isacsim.report.statistics import present_mean
from isacsim.report.style import look, plain
from isacsim.report.summary import ANGLES, UNKNOWN_ANGLE_DEG, angle_bound_deg, own_metrics, power_figures
from isacsim.report.sweeps import draw_means, sweep_panels

_LABELS = {
    "sum_rate": "Sum rate (bit/s/Hz)",
    "outage": "Share of users in outage",
    "detection_probability": "Detection probability",
    "floor_met": "Share meeting the floor",
    "surface_loss_share": "Share lost in the surface",
    "pilot_overhead": "Share taken by pilots",
    "crb_azimuth": "Azimuth bound (deg)",
    "crb_elevation": "Elevation bound (deg)",
}
_POWER_LABELS = {"total_power_w": "Total power (W)", "energy_efficiency": "Efficiency (bit/J/Hz)"}
_UNKNOWN_GREY = "0.88"
_SHARES = ("outage", "detection_probability", "floor_met", "surface_loss_share", "pilot_overhead")


def service_labels(result: xr.Dataset) -> dict[str, str]:
    """Of the figures that this result has, and that are finite somewhere; by their variables."""
    labels = _LABELS | {name: _POWER_LABELS[name] for name in power_figures(result)}
    labels |= {each.variable: plain(each.title) for each in own_metrics(result)}
    return {name: label for name, label in labels.items() if name in result and np.isfinite(result[name]).any()}


def _set_range(axes: Axes, name: str) -> None:
    """A share gets its whole range, and an angle's bound is shaded where the angle is unknown."""
    if name in _SHARES:
        axes.set_ylim(-0.04, 1.04)
    elif name in ANGLES and (top := axes.get_ylim()[1]) > UNKNOWN_ANGLE_DEG:
        bottom = axes.get_ylim()[0]
        axes.axhspan(UNKNOWN_ANGLE_DEG, top, color=_UNKNOWN_GREY, zorder=0)
        axes.plot([], [], "s", color=_UNKNOWN_GREY, markersize=7, gid=REMARK, label="angle unknown")
        axes.set_ylim(bottom, top)


def service_over_time(sheet: Sheet, result: xr.Dataset) -> None:
    """Means over trials with 95% intervals, and the median of each angle's bound."""
    shown, labels = thinned(result), service_labels(result)
    time = shown["time_s"].values
    for axes, (name, label) in zip(sheet.panels(list(labels), 1.3), labels.items(), strict=True):
        if name in ANGLES:
            for index, line in enumerate(angle_bound_deg(shown[name], ["trial", "target"]).values):
                axes.semilogy(time, line, **look(styles_of(result)[index]))
                sheet.record(axes, result["deployment"].values[index], x=time, y=line)
        else:
            values = shown[name].astype(float)
            draw_intervals(sheet, axes, shown, present_mean(values, "target") if "target" in values.dims else values)
        axes.set(xlabel="Time (s)", ylabel=label)
        _set_range(axes, name)
    deployment_legend(sheet, result)


def node_cdf(sheet: Sheet, result: xr.Dataset) -> None:
    """Over all trials, frames and nodes."""
    labels = {"sinr": "SINR of a user (dB)", "rate": "Rate of a user (bit/s/Hz)", "target_snr": "SNR of a target (dB)"}
    draw_cdfs(sheet, result, {name: label for name, label in labels.items() if name in result})


def service_curves(sheet: Sheet, result: xr.Dataset, summary: xr.Dataset) -> None:
    """The same figures along each swept parameter."""
    metrics = [each.variable for each in own_metrics(result)]
    for axes, name, at, section in sweep_panels(sheet, result, summary, service_labels(result)):
        for index, style in enumerate(styles_of(result)):
            own = section.isel(deployment=index)
            if name in ANGLES:
                axes.semilogy(at.x, own[f"{name}_deg"], **at.look(style))
                sheet.record(axes, own["deployment"].item(), x=at.values, y=own[f"{name}_deg"].values)
            else:
                draw_means(sheet, axes, at, own, metric_key(name) if name in metrics else name, style)
        _set_range(axes, name)
    deployment_legend(sheet, result, marker=True)
