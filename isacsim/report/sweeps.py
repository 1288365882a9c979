"""Figures of a sweep: curves, and heat maps."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from isacsim.report.colour_grid import colour_grid, label_rows_once
from isacsim.report.figures import deployment_legend, gain_label, gain_over_baseline_shown, snr_labels, styles_of
from isacsim.report.scales import keep_to_scale
from isacsim.report.sheet import Sheet, flag
from isacsim.report.style import SNR_LABELS, look, mark_empty, plain
from isacsim.report.summary import SHORTFALLS, columns_of, compared, show_value, swept_names

_UNITS = {
    unit.lower(): unit
    for unit in (
        "dB",
        "dBm",
        "dBsm",
        "dBi",
        "Hz",
        "MHz",
        "GHz",
        "ohm",
        "ns",
        "wavelengths",
        "s",
        "m",
        "W",
        "deg",
        "m/s",
    )
}


def parameter_label(name: str) -> str:
    """An axis label, with the unit that the name ends in."""
    stem, _, unit = re.sub("_m_s$", "_m/s", name).rpartition("_")
    label = plain(f"{stem} ({_UNITS[unit]})" if stem and unit in _UNITS else name).replace("_", " ")
    return re.sub(r"\b(sinr|snr|nmse|rcs)\b", lambda word: word[0].upper(), label)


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


class Positions(NamedTuple):
    """Some values along x, where they are drawn, and whether a line may join them."""

    values: np.ndarray
    x: np.ndarray
    are_joined: bool = False

    def look(self, style: int) -> dict[str, Any]:
        return look(style, marker=True) | ({} if self.are_joined else {"linestyle": ""})


def positions(axes: Axes, values: np.ndarray) -> Positions:
    """Where to draw the values along x: by name, or on a logarithmic or linear scale, whichever spaces them evenly."""
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        _label_cells(axes.xaxis, values, 8)
        if sum(len(str(value)) for value in values) > 24:
            axes.tick_params("x", labelrotation=90)
        axes.margins(x=0.15)
        return Positions(values, np.arange(len(values)), values.dtype.kind in "iuf")
    if len(values) > 2 and values.min() > 0 and values.max() >= 8 * values.min():
        linear, logarithmic = (np.diff(v).std() / np.diff(v).mean() for v in (values, np.log(values)))
        if logarithmic < linear:
            axes.set_xscale("log")
    if values.dtype.kind != "f" and len(values) <= 7:
        axes.set_xticks(values, [str(value) for value in values])
        axes.set_xticks([], minor=True)
    return Positions(values, values, True)


def draw_means(sheet: Sheet, axes: Axes, at: Positions, own: xr.Dataset, name: str, style: int) -> None:
    """One deployment's means with their intervals."""
    drawn = at.look(style)
    mean, interval = (own[column].values for column in columns_of(name))
    axes.errorbar(at.x, mean, interval, capsize=1.5, elinewidth=0.6, **drawn)
    flag_means(axes, at.x, mean, own, name)
    if np.isfinite(mean).any():
        sheet.record(axes, own["deployment"].item(), drawn["color"], x=at.values, y=mean, y_ci=interval)


def flag_means(axes: Axes, x: np.ndarray, y: np.ndarray, own: xr.Dataset, *names: str) -> None:
    """Mark the means of these figures that leave out frames with no signal, or that hold designs which fell short."""
    columns = {kind: [f"{kind}_designs"] for kind in SHORTFALLS}
    for name in names:
        shares = ("lost", "won") if name.endswith("_gain") else ("no_signal",)
        columns.setdefault("no_signal", []).extend(f"{name.removesuffix('_gain')}_{s}_share" for s in shares)
    for kind, found in columns.items():
        flag(axes, kind, x, y, sum((own[c].values > 0 for c in found if c in own), np.zeros(x.shape)) > 0)


def varied_names(result: xr.Dataset) -> list[str]:
    """The swept parameters that take more than one value."""
    return [name for name in swept_names(result) if result.sizes[name] > 1]


def sweep_panels(
    sheet: Sheet, result: xr.Dataset, summary: xr.Dataset, labels: Mapping[str, str], names: Sequence[str] = ()
) -> Iterator[tuple[Axes, str, Positions, xr.Dataset]]:
    """A labelled panel for each figure along each swept parameter, with the figure's name and that section.

    `names` are those by which a user picks the panels, if they differ from the figures'.
    """
    varied = varied_names(result)
    grid = sheet.panels([name for name in names or labels for _ in varied], columns=2 if len(varied) > 1 else None)
    for axes, (name, parameter) in zip(grid, itertools.product(labels, varied), strict=True):
        section, title = section_along(summary, swept_names(result), [parameter])
        axes.set(xlabel=parameter_label(parameter), ylabel=labels[name], title=title)
        yield axes, name, positions(axes, section[parameter].values), section


def curves(sheet: Sheet, result: xr.Dataset, summary: xr.Dataset) -> None:
    """The means along each swept parameter, and the other surfaces' gain over the baseline."""
    key = compared(result).key
    labels = {**snr_labels(result), key: compared(result).label()}
    if (rivals := gain_over_baseline_shown(result)).any():
        labels[f"{key}_gain"] = gain_label(result)
        summary = summary.assign({name: summary[name].where(rivals) for name in columns_of(f"{key}_gain")})
    names = [*snr_labels(result), "objective", "gain"][: len(labels)]
    for axes, name, at, section in sweep_panels(sheet, result, summary, labels, names):
        if name.endswith("_gain"):
            # A gain is as doubtful as either of its sides.
            counts = [column for kind in SHORTFALLS if (column := f"{kind}_designs") in section]
            baseline = section.sel(deployment=result.attrs["baseline"], drop=True)
            section = section.assign({column: section[column] + baseline[column] for column in counts})
        for index, style in enumerate(styles_of(result)):
            draw_means(sheet, axes, at, section.isel(deployment=index), name, style)
        if not section[columns_of(name)[0]].count():
            mark_empty(axes)
        elif name in (*SNR_LABELS, "objective"):
            keep_to_scale(sheet, axes, x=[at.x] * result.sizes["deployment"])
    deployment_legend(sheet, result, marker=True)


def heat_map(sheet: Sheet, result: xr.Dataset, summary: xr.Dataset, labels: Mapping[str, str]) -> None:
    """The means of one or two figures for each deployment, over the first two swept parameters."""
    across, up = varied_names(result)[:2]
    section, title = section_along(summary, swept_names(result), [across, up])
    x, y = np.arange(section.sizes[across]), np.arange(section.sizes[up])
    maps = {label: section[columns_of(name)[0]].transpose("deployment", up, across) for name, label in labels.items()}
    grid = colour_grid(sheet, maps, x, y, (parameter_label(across), parameter_label(up)))
    panels_of = itertools.product(range(section.sizes["deployment"]), labels)
    for axes, (index, name) in zip(grid, panels_of, strict=True):
        own, (columns, lines) = section.isel(deployment=index).transpose(up, across), np.meshgrid(x, y)
        flag_means(axes, columns, np.where(own[columns_of(name)[0]].notnull(), lines, np.nan), own, name)
        _label_cells(axes.xaxis, section[across].values, 4)
        _label_cells(axes.yaxis, section[up].values, 8)
    if title and not sheet.given:
        sheet.figure.suptitle(title, wrap=True)
    sheet.finish()
    label_rows_once(sheet)
