"""Several scenarios side by side."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from isacsim.report.scales import keep_to_scale
from isacsim.report.sheet import Sheet
from isacsim.report.style import SNR_LABELS, look, mark_empty, plain, styles
from isacsim.report.summary import SHORTFALLS, Row, columns_of, label_names, show_value
from isacsim.report.sweeps import Positions, draw_means

_MOST_GROUPS = 14


def comparison(sheet: Sheet, rows: list[Row]) -> None:
    """The mean SNRs and sum rate of each deployment, in one group for each scenario and point."""

    def group(row: Row) -> str:
        point = (f"{name} = {show_value(row[name])}" for name in label_names([row])[1:-1])
        return "\n".join([row["scenario"], *point])

    groups = list(dict.fromkeys(map(group, rows)))
    step = -(-len(groups) // _MOST_GROUPS)
    places = {name: place for place, name in enumerate(groups)}
    deployments = list(dict.fromkeys(row["deployment"] for row in rows))
    shown = {**SNR_LABELS, "sum_rate": "Sum rate (bit/s/Hz)"}
    crowded = len(groups) * max(len(line) for name in groups for line in name.split("\n")) > 40
    labels = [plain(textwrap.fill(name.replace("\n", ", "), 30) if crowded else name) for name in groups[::step]]
    for axes, (name, label) in zip(sheet.panels(list(shown), 1.4 + 0.4 * crowded), shown.items(), strict=True):
        columns, drawn = (*columns_of(name), f"{name}_no_signal_share", *(f"{x}_designs" for x in SHORTFALLS)), []
        for index, (deployment, style) in enumerate(zip(deployments, styles(deployments), strict=True)):
            own = [row for row in rows if row["deployment"] == deployment]
            x = np.array([places[group(row)] for row in own]) + 0.7 * ((index + 0.5) / len(deployments) - 0.5)
            means = xr.Dataset({c: ("x", [row.get(c, np.nan) for row in own]) for c in columns})
            at = Positions(np.array([group(row).replace("\n", ", ") for row in own]), x)
            draw_means(sheet, axes, at, means.assign_coords(deployment=deployment), name, style)
            drawn += [x] * bool(means[columns[0]].count())
        axes.set(ylabel=label, xlim=(-0.5, len(groups) - 0.5))
        axes.set_xticks(range(0, len(groups), step), labels, rotation=90 * crowded)
        axes.set_xticks(np.arange(len(groups)) + 0.5, minor=True)
        axes.grid(False, axis="x")
        axes.grid(True, axis="x", which="minor")
        if not drawn:
            mark_empty(axes)
        elif name in SNR_LABELS:
            keep_to_scale(sheet, axes, x=drawn)
    handles = [Line2D([], [], **look(style, marker=True) | {"linestyle": ""}) for style in styles(deployments)]
    sheet.finish(handles, deployments)
