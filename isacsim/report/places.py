"""A sweep over the surface's place: which place is best, in words and on a map."""

import json
import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from isacsim.base.checks import show_point
from isacsim.engine.variables import place_names
from isacsim.report.scene_map import draw_fixtures, draw_nodes
from isacsim.report.sheet import Sheet, own_legend
from isacsim.report.statistics import present_mean, run_mean
from isacsim.report.style import plain
from isacsim.report.summary import compared, show_value, swept_names


@dataclass(frozen=True, eq=False)
class Ranking:
    """The places of one deployment's surface, from the best.

    Attributes:
        places: [places, 3].
        labels: The values of the parameters that move the surface.
        samples: Of the objective, with the dimensions place, trial and frame.
        averaged: The other swept parameters, over which the samples are averaged.
    """

    name: str
    places: np.ndarray
    labels: list[str]
    samples: xr.DataArray
    averaged: list[str]

    @property
    def levels(self) -> np.ndarray:
        return run_mean(self.samples)[0].values


def rankings(result: xr.Dataset) -> list[Ranking]:
    """For each deployment that the sweep moves, the highest first. A floor and a signal count before a level."""
    if place_names("surface")[0] not in result:
        return []
    found = [_ranking(result.isel(deployment=index)) for index in range(result.sizes["deployment"])]
    return sorted(filter(None, found), key=lambda ranking: -np.nan_to_num(ranking.levels[0], nan=-math.inf))


def _ranking(own: xr.Dataset) -> Ranking | None:
    places = xr.concat([own[name] for name in place_names("surface")], "axis")
    moving = [dim for dim in swept_names(own) if (abs(places.diff(dim)) > 0).any()]
    if not moving:
        return None
    others = [dim for dim in swept_names(own) if dim not in moving]

    def by_place(values: xr.DataArray) -> xr.DataArray:
        values = present_mean(values, others) if others else values
        return values.stack(place=moving).transpose("place", ...)

    samples = compared(own).samples(own)
    passes = [samples.notnull(), *([own["floor_met"]] if "floor_met" in own else [])]
    shares = [by_place(each.mean(["trial", "frame"])) for each in passes]
    samples = by_place(samples)
    levels = run_mean(samples)[0].fillna(-math.inf)
    order = np.lexsort([-each.values for each in (levels, *shares)])
    labels = [
        ", ".join(f"{dim} = {show_value(value)}" for dim, value in zip(moving, values, strict=True))
        for values in samples["place"].values[order]
    ]
    averaged = [dim for dim in others if own.sizes[dim] > 1]
    return Ranking(own["deployment"].item(), by_place(places).values[order], labels, samples[order], averaged)


def places_in_words(result: xr.Dataset) -> list[str]:
    """Sentences for the verdict."""
    found = [ranking for ranking in rankings(result) if np.isfinite(ranking.levels[0])]
    if not found:
        return []
    first, unit = found[0], compared(result).unit
    text = f"The best place for {first.name} is {first.labels[0]}, at {show_point(first.places[0])}"
    text += f", on average over {' and '.join(first.averaged)}" * bool(first.averaged)
    lead, interval = map(float, run_mean(first.samples[0] - first.samples[1]))
    if lead > 0:
        amount = f"{lead:.3g}" + f" ± {interval:.2g}" * math.isfinite(interval) + f" {unit}" * bool(unit)
        text += f": it leads {first.labels[1]} by {amount}" + ", which may be chance" * (not lead > interval)
    others = [f"For {each.name} it is {each.labels[0]}." for each in found[1:] if each.labels[0] != first.labels[0]]
    return [f"{text}.", *others]


def place_map(sheet: Sheet, result: xr.Dataset) -> None:
    """For each deployment, the objective at each place, from above. Of places above each other, the best shows."""
    found, layout = rankings(result), json.loads(result.attrs["layout"])
    grid = sheet.panels([ranking.name for ranking in found], 1.9, columns=1 + (len(found) > 3))
    levels = np.concatenate([ranking.levels for ranking in found])
    limits = {"vmin": np.nanmin(levels), "vmax": np.nanmax(levels)} if np.isfinite(levels).any() else {}
    for axes, ranking in zip(grid, found, strict=True):
        draw_fixtures(axes, layout | {"surfaces": []})
        draw_nodes(axes, layout)
        (x, y), own = ranking.places[::-1, :2].T, ranking.levels[::-1]
        axes.scatter(
            x, y, s=45, c=own, marker="s", edgecolors="black", linewidths=0.4, plotnonfinite=True, zorder=6, **limits
        )
        axes.plot(x[-1], y[-1], "o", ms=13, mfc="none", mew=1.2, color="#D55E00", label="best place", zorder=7)
        sheet.record(axes, ranking.name, x=x, y=y, value=own)
        axes.set(xlabel="x (m)", ylabel="y (m)", title=plain(ranking.name))
        axes.margins(0.12)
        axes.set_aspect("equal", adjustable="datalim")
    sheet.figure.colorbar(sheet.shown[0].collections[0], ax=sheet.shown, label=compared(result).label())
    sheet.finish(*own_legend(sheet.shown[0]))
