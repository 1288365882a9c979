"""Figures of the coverage and the beam pattern."""

import json
from typing import Any, NamedTuple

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


class _Pattern(NamedTuple):
    """That of one array which sends anything.

    Attributes:
        name: Of its deployment, with the number of its surface if that has several.
        row: The place of its deployment.
        gain: [elevations, azimuths].
        marks: The directions of what it serves, by their kind.
    """

    name: str
    row: int
    surface: int
    gain: xr.DataArray
    marks: dict[str, list]


def _patterns(result: xr.Dataset, variable: str) -> list[_Pattern]:
    """Of the arrays that send anything, or else the first."""
    gain, found = result[variable], []
    for row, (name, marks) in enumerate(zip(result["deployment"].values, json.loads(gain.attrs["marks"]), strict=True)):
        if "beam_surface" not in gain.dims:
            found.append(_Pattern(str(name), row, 0, gain[row], marks))
            continue
        for number, own in enumerate(marks):
            found.append(
                _Pattern(f"{name}, surface {number}" if marks[1:] else name, row, number, gain[row, number], own)
            )
    return [pattern for pattern in found if pattern.gain.any()] or found[:1]


def _azimuth_ticks(azimuths: np.ndarray, steps: int) -> np.ndarray:
    return np.linspace(azimuths[0], azimuths[-1], steps + 1).round().astype(int)


def beam_map(sheet: Sheet, result: xr.Dataset, variable: str) -> None:
    """An array's gain over the directions that it serves, with those of the users and targets."""
    patterns, x, y = _patterns(result, variable), result["beam_azimuth_deg"].values, result["beam_elevation_deg"].values
    gains = xr.concat([each.gain for each in patterns], "deployment")
    gains = gains.assign_coords(deployment=np.array([each.name for each in patterns], dtype=object))
    maps = {f"{ARRAYS[variable]} gain in frame {result[variable].attrs['frame']} (dBi)": levels_db(gains)}
    grid = colour_grid(sheet, maps, x, y, ("Azimuth (deg)", "Elevation (deg)"), np.ptp(y) / np.ptp(x), _SPAN_DB)
    for axes, pattern in zip(grid, patterns, strict=True):
        axes.set(xticks=_azimuth_ticks(x, 4), yticks=range(-90, 91, 45 if len(x) == len(y) else 90), aspect="equal")
        for side, places in pattern.marks.items():
            points = np.reshape(places, (-1, 2)).T
            axes.plot(*points, _MARKERS[side], markerfacecolor="none", color="#D55E00", markersize=6, label=side[:-1])
    sheet.finish(*own_legend(grid[-1]))
    label_rows_once(sheet)


def beam_cut(sheet: Sheet, result: xr.Dataset) -> None:
    """Each array's gain along the azimuth, at the mean elevation of what it serves, which is marked along the top."""
    panels: dict[str, list[_Pattern]] = {}
    for variable in (variable for variable in ARRAYS if variable in result):
        for pattern in _patterns(result, variable):
            owner = ARRAYS[variable] + f" {pattern.surface}" * ("beam_surface" in result[variable].dims)
            panels.setdefault(owner, []).append(pattern)
    names, legend, x = result["deployment"].values, dict[str, Artist](), result["beam_azimuth_deg"].values
    for axes, (owner, patterns) in zip(sheet.panels([x.lower() for x in panels], 1.6), panels.items(), strict=True):
        places = {side: sorted({tuple(x) for each in patterns for x in each.marks.get(side, ())}) for side in _MARKERS}
        elevation = round(float(np.mean([x[1] for own in places.values() for x in own] or [0])))
        cuts = [levels_db(each.gain.sel(beam_elevation_deg=elevation, method="nearest")) for each in patterns]
        for pattern, cut in zip(patterns, cuts, strict=True):
            style = look(styles(names)[pattern.row])
            (legend[str(names[pattern.row])],) = axes.plot(x, cut.values, **style)
            sheet.record(axes, names[pattern.row], style["color"], x=x, y=cut.values)
        for side, own in places.items():
            for azimuth, _ in own:
                axes.axvline(azimuth, marker=_MARKERS[side], **_MARKED_LINE)
                legend[side[:-1]] = Line2D([], [], marker=_MARKERS[side], linestyle="", color="0.2", mfc="white")
        peak = max((float(cut.max()) for cut in cuts if cut.count()), default=0)
        axes.set(xlabel="Azimuth (deg)", xlim=x[[0, -1]], xticks=_azimuth_ticks(x, 6), ylim=(peak - _SPAN_DB, peak + 3))
        title = f"Frame {result['beam_gain'].attrs['frame']}, at an elevation of {elevation} deg"
        axes.set(ylabel=f"{owner} gain (dBi)", title=title)
    sheet.finish(list(legend.values()), list(legend))
