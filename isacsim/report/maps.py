"""Figures of the coverage and the beam pattern."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.lines import Line2D

from isacsim.report.colour_grid import colour_grid, label_rows_once
from isacsim.report.scene_map import draw_fixtures
from isacsim.report.sheet import Sheet, own_legend
from isacsim.report.statistics import levels_db
from isacsim.report.style import SNR_LABELS, look, styles

# By the variable that holds its gain.
ARRAYS = {"beam_gain": "Surface", "dfbs_beam_gain": "DFBS"}
_MARKERS = {"users": "o", "targets": "D", "surfaces": "s"}
_MARKED_LINE: dict[str, Any] = {"c": "0.2", "lw": 0.4, "markevery": [1], "ms": 4.5, "mfc": "white", "clip_on": False}
_SPAN_DB = 30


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


def _radiating(result: xr.Dataset, variable: str) -> list[int]:
    """The deployments in which this array sends anything, or else the first."""
    return np.flatnonzero(result[variable].any(["beam_elevation_deg", "beam_azimuth_deg"])).tolist() or [0]


def beam_map(sheet: Sheet, result: xr.Dataset, variable: str) -> None:
    """An array's gain over the directions in front of it, with those of the users and targets."""
    gain, rows = result[variable], _radiating(result, variable)
    x, y = gain["beam_azimuth_deg"].values, gain["beam_elevation_deg"].values
    maps = {f"{ARRAYS[variable]} gain in frame {gain.attrs['frame']} (dBi)": levels_db(gain.isel(deployment=rows))}
    grid = colour_grid(sheet, maps, x, y, ("Azimuth (deg)", "Elevation (deg)"), span_db=_SPAN_DB)
    marks = json.loads(gain.attrs["marks"])
    for axes, row in zip(grid, rows, strict=True):
        axes.set(xticks=range(-90, 91, 45), yticks=range(-90, 91, 45), aspect="equal")
        for side, places in marks[row].items():
            points = np.reshape(places, (-1, 2)).T
            axes.plot(*points, _MARKERS[side], markerfacecolor="none", color="#D55E00", markersize=6, label=side[:-1])
    sheet.finish(*own_legend(grid[-1]))
    label_rows_once(sheet)


def beam_cut(sheet: Sheet, result: xr.Dataset) -> None:
    """Each array's gain along the azimuth, at the mean elevation of what it serves, which is marked along the top."""
    arrays = {variable: owner for variable, owner in ARRAYS.items() if variable in result}
    names, legend = result["deployment"].values, dict[str, Artist]()
    for axes, (variable, owner) in zip(
        sheet.panels([x.lower() for x in arrays.values()], 1.6), arrays.items(), strict=True
    ):
        gain, rows = result[variable], _radiating(result, variable)
        marks = [json.loads(gain.attrs["marks"])[row] for row in rows]
        places = {side: sorted({tuple(x) for each in marks for x in each.get(side, ())}) for side in _MARKERS}
        elevation = round(float(np.mean([x[1] for own in places.values() for x in own] or [0])))
        cut, x = levels_db(gain.sel(beam_elevation_deg=elevation, method="nearest")), gain["beam_azimuth_deg"].values
        for row in rows:
            style = look(styles(names)[row])
            (legend[str(names[row])],) = axes.plot(x, cut.values[row], **style)
            sheet.record(axes, names[row], style["color"], x=x, y=cut.values[row])
        for side, own in places.items():
            for azimuth, _ in own:
                axes.axvline(azimuth, marker=_MARKERS[side], **_MARKED_LINE)
                legend[side[:-1]] = Line2D([], [], marker=_MARKERS[side], linestyle="", color="0.2", mfc="white")
        peak = float(cut.max()) if cut.count() else 0
        axes.set(xlabel="Azimuth (deg)", xlim=(-90, 90), xticks=range(-90, 91, 30), ylim=(peak - _SPAN_DB, peak + 3))
        axes.set(ylabel=f"{owner} gain (dBi)", title=f"Frame {gain.attrs['frame']}, at an elevation of {elevation} deg")
    sheet.finish(list(legend.values()), list(legend))
