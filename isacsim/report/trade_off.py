"""One recorded figure against another, as a swept parameter moves."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from isacsim.base import checks
from isacsim.engine.own_metrics import metric_key
from isacsim.files.results import is_for_angles
from isacsim.report.figures import deployment_legend, follows_from_snrs, snr_labels, styles_of
from isacsim.report.scales import keep_to_scale
from isacsim.report.service import service_labels
from isacsim.report.sheet import REMARK, Sheet
from isacsim.report.style import look, mark_empty
from isacsim.report.summary import ANGLES, columns_of, compared, own_metrics, show_value, swept_names
from isacsim.report.sweeps import flag_means, section_along, varied_names

_PERCENTILES = {"rate_median": "Median rate (bit/s/Hz)", "rate_p5": "5th percentile rate (bit/s/Hz)"}


class _Figure(NamedTuple):
    """Its axis label, the start of its columns in the summary, and those of its mean and of any interval."""

    label: str
    key: str
    mean: str
    interval: str | None = None

    def of(self, own: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        means = own[self.mean].where(np.isfinite(own[self.mean])).values
        return means, own[self.interval].values if self.interval else np.full_like(means, np.nan)


def _recorded(result: xr.Dataset) -> dict[str, _Figure]:
    """By the names that a user gives."""
    keys = {each.variable: metric_key(each.variable) for each in own_metrics(result)} | {
        "objective": compared(result).key
    }
    labels = {**snr_labels(result), "objective": compared(result).label(), **service_labels(result)}
    figures = {
        name: _Figure(label, name, f"{name}_deg") if name in ANGLES else _Figure(label, key, *columns_of(key))
        for name, label in labels.items()
        for key in [keys.get(name, name)]
    }
    percentiles = {name: _Figure(label, name, f"{name}_bps_hz") for name, label in _PERCENTILES.items()}
    return (percentiles if "rate" in result else {}) | figures


def _usual_pair(result: xr.Dataset) -> tuple[str, str]:
    """Sensing and communication, where the scene has both."""
    if len(snr_labels(result)) < 2 or "sum_rate" not in result:
        first = next(iter(snr_labels(result)))
        return first, "sum_rate" if "sum_rate" in result else "objective"
    if is_for_angles(result):
        return "sum_rate", "objective"
    if follows_from_snrs(result):
        return "snr_r", "snr_c"
    return "objective" if compared(result).title == "Minimum SINR" else "sum_rate", "snr_r"


def _parameter(result: xr.Dataset, along: str | None) -> str:
    varied = varied_names(result)
    if along is None:
        return "beta" if "beta" in varied else varied[0]
    return along if along in varied else checks.option("along", along, varied)


def has_trade_off(result: xr.Dataset, summary: xr.Dataset) -> bool:
    """Whether the usual pair is worth drawing unasked: with beta, or where one falls as the other rises."""
    if (parameter := _parameter(result, None)) == "beta":
        return True
    section = section_along(summary, swept_names(result), [parameter])[0].isel({parameter: [0, -1]})
    x, y = (section[_recorded(result)[name].mean].diff(parameter) for name in _usual_pair(result))
    return len(snr_labels(result)) == 2 and bool((x * y < 0).any())


def trade_off(
    sheet: Sheet,
    result: xr.Dataset,
    summary: xr.Dataset,
    x: str | None = None,
    y: str | None = None,
    along: str | None = None,
) -> None:
    """With the ends of the parameter marked. Any other parameter is at its middle value."""
    recorded, parameter = _recorded(result), _parameter(result, along)
    across, up = (
        recorded[usual if name is None else name if name in recorded else checks.option(axis, name, recorded)]
        for axis, name, usual in zip("xy", (x, y), _usual_pair(result), strict=True)
    )
    section, title = section_along(summary, swept_names(result), [parameter])
    (axes,) = sheet.panels(["trade_off"], 2.4)
    for index, style in enumerate(styles_of(result)):
        own = section.isel(deployment=index)
        (xs, x_error), (ys, y_error) = across.of(own), up.of(own)
        axes.errorbar(xs, ys, y_error, x_error, capsize=1.5, elinewidth=0.5, **look(style, marker=True))
        sheet.record(axes, own["deployment"].item(), look(style)["color"], x=xs, x_ci=x_error, y=ys, y_ci=y_error)
        flag_means(axes, xs, ys, own, across.key, up.key)
    for end, marker in ((0, "p"), (-1, "*")):
        ends, value = section.isel({parameter: end}), show_value(section[parameter].values.tolist()[end])
        label = f"{'β' if parameter == 'beta' else parameter} = {value}"
        axes.plot(across.of(ends)[0], up.of(ends)[0], f"k{marker}", ms=9, mew=0.5, mfc="none", gid=REMARK, label=label)
    if not (section[across.mean] + section[up.mean]).count():
        mark_empty(axes)
    axes.margins(0.08)
    if across.label.endswith("(dB)"):
        keep_to_scale(sheet, axes, "x")
    if up.label.endswith("(dB)"):
        keep_to_scale(sheet, axes, x=[series.columns["x"] for series in sheet.series[axes]])
    axes.set(xlabel=across.label, ylabel=up.label, title=title)
    deployment_legend(sheet, result, marker=True)
