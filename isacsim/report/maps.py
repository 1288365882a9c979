"""Figures of the coverage and the beam pattern."""

import json

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from isacsim.report.scene_map import draw_fixtures
from isacsim.report.statistics import levels_db
from isacsim.report.style import SNR_LABELS, colour_grid, legend_of


def coverage_map(result: xr.Dataset) -> Figure:
    """The best SNRs over the ground; white is no signal."""
    maps = {f"Best {label}": levels_db(result[f"coverage_{name}"]) for name, label in SNR_LABELS.items()}
    x, y = result["ground_x_m"].values, result["ground_y_m"].values
    figure, grid = colour_grid(maps, x, y, ("x (m)", "y (m)"), aspect=np.ptp(y) / np.ptp(x), span_db=80)
    for axes in grid:
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim(), aspect="equal")
        draw_fixtures(axes, json.loads(result.attrs["layout"]))
    legend_of(figure, grid[0])
    return figure


def beam_map(result: xr.Dataset) -> Figure:
    """Each surface's gain over the directions in front of it, with those of the users and targets."""
    gain = result["beam_gain"]
    rows = np.flatnonzero(result["surface_elements"].values.reshape(-1, result.sizes["deployment"])[0])
    x, y = gain["beam_azimuth_deg"].values, gain["beam_elevation_deg"].values
    maps = {f"Gain in frame {gain.attrs['frame']} (dBi)": levels_db(gain.isel(deployment=rows))}
    figure, grid = colour_grid(maps, x, y, ("Azimuth (degrees)", "Elevation (degrees)"), span_db=30)
    marks = json.loads(gain.attrs["marks"])
    for axes, row in zip(grid, rows, strict=True):
        axes.set(xticks=range(-90, 91, 45), yticks=range(-90, 91, 45), aspect="equal")
        for side, marker in (("users", "o"), ("targets", "D")):
            points = np.reshape(marks[row][side], (-1, 2)).T
            axes.plot(*points, marker, markerfacecolor="none", color="#D55E00", markersize=6, label=side[:-1])
    legend_of(figure, grid[0])
    return figure
