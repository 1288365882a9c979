"""Gain against hardware cost."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from isacsim.report.style import legend, look, panels, plain
from isacsim.report.sweeps import draw_means


def gain_against_components(result: xr.Dataset, summary: xr.Dataset) -> Figure:
    """Each surface's objective against its count of tunable components; relative to the baseline if there is one."""
    baseline = result.attrs["baseline"]
    name = "objective_gain" if baseline else "objective"
    figure, (axes,) = panels(1, 1, (7, 4.2))
    shown = np.flatnonzero(result["tunable_components"].values).tolist()
    for index in shown:
        draw_means(
            axes, result["tunable_components"].values[[index]], summary.isel(deployment=[index]), name, index, False
        )
    label = f"Objective over {plain(baseline)} (dB)" if baseline else "Objective (dB)"
    axes.set(xscale="log", xlabel="Tunable components", ylabel=label)
    handles = [Line2D([], [], **look(index, marker=True) | {"linestyle": ""}) for index in shown]
    legend(figure, handles, result["deployment"].values[shown].tolist())
    return figure
