"""Means and their 95% intervals over trials, which are the independent samples. NaN marks a missing sample."""

import numpy as np
import xarray as xr
from scipy.special import stdtrit


def levels_db(linear: xr.DataArray) -> xr.DataArray:
    """Each value in dB, and missing where there is no signal."""
    return 10 * xr.apply_ufunc(np.log10, linear.where(linear > 0))


def present_mean(samples: xr.DataArray, dim: str | list[str]) -> xr.DataArray:
    """The mean of the samples that are not missing."""
    count = samples.count(dim)
    return samples.sum(dim) / count.where(count > 0)


def mean_and_interval(samples: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The mean over trials, and half the width of Student's 95% interval, which needs two trials."""
    mean, count = present_mean(samples, "trial"), samples.count("trial")
    freedom = (count - 1).where(count > 1)
    interval = stdtrit(freedom, 0.975) * np.sqrt(((samples - mean) ** 2).sum("trial") / freedom / count)
    return mean, interval.where(np.isfinite(mean))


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
