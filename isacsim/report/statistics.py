"""Means and their 95% intervals over trials, which are the independent samples. NaN marks a missing sample.

The arithmetic is NumPy's, since xarray aligns the coordinates anew in each operation, which takes far longer.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit


def levels_db(linear: xr.DataArray) -> xr.DataArray:
    """Each value in dB, and missing where there is no signal."""
    return linear.copy(deep=False, data=10 * np.log10(np.where(linear.values > 0, linear.values, np.nan)))


def _present_mean(samples: np.ndarray, axis: Any, keepdims: bool = False) -> np.ndarray:
    count = np.sum(~np.isnan(samples), axis, keepdims=keepdims)
    return np.nansum(samples, axis, keepdims=keepdims) / np.where(count > 0, count, np.nan)


def _interval(samples: np.ndarray, axis: Any) -> np.ndarray:
    mean, count = _present_mean(samples, axis, keepdims=True), np.sum(~np.isnan(samples), axis)
    freedom = np.where(count > 1, count - 1, np.nan)
    interval = stdtrit(freedom, 0.975) * np.sqrt(np.nansum((samples - mean) ** 2, axis) / freedom / count)
    return np.where(np.isfinite(mean.squeeze(axis)), interval, np.nan)


@np.errstate(all="ignore")
def present_mean(samples: xr.DataArray, dim: str | list[str]) -> xr.DataArray:
    """The mean of the samples that are not missing."""
    return samples.reduce(_present_mean, dim)


@np.errstate(all="ignore")
def mean_and_interval(samples: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The mean over trials, and half the width of Student's 95% interval, which needs two trials."""
    return present_mean(samples, "trial"), samples.reduce(_interval, "trial")


def run_mean(samples: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """`mean_and_interval` of each trial's mean over its frames."""
    return mean_and_interval(present_mean(samples, "frame"))


def paired_gain(linear: xr.DataArray, baseline: xr.DataArray) -> dict[str, xr.DataArray]:
    """The mean gain in dB over a baseline, its interval, and the shares of frames in which one side alone has a signal.

    Those frames have no gain in dB. The mean of the rest stands only where they could not turn its sign.
    """
    lost = ((linear == 0) & (baseline > 0)).mean(["trial", "frame"])
    won = ((linear > 0) & (baseline == 0)).mean(["trial", "frame"])
    mean, interval = run_mean(levels_db(linear) - levels_db(baseline))
    stands = ((lost == 0) | (mean < 0)) & ((won == 0) | (mean > 0))
    return {"gain_db": mean.where(stands), "gain_ci_db": interval.where(stands), "lost_share": lost, "won_share": won}
