"""Whether one deployment leads another by more than chance. Each test pairs the trials, which are independent.

A lead is decided by the share of frames that meet a floor, then by the share with a signal, and then by the mean.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import ndtri, stdtrit

from isacsim.report.statistics import paired_gain, run_mean
from isacsim.report.summary import compared

# The probability of a false lead that a whole verdict may have, between two deployments.
SIGNIFICANCE = 0.05
# A smaller gain, in dB or bit/s/Hz, is within the solver's tolerance.
_LEAST_GAIN = 1e-4
# A score that passes every test.
_CERTAIN = 1e3


@dataclass(frozen=True)
class Share:
    """Of the frames that pass some test, in one deployment and its rival, at each point of a sweep.

    Attributes:
        claim: That test, as words after the deployment's name.
        score: McNemar's statistic with each trial as a cluster. Under chance alone it is about standard normal.
    """

    claim: str
    own: np.ndarray
    rivals: np.ndarray
    score: np.ndarray

    @staticmethod
    def of(claim: str, passes: xr.DataArray, name: str, rival: str) -> "Share":
        shares = passes.sel(deployment=[name, rival]).mean("frame").transpose("deployment", ..., "trial")
        own, rivals = shares.values.reshape(2, -1, passes.sizes["trial"])
        spread = np.linalg.norm(own - rivals, axis=-1)
        score = np.divide((own - rivals).sum(-1), spread, out=np.full_like(spread, math.nan), where=spread > 0)
        return Share(claim, own.mean(-1), rivals.mean(-1), score)

    @property
    def differs(self) -> np.ndarray:
        """Where the two differ in some trial."""
        return np.isfinite(self.score)


@dataclass(frozen=True)
class Lead:
    """Of one deployment over a rival. Each array has an entry for each point of a sweep.

    Attributes:
        gain: The paired mean gain on the objective, or NaN if frames with no signal could turn its sign.
        interval: Half of its 95% interval.
        decisive: The index of the first of the `shares` that differs beyond chance, or -1.
        is_gain_clear: Whether the gain is positive beyond chance.
        is_clear: Whether the deployment leads.
    """

    shares: list[Share]
    gain: np.ndarray
    interval: np.ndarray
    decisive: np.ndarray
    is_gain_clear: np.ndarray
    is_clear: np.ndarray


def lead(result: xr.Dataset, name: str, rival: str) -> Lead:
    """Bonferroni's rule shares the `SIGNIFICANCE` among the points of a sweep, and among the tests at each."""
    quantity, pair = compared(result), result.sel(deployment=[name, rival])
    samples = quantity.samples(pair)
    shares = [Share.of("meets the floor", pair["floor_met"], name, rival)] if "floor_met" in result else []
    signal = Share.of("has a signal", samples.notnull(), name, rival)
    if "silent_because" in result:
        # That a deployment cannot run is no matter of chance.
        is_either_silent = pair["silent_because"].any("deployment").values.ravel()
        signal = replace(signal, score=np.where(is_either_silent, signal.score * _CERTAIN, signal.score))
    shares.append(signal)

    own, other = (pair[quantity.variable].sel(deployment=each, drop=True) for each in (name, rival))
    found = list(paired_gain(own, other).values())[:2] if quantity.unit == "dB" else run_mean(own - other)
    gain, interval = (x.values.ravel() for x in found)
    freedom = samples.notnull().all("deployment").any("frame").sum("trial").values.ravel() - 1.0
    tail = SIGNIFICANCE / 2 / len(gain)
    margin = interval * stdtrit(freedom, 1 - tail) / stdtrit(freedom, 0.975)
    is_gain_clear = gain > np.maximum(margin, _LEAST_GAIN * bool(quantity.unit))

    # A gain that may have been bought with frames on the floor is no lead, which halves its chance of a false one.
    is_clear = is_gain_clear & np.all([share.own >= share.rivals for share in shares], 0)
    tests = sum(share.differs for share in shares) + np.isfinite(gain)
    decisive = np.full(len(gain), -1)
    for index, share in reversed(list(enumerate(shares))):
        is_decisive = abs(share.score) > ndtri(1 - tail / np.maximum(tests, 1))
        is_ahead = np.all([share.score > 0, *(before.own >= before.rivals for before in shares[:index])], 0)
        decisive, is_clear = np.where(is_decisive, index, decisive), np.where(is_decisive, is_ahead, is_clear)
    return Lead(shares, gain, interval, decisive, is_gain_clear, is_clear)
