"""The figures that suit a result."""

import json
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import xarray as xr

from isacsim.report.band import across_band, widest_point
from isacsim.report.comparison import comparison
from isacsim.report.cost import gain_against_components, rate_against_power
from isacsim.report.figures import draw_cdfs, snr_labels, snr_over_time
from isacsim.report.maps import beam_cut, beam_map, coverage_map
from isacsim.report.places import place_map, rankings
from isacsim.report.scene_map import Layout, scene_map
from isacsim.report.service import node_cdf, service_curves, service_over_time
from isacsim.report.style import plain
from isacsim.report.summary import Row, compared, label_names, own_metrics, power_figures, swept_names
from isacsim.report.sweeps import curves, heat_map, varied_names
from isacsim.report.tracking import range_doppler_maps, tracks
from isacsim.report.trade_off import has_trade_off, trade_off

_MEANS = "Means with 95% intervals."
_SERVICE = "Means with 95% intervals. An angle's bound is the median root of its Cramer-Rao bound, where finite."


class Drawing(NamedTuple):
    """A figure that is yet to be drawn. `name` is the stem of its files, which a run writes if it `is_in_report`."""

    name: str
    caption: str
    draw: Callable[..., None]
    is_in_report: bool = True


def _of_one_point(result: xr.Dataset, summary: xr.Dataset) -> Iterator[Drawing]:
    over_all, moves = "over all trials and frames", result.sizes["frame"] > 1
    if moves:
        yield Drawing("snr_over_time", "Means over trials, with 95% intervals.", partial(snr_over_time, result=result))
    yield Drawing("snr_cdf", f"Distributions {over_all}.", partial(draw_cdfs, result=result, labels=snr_labels(result)))
    if "sum_rate" in result or "target_snr" in result:
        if moves:
            yield Drawing("service", _SERVICE, partial(service_over_time, result=result))
        if "energy_efficiency" in power_figures(result):
            yield Drawing("efficiency", _MEANS, partial(rate_against_power, result=result, summary=summary))
        if metrics := {each.variable: plain(each.title) for each in own_metrics(result)}:
            draw = partial(draw_cdfs, result=result, labels=metrics, are_linear=False)
            yield Drawing("metrics", f"Your own metrics, {over_all}.", draw)
        yield Drawing("node_cdf", f"Each user and target, {over_all}.", partial(node_cdf, result=result))
    if "tunable_components" in result and len(set(result["tunable_components"].values.tolist()) - {0}) > 2:
        yield Drawing("components", _MEANS, partial(gain_against_components, result=result, summary=summary))


def _of_a_sweep(result: xr.Dataset, summary: xr.Dataset) -> Iterator[Drawing]:
    def drawing(name: str, caption: str, draw: Callable[..., None]) -> Drawing:
        return Drawing(name, caption, partial(draw, result=result, summary=summary))

    yield drawing("curves", _MEANS, curves)
    if "sum_rate" in result or "target_snr" in result:
        yield drawing("service", _SERVICE, service_curves)
    if "energy_efficiency" in power_figures(result):
        yield drawing("efficiency", _MEANS, rate_against_power)
    if len(varied_names(result)) > 1:
        caption = "Mean {} over two parameters. Hatched is no signal."
        yield drawing("heat_map", caption.format("SNRs"), partial(heat_map, labels=snr_labels(result)))
        objective = {compared(result).key: compared(result).label()}
        yield drawing("objective_map", caption.format("objective"), partial(heat_map, labels=objective))
    if rankings(result):
        yield Drawing("places", "The objective at each place of the surface.", partial(place_map, result=result))
    traded = drawing("trade_off", "The trade-off along the sweep, with 95% intervals.", trade_off)
    yield traded._replace(is_in_report=has_trade_off(result, summary))


def of_a_scene(layout: Layout, remark: str = "") -> Drawing:
    return Drawing("scene", f"The scene from above.{remark}", partial(scene_map, layout=layout))


def of_a_comparison(summary: list[Row]) -> Drawing:
    return Drawing("comparison", _MEANS, partial(comparison, rows=summary))


def drawings(result: xr.Dataset, summary: xr.Dataset) -> Iterator[Drawing]:
    """Of a `marked` result, the main one first."""
    remark, first = " This is the sweep's first point." * bool(varied_names(result)), swept_names(result)
    if remark:
        yield from _of_a_sweep(result, summary)
    else:
        yield from _of_one_point(result.isel(dict.fromkeys(first, 0)), summary.isel(dict.fromkeys(first, 0)))
    if result.sizes.get("subband", 0) > 1:
        caption = "Across the band: means with 95% intervals." + " This is the sweep's widest band." * bool(remark)
        yield Drawing("band", caption, partial(across_band, result=widest_point(result)))
    if "track_error_m" in result:
        caption = f"The tracks of trial 0 over the truth, and their error over all trials.{remark}"
        yield Drawing("tracks", caption, partial(tracks, result=result.isel(dict.fromkeys(first, 0))))
    if "range_doppler" in result:
        caption = (
            f"Echoes in trial 0, without static clutter. Range is from the surface, or else from the DFBS.{remark}"
        )
        yield Drawing("range_doppler", caption, partial(range_doppler_maps, result=result))
    if layout := json.loads(result.attrs["layout"]):
        yield of_a_scene(layout, remark)
    yield from of_maps(result, remark)


def of_maps(result: xr.Dataset, remark: str = "") -> Iterator[Drawing]:
    """Of what `coverage` or `beam_pattern` returns, alone or within a result."""
    if "coverage_snr_c" in result:
        caption = f"The best SNR of a lone user or target at each place. Hatched is no signal.{remark}"
        yield Drawing("coverage", caption, partial(coverage_map, result=result))
    if "beam_gain" in result:
        caption = f"Where each surface sends the power that reaches it.{remark}"
        yield Drawing("beam_pattern", caption, partial(beam_map, result=result, variable="beam_gain"))
        yield Drawing("beam_cut", f"The gains along the azimuth.{remark}", partial(beam_cut, result=result))
    if "dfbs_beam_gain" in result:
        caption = f"Where the DFBS sends its power.{remark}"
        yield Drawing("dfbs_pattern", caption, partial(beam_map, result=result, variable="dfbs_beam_gain"))


def words_of(summary: list[Row], results: Mapping[str, xr.Dataset]) -> set[str]:
    """The users' text that the figures show."""
    labels = label_names(summary)
    metrics = (each.title for result in results.values() for each in own_metrics(result))
    return {*labels, *metrics, *(str(row.get(name, "")) for row in summary for name in labels)}
