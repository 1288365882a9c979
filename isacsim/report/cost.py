"""What a deployment gives, against what it costs in components and in power."""

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from isacsim.report.figures import deployment_legend, gain_label, styles_of
from isacsim.report.sheet import Sheet
from isacsim.report.style import look
from isacsim.report.summary import compared, swept_names
from isacsim.report.sweeps import Positions, draw_means, section_along, varied_names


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


def rate_against_power(sheet: Sheet, result: xr.Dataset, summary: xr.Dataset) -> None:
    """The sum rate and the energy efficiency against the total power, along the first swept parameter if any."""
    labels = {"sum_rate": "Sum rate (bit/s/Hz)", "energy_efficiency": "Efficiency (bit/J/Hz)"}
    section, title = section_along(summary, swept_names(result), varied_names(result)[:1])
    for axes, (name, label) in zip(sheet.panels(list(labels), 1.6), labels.items(), strict=True):
        for index, style in enumerate(styles_of(result)):
            own = section.isel(deployment=index)
            own = own if varied_names(result) else own.expand_dims("point")
            total_w = own["total_power_w"].where(own.get("silent_because", 0) == 0).values
            draw_means(sheet, axes, Positions(total_w, total_w, are_joined=True), own, name, style)
        is_wide = 0 < 8 * section["total_power_w"].min() <= section["total_power_w"].max()
        axes.set(xlabel="Total power (W)", ylabel=label, title=title, xscale="log" if is_wide else "linear")
    deployment_legend(sheet, result, marker=True)
