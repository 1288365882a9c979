"""Maps in colour, with a panel for each deployment."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from isacsim.report.sheet import Sheet
from isacsim.report.style import plain


def colour_grid(
    sheet: Sheet,
    maps: Mapping[str, xr.DataArray],
    x: np.ndarray,
    y: np.ndarray,
    labels: tuple[str, str],
    aspect: float = 1.0,
    span_db: float = np.inf,
) -> list[Axes]:
    """Each map, [deployment, y, x], has one colour scale. The panels run through the maps, deployment by deployment."""
    names = next(iter(maps.values()))["deployment"].values
    grid = sheet.panels([str(name) for name in names for _ in maps], 0.3 + 1.3 * min(max(aspect, 0.6), 1.5), columns=2)
    for column, (label, values) in enumerate(maps.items()):
        high = float(values.max()) if values.count() else 1.0
        low = max(float(values.min()), high - span_db) if values.count() else 0.0
        block, (up, across) = grid[column :: len(maps)], (values[dim].values for dim in values.dims[1:])
        for axes, name, own in zip(block, names, values.values, strict=True):
            axes.pcolormesh(x, y, own, vmin=low, vmax=high, shading="nearest", rasterized=True)
            axes.set(title=plain(name), xlabel=labels[0], ylabel=labels[1])
            axes.patch.set(hatch="////", edgecolor="0.6")
            axes.grid(False)
            sheet.record(axes, label, x=across, y=up[:, None], value=own)
        if shown := [axes for axes in block if axes in sheet.shown]:
            extend = "min" if (values < low).any() else "neither"
            sheet.figure.colorbar(shown[0].collections[0], ax=shown, label=label, extend=extend, location="top")
    if not sheet.given:
        sheet.figure.set_figheight(sheet.figure.get_figheight() + 0.55)
    return grid


def label_rows_once(sheet: Sheet) -> None:
    """On a finished sheet of its own, take the vertical axis's numbers off the right-hand panels."""
    for axes in () if sheet.given else sheet.shown[1::2]:
        axes.tick_params(labelleft=False)
