"""The SNRs across a band."""

import numpy as np
import xarray as xr

from isacsim.report.figures import deployment_legend, gain_over_baseline_shown, snr_labels, styles_of
from isacsim.report.scales import keep_to_scale
from isacsim.report.sheet import Sheet
from isacsim.report.statistics import levels_db, run_mean
from isacsim.report.style import look, mark_empty, plain
from isacsim.report.summary import swept_names


def widest_point(result: xr.Dataset) -> xr.Dataset:
    """Of a sweep, the first point whose band is the widest."""
    widths = result["subband_offset_hz"].fillna(0).max("subband") - result["subband_offset_hz"].fillna(0).min("subband")
    place = np.unravel_index(widths.values.argmax(), widths.shape)
    return result.isel(dict(zip(swept_names(result), place, strict=True))).dropna(
        "subband", subset=["subband_offset_hz"]
    )


def across_band(sheet: Sheet, result: xr.Dataset) -> None:
    """Each SNR in each part of the band; below them, the other surfaces' gain in it."""
    series = {label: levels_db(result[f"band_{name}"]) for name, label in snr_labels(result).items()}
    levels, baseline, offsets = list(series), result.attrs["baseline"], result["subband_offset_hz"].values
    if (rivals := gain_over_baseline_shown(result)).any():
        for label in levels:
            gain = series[label] - series[label].sel(deployment=baseline, drop=True)
            series[label.replace(" (dB)", f" over {plain(baseline)} (dB)")] = gain.where(rivals)
    # Channels whose spacing was not given have their subcarriers 1 Hz apart.
    x, across = (offsets / 1e6, "From the carrier (MHz)") if np.ptp(offsets) > 2e4 else (offsets, "From the carrier")
    names = [*snr_labels(result), *(f"{name}_gain" for name in snr_labels(result))][: len(series)]
    for axes, (label, samples) in zip(sheet.panels(names, 1.3), series.items(), strict=True):
        means, intervals = (each.transpose("deployment", "subband").values for each in run_mean(samples))
        for index, (mean, interval, style) in enumerate(zip(means, intervals, styles_of(result), strict=True)):
            if np.isfinite(mean).any():
                axes.plot(x, mean, **look(style))
                axes.fill_between(x, mean - interval, mean + interval, color=look(style)["color"], alpha=0.15, lw=0)
                sheet.record(axes, result["deployment"].values[index], look(style)["color"], x=x, y=mean, y_ci=interval)
        axes.set(xlabel=across, ylabel=label)
        if np.isnan(means).all():
            mark_empty(axes)
        elif label in levels:
            keep_to_scale(sheet, axes, x=[x] * len(means))
    deployment_legend(sheet, result)
