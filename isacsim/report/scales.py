"""The range of an axis in dB, where one deployment has next to no signal."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from isacsim.report.sheet import REMARK, Sheet

_ROOM_DB = 15


def visible_range(levels_db: Sequence[np.ndarray]) -> tuple[float, float] | None:
    """Limits that leave out the curves which would squash the rest, or None if there are none.

    Such a curve sinks below the noise, and stretches the others' range to more than double. Half always stay.
    """
    finite = [x[np.isfinite(x)] for x in levels_db if np.isfinite(x).any()]
    lows = sorted((float(x.min()) for x in finite), reverse=True)
    top = max((float(x.max()) for x in finite), default=0.0)
    for kept in range(-(-len(lows) // 2), len(lows)):
        span = top - lows[kept - 1]
        if lows[kept] < min(0, top - 2 * span - _ROOM_DB):
            return lows[kept - 1] - 0.25 * span - 1, top + 0.1 * span + 1
    return None


def keep_to_scale(sheet: Sheet, axes: Axes, along: str = "y", x: Sequence[np.ndarray] = ()) -> None:
    """Limit a panel to its `visible_range`, and mark what lies beyond. `x` is where each series is drawn."""
    drawn = sheet.series.get(axes, [])
    if (limits := visible_range([series.columns[along] for series in drawn])) is None:
        return
    axes.set(**{f"{along}lim": limits})
    edge = limits[0] + 0.05 * (limits[1] - limits[0])
    for index, series in enumerate(drawn):
        if len(beyond := np.flatnonzero(series.columns[along] < limits[0])):
            style: dict[str, Any] = {"color": series.colour, "gid": REMARK, "label": f"{series.name}, off the scale"}
            if along == "y":
                spaced = beyond[:: -(-len(beyond) // 12)]
                axes.plot(x[index][spaced], np.full(len(spaced), edge), "v", **style)
            else:
                axes.plot(edge, series.columns["y"][beyond[-1]], "<", clip_on=False, **style)
