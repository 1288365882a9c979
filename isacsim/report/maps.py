"""Figures of the coverage and the beam pattern."""

import json

import numpy as np
import xarray as xr

from isacsim.report.colour_grid import colour_grid, label_rows_once
from isacsim.report.scene_map import draw_fixtures
from isacsim.report.sheet import Sheet, own_legend
from isacsim.report.statistics import levels_db
from isacsim.report.style import SNR_LABELS


def coverage_map(sheet: Sheet, result: xr.Dataset) -> None:
    """The best SNRs over the ground."""
    maps = {label: levels_db(result[f"coverage_{name}"]) for name, label in SNR_LABELS.items()}
    x, y = result["ground_x_m"].values, result["ground_y_m"].values
    grid = colour_grid(sheet, maps, x, y, ("x (m)", "y (m)"), aspect=np.ptp(y) / np.ptp(x), span_db=80)
    for axes in grid:
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim(), aspect="equal")
        draw_fixtures(axes, json.loads(result.attrs["layout"]))
    sheet.finish(*own_legend(grid[0]))
    label_rows_once(sheet)


def beam_map(sheet: Sheet, result: xr.Dataset) -> None:
    """Each surface's gain over the directions in front of it, with those of the users and targets."""
    gain = result["beam_gain"]
    rows = np.flatnonzero(result["surface_elements"].values.reshape(-1, result.sizes["deployment"])[0])
    x, y = gain["beam_azimuth_deg"].values, gain["beam_elevation_deg"].values
    maps = {f"Gain in frame {gain.attrs['frame']} (dBi)": levels_db(gain.isel(deployment=rows))}
    grid = colour_grid(sheet, maps, x, y, ("Azimuth (deg)", "Elevation (deg)"), span_db=30)
    marks = json.loads(gain.attrs["marks"])
    for axes, row in zip(grid, rows, strict=True):
        axes.set(xticks=range(-90, 91, 45), yticks=range(-90, 91, 45), aspect="equal")
        for side, marker in (("users", "o"), ("targets", "D")):
            points = np.reshape(marks[row][side], (-1, 2)).T
            axes.plot(*points, marker, markerfacecolor="none", color="#D55E00", markersize=6, label=side[:-1])
    sheet.finish(*own_legend(grid[0]))
    label_rows_once(sheet)
