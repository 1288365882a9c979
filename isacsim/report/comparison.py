"""Several scenarios side by side."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from isacsim.report.style import SNR_LABELS, legend, look, mark_empty, panels, plain
from isacsim.report.summary import SHORTFALLS, Row, columns_of, label_names, show_value
from isacsim.report.sweeps import draw_means

_MOST_GROUPS = 40


def comparison(rows: list[Row]) -> Figure:
    """The mean SNRs and sum rate of each deployment, in one group for each scenario and point."""

    def group(row: Row) -> str:
        point = (f"{name} = {show_value(row[name])}" for name in label_names([row])[1:-1])
        return "\n".join([row["scenario"], *point])

    groups = list(dict.fromkeys(map(group, rows)))
    step = -(-len(groups) // _MOST_GROUPS)
    places = {name: place for place, name in enumerate(groups)}
    deployments = list(dict.fromkeys(row["deployment"] for row in rows))
    shown = {**SNR_LABELS, "sum_rate": "Sum rate (bit/s/Hz)"}
    figure, grid = panels(3, 1, (min(max(7, 1.1 * len(groups)), 16), 7), sharex=True)
    for axes, (name, label) in zip(grid, shown.items(), strict=True):
        for index, deployment in enumerate(deployments):
            own = [row for row in rows if row["deployment"] == deployment]
            x = np.array([places[group(row)] for row in own]) + 0.7 * ((index + 0.5) / len(deployments) - 0.5)
            columns = (*columns_of(name), f"{name}_no_signal_share", *(f"{kind}_designs" for kind in SHORTFALLS))
            draw_means(
                axes,
                x,
                xr.Dataset({c: ("x", [row.get(c, np.nan) for row in own]) for c in columns}),
                name,
                index,
                False,
            )
        axes.set(ylabel=label, xlim=(-0.5, len(groups) - 0.5))
        axes.set_xticks(np.arange(len(groups)) + 0.5, minor=True)
        axes.grid(False, axis="x")
        axes.grid(True, axis="x", which="minor")
        if all(np.isnan(row.get(columns[0], np.nan)) for row in rows):
            mark_empty(axes)
    crowded = len(groups) > 12 or max(len(line) for name in groups for line in name.split("\n")) > 16
    labels = [plain(name.replace("\n", ", ") if crowded else name) for name in groups[::step]]
    grid[-1].set_xticks(range(0, len(groups), step), labels, **({"rotation": 45, "ha": "right"} if crowded else {}))  # type: ignore[arg-type]
    legend(
        figure,
        [Line2D([], [], **look(i, marker=True) | {"linestyle": ""}) for i in range(len(deployments))],
        deployments,
    )
    return figure
