"""What a tracker heard, and where it put the targets."""

import json

import numpy as np
import xarray as xr

from isacsim.report.colour_grid import colour_grid, label_rows_once
from isacsim.report.figures import styles_of
from isacsim.report.scene_map import draw_fixtures
from isacsim.report.sheet import Sheet, own_legend
from isacsim.report.statistics import levels_db, present_mean
from isacsim.report.style import look


def tracks(sheet: Sheet, result: xr.Dataset) -> None:
    """Trial 0's tracks over the truth, from above; and the error over all trials and targets."""
    (above, errors), layout = sheet.panels(["tracks", "error"], 1.9), json.loads(result.attrs["layout"])
    draw_fixtures(above, layout)
    for route in layout["targets"]["tracks"]:
        above.plot(*np.transpose(route), color="0.75", linewidth=4, label="truth", solid_capstyle="round")
    handles, labels = own_legend(above)
    time = result["time_s"].values
    for index in np.flatnonzero(result["sensing_share"].notnull().any(["trial", "frame"])).tolist():
        own, name = result.isel(deployment=index), str(result["deployment"].values[index])
        x, y = (own[f"track_{axis}_m"].values[0] for axis in "xy")
        above.plot(x, y, **(style := look(styles_of(result)[index])))
        sheet.record(above, name, x=x, y=y)
        rms = present_mean(own["track_error_m"] ** 2, ["trial", "target"]).values ** 0.5
        handles += errors.plot(time, rms, **style)
        labels.append(name if np.isfinite(rms).any() else f"{name} (no track)")
        sheet.record(errors, name, x=time, y=rms)
    above.set(xlabel="x (m)", ylabel="y (m)")
    above.set_aspect("equal", adjustable="datalim")
    errors.set(xlabel="Time (s)", ylabel="RMS error (m)", ylim=(0, None), xlim=(time[0], max(time[-1], time[0] + 1e-9)))
    sheet.finish(handles, labels)


def range_doppler_maps(sheet: Sheet, result: xr.Dataset) -> None:
    """The strongest of each tracker's dwells in each cell, out to a little past the farthest echo."""
    maps = result["range_doppler"].dropna("deployment", how="all")
    lit = np.flatnonzero((maps > 50).any(["deployment", "map_speed_m_s"]))
    maps = maps.isel(map_range_m=slice(max(24, 2 * lit.max(initial=0))))
    label = f"Over the noise in frame {maps.attrs['frame']} (dB)"
    x, y = maps["map_range_m"].values, maps["map_speed_m_s"].values
    colour_grid(sheet, {label: levels_db(maps.clip(1))}, x, y, ("Range (m)", "Speed away (m/s)"))
    sheet.finish()
    label_rows_once(sheet)
