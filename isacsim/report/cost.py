"""Gain against hardware cost."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from isacsim.report.figures import gain_label
from isacsim.report.style import legend, look, panels
from isacsim.report.summary import compared
from isacsim.report.sweeps import draw_means


def gain_against_components(result: xr.Dataset, summary: xr.Dataset) -> Figure:
    """Each surface's objective against its count of tunable components; relative to the baseline if there is one."""
    name, label = compared(result).key, compared(result).label()
    if result.attrs["baseline"]:
        name, label = f"{name}_gain", gain_label(result)
    figure, (axes,) = panels(1, 1, (7, 4.2))
    shown = np.flatnonzero(result["tunable_components"].values).tolist()
    for index in shown:
        draw_means(
            axes, result["tunable_components"].values[[index]], summary.isel(deployment=[index]), name, index, False
        )
    axes.set(xscale="log", xlabel="Tunable components", ylabel=label)
    handles = [Line2D([], [], **look(index, marker=True) | {"linestyle": ""}) for index in shown]
    legend(figure, handles, result["deployment"].values[shown].tolist())
    return figure
