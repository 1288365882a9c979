"""Gain against hardware cost."""

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from isacsim.report.figures import gain_label, styles_of
from isacsim.report.sheet import Sheet
from isacsim.report.style import look
from isacsim.report.summary import compared
from isacsim.report.sweeps import Positions, draw_means


def gain_against_components(sheet: Sheet, result: xr.Dataset, summary: xr.Dataset) -> None:
    """Each surface's objective against its count of tunable components; relative to the baseline if there is one."""
    name, label = compared(result).key, compared(result).label()
    if result.attrs["baseline"]:
        name, label = f"{name}_gain", gain_label(result)
    (axes,) = sheet.panels(["gain"], 2.4)
    shown = np.flatnonzero(result["tunable_components"].values).tolist()
    for index in shown:
        count = result["tunable_components"].values[[index]]
        draw_means(
            sheet, axes, Positions(count, count), summary.isel(deployment=[index]), name, styles_of(result)[index]
        )
    axes.set(xscale="log", xlabel="Tunable components", ylabel=label)
    handles = [Line2D([], [], **look(styles_of(result)[index], marker=True) | {"linestyle": ""}) for index in shown]
    sheet.finish(handles, result["deployment"].values[shown].tolist())
