"""Figures of a sweep: curves, a heat map, and the trade-off that beta sets."""

import itertools
import re

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from isacsim.report.figures import deployment_legend, gain_label, gain_over_baseline_shown, snr_labels
from isacsim.report.style import SNR_LABELS, colour_grid, flag, legend, look, mark_empty, panels, plain
from isacsim.report.summary import SHORTFALLS, columns_of, compared, show_value, swept_names

_UNITS = {unit.lower(): unit for unit in ("dB", "dBm", "dBsm", "dBi", "Hz", "GHz", "s", "m", "W", "deg", "m/s")}


def parameter_label(name: str) -> str:
    """An axis label, with the unit that the name ends in."""
    stem, _, unit = re.sub("_m_s$", "_m/s", name).rpartition("_")
    return plain(f"{stem} ({_UNITS[unit]})" if stem and unit in _UNITS else name).replace("_", " ")


def section_along(summary: xr.Dataset, names: list[str], free: list[str]) -> tuple[xr.Dataset, str]:
    """The summary along some parameters, in rising order, with the others at their middle values; and a title."""
    held = {name: summary.sizes[name] // 2 for name in names if name not in free}
    title = ", ".join(f"{name} = {show_value(summary[name].values.tolist()[i])}" for name, i in held.items())
    numeric = [name for name in free if summary[name].dtype.kind in "iuf"]
    return summary.isel(held).sortby(numeric) if numeric else summary.isel(held), plain(title)


def _label_cells(axis: Axis, values: np.ndarray, most: int) -> None:
    """Name evenly spaced positions 0, 1, 2, ... after these values."""
    shown = range(0, len(values), -(-len(values) // most))
    axis.set_ticks(list(shown), [plain(f"{v:.3g}" if isinstance(v, float) else v) for v in values[shown].tolist()])


def positions(axes: Axes, values: np.ndarray) -> np.ndarray:
    """Where to draw the values along x: by name, or on a logarithmic or linear scale, whichever spaces them evenly."""
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        _label_cells(axes.xaxis, values, 12)
        if sum(len(str(value)) for value in values) > 24:
            axes.tick_params("x", labelrotation=30)
        axes.margins(x=0.15)
        return np.arange(len(values))
    if len(values) > 2 and values.min() > 0 and values.max() >= 8 * values.min():
        linear, logarithmic = (np.diff(v).std() / np.diff(v).mean() for v in (values, np.log(values)))
        if logarithmic < linear:
            axes.set_xscale("log")
    if values.dtype.kind != "f" and len(values) <= 7:
        axes.set_xticks(values, [str(value) for value in values])
        axes.set_xticks([], minor=True)
    return values


def draw_means(axes: Axes, x: np.ndarray, own: xr.Dataset, name: str, index: int, joined: bool = True) -> None:
    """One deployment's means with their intervals."""
    style = look(index, marker=True) | ({} if joined else {"linestyle": ""})
    mean, interval = (own[column].values for column in columns_of(name))
    axes.errorbar(x, mean, interval, capsize=2, elinewidth=0.8, **style)
    flag_means(axes, x, mean, own, name)


def flag_means(axes: Axes, x: np.ndarray, y: np.ndarray, own: xr.Dataset, *names: str) -> None:
    """Mark the means of these figures that leave out frames with no signal, or that hold designs which fell short."""
    columns = {kind: [f"{kind}_designs"] for kind in SHORTFALLS}
    for name in names:
        shares = ("lost", "won") if name.endswith("_gain") else ("no_signal",)
        columns.setdefault("no_signal", []).extend(f"{name.removesuffix('_gain')}_{s}_share" for s in shares)
    for kind, found in columns.items():
        flag(axes, kind, x, y, sum((own[c].values > 0 for c in found if c in own), np.zeros(x.shape)) > 0)


def curves(result: xr.Dataset, summary: xr.Dataset) -> Figure:
    """The means along each swept parameter, and the other surfaces' gain over the baseline."""
    names = swept_names(result)
    varied = [name for name in names if result.sizes[name] > 1]
    key = compared(result).key
    labels = {**snr_labels(result), key: compared(result).label()}
    if (rivals := gain_over_baseline_shown(result)).any():
        labels[f"{key}_gain"] = gain_label(result)
        summary = summary.assign({name: summary[name].where(rivals) for name in columns_of(f"{key}_gain")})
    columns = 2 if len(labels) == 4 and len(varied) == 1 else len(labels)
    lines = len(varied) * len(labels) // columns
    figure, grid = panels(lines, columns, (min(3.5 * columns, 11), 0.2 + 2.7 * lines))
    for row, parameter in enumerate(varied):
        section, title = section_along(summary, names, [parameter])
        for axes, (name, label) in zip(grid[row * len(labels) :], labels.items(), strict=False):
            x = positions(axes, section[parameter].values)
            for index in range(result.sizes["deployment"]):
                draw_means(axes, x, section.isel(deployment=index), name, index, section[parameter].dtype.kind in "iuf")
            axes.set(xlabel=parameter_label(parameter), ylabel=label, title=title)
            if not section[columns_of(name)[0]].count():
                mark_empty(axes)
    deployment_legend(figure, result, marker=True)
    return figure


def heat_map(result: xr.Dataset, summary: xr.Dataset) -> Figure:
    """The mean SNRs of each deployment over the first two swept parameters."""
    names = swept_names(result)
    across, up = [name for name in names if result.sizes[name] > 1][:2]
    section, title = section_along(summary, names, [across, up])
    x, y = np.arange(section.sizes[across]), np.arange(section.sizes[up])
    maps = {
        label: section[f"{name}_db"].transpose("deployment", up, across) for name, label in snr_labels(result).items()
    }
    figure, grid = colour_grid(maps, x, y, (parameter_label(across), parameter_label(up)))
    panels_of = itertools.product(snr_labels(result), range(section.sizes["deployment"]))
    for axes, (name, index) in zip(grid, panels_of, strict=True):
        own, (columns, lines) = section.isel(deployment=index).transpose(up, across), np.meshgrid(x, y)
        flag_means(axes, columns, np.where(own[f"{name}_db"].notnull(), lines, np.nan), own, name)
        _label_cells(axes.xaxis, section[across].values, 5)
        _label_cells(axes.yaxis, section[up].values, 8)
    figure.suptitle(title, fontsize=9)
    legend(figure, [], [])
    return figure


def trade_off(result: xr.Dataset, summary: xr.Dataset) -> Figure:
    """SNR_c against SNR_r as beta moves, with its ends marked on the last curve."""
    section, title = section_along(summary, swept_names(result), ["beta"])
    figure, (axes,) = panels(1, 1, (6, 4))
    for index in range(result.sizes["deployment"]):
        own = section.isel(deployment=index)
        x, y, x_error, y_error = (own[n].values for n in ("snr_r_db", "snr_c_db", "snr_r_ci_db", "snr_c_ci_db"))
        axes.errorbar(x, y, y_error, x_error, capsize=2, elinewidth=0.6, **look(index, marker=True))
        flag_means(axes, x, y, own, "snr_c", "snr_r")
    for end in (0, -1):
        if np.isfinite(x[end] + y[end]):
            text = rf"$\beta$ = {plain(show_value(section['beta'].values.tolist()[end]))}"
            axes.annotate(text, (x[end], y[end]), (-8, -4), textcoords="offset points", ha="right", va="top")
    if not (section["snr_c_db"] + section["snr_r_db"]).count():
        mark_empty(axes)
    axes.margins(0.12)
    axes.set(xlabel=SNR_LABELS["snr_r"], ylabel=SNR_LABELS["snr_c"], title=title)
    deployment_legend(figure, result, marker=True)
    return figure
