"""What a certified run proves about its own draws: how far each design is from its bound, and the optima's gain."""

import math

import numpy as np
import xarray as xr

from isacsim.engine.variables import CAVEATS, Caveat
from isacsim.files.results import objective_in_words
from isacsim.report.statistics import levels_db, run_mean

# The summary's columns, which are in the unit that deployments are compared in.
GAP, LEAST_GAIN, MOST_GAIN = "bound_gap", "proven_gain_low", "proven_gain_high"

_BOUND_IS_FOR = {
    Caveat.IMPERFECT_KNOWLEDGE: "with imperfect knowledge, the bound is that of a controller that knows everything",
    Caveat.COUPLING: "under coupling or for several surfaces, the bound is that of one fully connected network",
    Caveat.BAND: "in a band, the bound gives each subcarrier a surface of its own",
    Caveat.NOT_PASSIVE: "for a surface that is not passive, the bound allows any matrix of the same gain",
    Caveat.RECEIVER: "for a bistatic receiver, the bound on the echoes lets the surface serve both ways in full",
}


def proofs(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """For each point and deployment. NaN stands for nothing proven, and a run that is not certified has no columns."""
    if CAVEATS not in result:
        return {}
    found, bound = result["objective"], result["objective_bound"]
    if found.attrs["units"] == "1":
        found, bound = levels_db(found), levels_db(bound)
    bound = bound.where(np.isfinite(bound))
    columns = {GAP: run_mean(bound - found)[0]}
    if not (baseline := result.attrs["baseline"]):
        return columns

    # An optimum lies between a design and its bound, but only if that design is one that the problem allows.
    found = found.where((result[CAVEATS] == 0) & result.get("floor_met", True))
    least, most = found - bound.sel(deployment=baseline, drop=True), bound - found.sel(deployment=baseline, drop=True)
    least, most = (each.mean(["trial", "frame"], skipna=False) for each in (least, most))
    is_proven = least.notnull() & most.notnull() & (result["deployment"] != baseline)
    return columns | {LEAST_GAIN: least.where(is_proven), MOST_GAIN: most.where(is_proven)}


def outward(least: float, most: float) -> tuple[str, str]:
    """An interval's ends, rounded so that it still holds."""
    return f"{math.floor(least * 1000) / 1000:z.3f}", f"{math.ceil(most * 1000) / 1000:z.3f}"


def proof_in_words(result: xr.Dataset, unit: str) -> list[str]:
    """Sentences for the verdict: the interval of the baseline's best rival, and what stands in the way of any other."""
    if not (columns := proofs(result)):
        return []
    if not np.isfinite(result["objective_bound"]).any():
        return [f"Nothing is proven, since no bound is known for {objective_in_words(result)}."]
    if LEAST_GAIN not in columns:
        return ["No design can pass its bound. No gain is proven, since there is no diagonal surface to compare with."]
    sentences, is_proven = [], columns[LEAST_GAIN].notnull()
    rivals = [xr.Dataset(columns).sel(deployment=name) for name in result["deployment"].values]
    if rivals := [rival for rival in rivals if rival[LEAST_GAIN].count()]:
        best = max(rivals, key=lambda rival: float(rival[LEAST_GAIN].mean()))
        sentences.append(_interval_in_words(best, result.attrs["baseline"], unit))
    is_always_proven = is_proven.all([dim for dim in is_proven.dims if dim != "deployment"])
    if reasons := _obstacles(result.isel(deployment=~is_always_proven.values)):
        others = "No other gain" if sentences else "No gain"
        sentences.append(f"No design can pass its bound. {others} is proven: {'; '.join(reasons)}.")
    return sentences


def _interval_in_words(proven: xr.Dataset, baseline: str, unit: str) -> str:
    """For one deployment."""
    least, name = proven[LEAST_GAIN], proven["deployment"].item()
    low, high = outward(float(least.min()), float(proven[MOST_GAIN].max()))
    points = f" at {int(least.count())} of {least.size} points" * (least.size > 1)
    return (
        f"Proven for these draws: the true optimum of {name} gains between {low} and {high}{' ' * bool(unit)}{unit} "
        f"over that of {baseline}{points}. This interval covers what the solver may have missed, and ± covers the "
        "random draws."
    )


def _obstacles(unproven: xr.Dataset) -> list[str]:
    """Why these deployments have no interval. The baseline is among them, and is no obstacle by itself."""
    if unproven.sizes["deployment"] < 2:
        return []
    reasons = [words for caveat, words in _BOUND_IS_FOR.items() if (unproven[CAVEATS] & caveat.value).any()]
    if "floor_met" in unproven and not unproven["floor_met"].all():
        reasons.append("a design that misses its floor says nothing of the optimum")
    if unproven["objective"].attrs["units"] == "1" and (unproven["objective"] == 0).any():
        reasons.append("a frame with no signal has no gain in dB")
    return reasons
